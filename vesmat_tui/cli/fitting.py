"""The command that fits measurements."""

from dataclasses import replace
from typing import Annotated

import typer

from vesmat import api
from vesmat.charts.drawing import Drawing
from vesmat.files.saving import FIGURE_DATA
from vesmat.model.parameters import PARAMETERS
from vesmat.questions.fitting.inputs import BUDDING, HABITS
from vesmat.questions.inference import SOLVED_FOR
from vesmat.settings import SETTINGS, WORKERS
from vesmat_tui.cli.options import Ascii, Encoding, Force, Json, Plot, Style, with_flags
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.flags import READING_FLAGS, Flag, ParsedFlags, flag_for

# The fit estimates the other parameters, and its --fusion has a help text of its own.
_FIXED_PARAMETERS = [name for name in PARAMETERS if name not in (*SOLVED_FOR, "fusion")]
_FLAGS = [
    *READING_FLAGS,
    flag_for(replace(PARAMETERS["fusion"], default=None, help="The influx law, if the data are not to choose it.")),
    flag_for(BUDDING)._replace(metavar="RANGE"),
    *(Flag(name, f"--{name.replace('_', '-')}", "VALUE", about) for name, about in HABITS.items()),
]


@with_flags([*_FLAGS, SETTINGS["seed"], WORKERS], _FIXED_PARAMETERS, panel="Measurements")
def fit(
    flags: ParsedFlags,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Lifetimes or tracks: CSV, TSV or xlsx; - is stdin. Files are pooled, and folders are groups.",
        ),
    ],
    encoding: Encoding = None,
    as_json: Json = False,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Save as .json, or a row a group as .csv.", rich_help_panel="Output"),
    ] = None,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """From a tracker's export: does my organelle mature? The data choose the fusion law, unless --fusion is given.

    Example: vesmat fit spots.csv --a 1 --b 2 --by strain --out fit.json
    """
    with CommandOutput(ascii_only, as_json, out, plot, force, Drawing.parse(style=style)) as output:
        output.claim_out(FIGURE_DATA)
        with output.working("Fitting") as progress:
            fitted = api.fit(files, flags.model, encoding=encoding, progress=progress, **flags.options)
        output.write_and_show(fitted)
