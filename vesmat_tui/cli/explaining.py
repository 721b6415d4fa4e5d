"""The commands that explain: theory, infer, figure, show, sbml and presets."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from vesmat import api
from vesmat.charts.drawing import Drawing
from vesmat.errors import InputError, quoted, require
from vesmat.figures.catalogue import FIGURES, figure_name
from vesmat.files import saving
from vesmat.files.documents import plain
from vesmat.files.sbml import to_sbml
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS, preset
from vesmat.questions.fitting.findings import Fit
from vesmat.questions.inference import MEASURED, ORGANELLES, SOLVED_FOR
from vesmat.settings import SETTINGS, WORKERS, Settings
from vesmat_tui.cli.delivery import Delivery
from vesmat_tui.cli.options import Ascii, Colour, Estimate, Force, Json, Out, Plot, Scaling, Style, with_flags
from vesmat_tui.cli.screen import Screen, data_stream
from vesmat_tui.command_lines import model_flags
from vesmat_tui.flags import Given

_SAMPLING = [SETTINGS["seed"], WORKERS]


@with_flags(_SAMPLING)
def theory(
    given: Given,
    as_json: Json = False,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Show the mean field: steady states, oscillation, the phase portrait, and which mechanism dominates.

    Example: vesmat theory --preset fig3a-vesicular
    """
    with Delivery(ascii_only, as_json, None, plot, force, Drawing.parse(style=style)) as delivery:
        with delivery.working("Solving"):
            analysis = api.analyse(given.model, **given.options)
        delivery.deliver(analysis)


@with_flags([*MEASURED.values(), *_SAMPLING], [name for name in PARAMETERS if name not in SOLVED_FOR], "Measurements")
def infer(
    given: Given,
    organelle: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"The paper's inputs for: {', '.join(ORGANELLES)}.")
    ] = None,
    as_json: Json = False,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """From a measured isolation time and rough rates: does an organelle mature, or exchange vesicles?

    Example: vesmat infer --tau 2min --j 0.01:0.1 --k 0.001:0.01
    """
    with Delivery(ascii_only, as_json, None, plot, force, Drawing.parse(style=style)) as delivery:
        with delivery.working("Solving") as progress:
            inference = api.infer(given.model, organelle=organelle, progress=progress, **given.options)
        delivery.deliver(inference)


def _all_figures(
    given: Given, folder: Path, picture: str | None, drawing: Drawing, force: bool, ascii_only: bool
) -> None:
    suffixes = [".csv", f".{picture or 'png'}"]
    with Delivery(ascii_only, force=force) as delivery:
        try:
            require("matplotlib", "plot", "drawing the figures to files")
        except InputError as error:
            delivery.errors.say(f"Warning: only the data will be written, since {error}", "orange")
            suffixes.pop()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {quoted(str(folder))} ({error.strerror}): choose another."
            ) from None
        formats = saving.FIGURE_DATA + saving.PICTURES
        outputs = {
            name: [delivery.claim(f"{folder / name}{suffix}", formats) for suffix in suffixes] for name in FIGURES
        }
        options: dict[str, Any] = given.options | {"seed": Settings.parse(seed=given.options.get("seed")).seeded().seed}
        for name, files in outputs.items():
            with delivery.working(name) as progress:
                page = api.figure(name, progress=progress, **options)
            for output in files:
                saving.write(page, output, drawing)
            delivery.errors.say(f"Saved {folder / name}{' and '.join(suffixes)}", "muted")
        delivery.errors.say(f"Seed {options['seed']}. The axis ranges are ours.", "muted")


@with_flags(_SAMPLING, ())
def figure(
    given: Given,
    name: Annotated[str | None, typer.Argument(help="A figure, or all. With none, they are listed.")] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save the data as .csv or .json. For all: the folder (figures).")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw to a .png, .pdf or .svg file. For all: png, pdf or svg.")
    ] = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Recompute a figure of the paper.

    Example: vesmat figure fig3c --plot fig3c.pdf
    """
    if name is None:
        rows = [(key, entry.title) for key, entry in FIGURES.items()] + [("all", "Every one, into a folder")]
        Screen(sys.stdout, ascii_only).table(list(rows), ("blue", "ink"), indent=0)
    elif name.lower() == "all":
        is_format = f".{plot}".lower() in saving.PICTURES
        if out == "-" or (plot and not is_format and out not in (None, plot)):
            raise InputError("figure all writes into one folder: give --out FOLDER, and --plot png, pdf or svg.")
        folder = out or (None if is_format else plot) or "figures"
        picture, drawing = plot if is_format else None, Drawing.parse(style=style)
        _all_figures(given, Path(folder).expanduser(), picture, drawing, force, ascii_only)
    else:
        name = figure_name(name)
        with Delivery(ascii_only, False, out, plot, force, Drawing.parse(style=style)) as delivery:
            delivery.claim_out(saving.FIGURE_DATA)
            with delivery.working(name) as progress:
                page = api.figure(name, progress=progress, **given.options)
            delivery.deliver(page, always_plot=True)


def show(
    file: Annotated[str, typer.Argument(help="A result saved as .csv, .json or .nc.")],
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    style: Style = None,
    colour: Colour = None,
    scaling: Scaling = None,
    estimate: Estimate = False,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Draw a saved result again, or convert it to another format.

    Example: vesmat show scan.csv --plot scan.pdf
    """
    from vesmat.files.loading import load

    drawing = Drawing.parse(estimate, style=style, colour=colour, scaling=scaling)
    with Delivery(ascii_only, as_json, out, plot, force, drawing) as delivery:
        delivery.claim_out()
        with delivery.working("Reading"):
            stored = load(file)
        if out and out.lower().endswith(".nc") and isinstance(stored, Fit):
            raise InputError("a fit has no NetCDF form: save it as .json or .csv.")
        delivery.deliver(stored, always_plot=True, failures_count=False)


@with_flags()
def sbml(
    given: Given,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Save as .xml or .sbml. Default: stdout.")] = None,
    force: Force = False,
) -> None:
    """Write the model as SBML Level 3, for COPASI or Tellurium.

    Example: vesmat sbml --preset fig3a-maturation --out model.xml
    """
    text = to_sbml(given.model)
    with contextlib.ExitStack() as stack:
        target = (
            data_stream()
            if out in (None, "-")
            else stack.enter_context(saving.claim(out or "", saving.SBML, force)).text()
        )
        stack.enter_context(target).write(text)


def presets(as_json: Json = False, ascii_only: Ascii = False) -> None:
    """List the paper's parameter sets.

    Example: vesmat presets
    """
    if as_json:
        import json

        print(json.dumps({name: plain(preset(name)) for name in PRESETS}))
        return
    rows = [(name, f"{entry.about}\n{' '.join(model_flags(preset(name)))}") for name, entry in PRESETS.items()]
    Screen(sys.stdout, ascii_only).table(list(rows), ("blue", "ink"), indent=0)
