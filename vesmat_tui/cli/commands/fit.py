"""The commands that start from measurements: `fit` and `infer`."""

from dataclasses import replace
from typing import Annotated

import typer

from vesmat import api
from vesmat.model.parameters import PARAMETERS
from vesmat.questions.fitting.inputs import BUDDING, HABITS
from vesmat.questions.inference import MEASURED, ORGANELLES, SOLVED_FOR
from vesmat_tui.cli.options import SAMPLING_OPTIONS, Encoding, command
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


@command([*_FLAGS, *SAMPLING_OPTIONS], _FIXED_PARAMETERS, panel="Measurements")
def fit(
    flags: ParsedFlags,
    output: CommandOutput,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Lifetimes or tracks: CSV, TSV or xlsx; - is stdin. Files are pooled, and folders are groups.",
        ),
    ],
    check: Annotated[bool, typer.Option("--check", help="Only show what was read, without fitting.")] = False,
    encoding: Encoding = None,
) -> None:
    """From a tracker's export: does my organelle mature? The data choose the fusion law, unless --fusion is given.

    Example: vesmat fit spots.csv --a 1 --b 2 --by strain --out fit.json
    """
    output.claim_files()
    with output.working("Fitting") as progress:
        fitted = api.fit(files, flags.model, check=check, encoding=encoding, progress=progress, **flags.options)
    output.write_and_show(fitted)


@command(
    [*MEASURED.values(), *SAMPLING_OPTIONS], [name for name in PARAMETERS if name not in SOLVED_FOR], "Measurements"
)
def infer(
    flags: ParsedFlags,
    output: CommandOutput,
    organelle: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"The paper's inputs for: {', '.join(ORGANELLES)}.")
    ] = None,
) -> None:
    """From a measured lifetime and rough rates: does an organelle mature, or exchange vesicles?

    Example: vesmat infer --tau 2min --j 0.01:0.1 --k 0.001:0.01
    """
    output.claim_files()
    with output.working("Solving") as progress:
        inference = api.infer(flags.model, organelle=organelle, progress=progress, **flags.options)
    output.write_and_show(inference)
