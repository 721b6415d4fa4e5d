"""The commands that explain: theory, infer, figure, show, sbml and presets."""

import json
import shlex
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
from vesmat_tui.cli.options import Ascii, Colour, Estimate, Force, Json, Out, Plot, Scaling, Style, with_flags
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.cli.screen import Screen, data_stream
from vesmat_tui.command_lines import model_flags
from vesmat_tui.flags import ParsedFlags

_SAMPLING_OPTIONS = [SETTINGS["seed"], WORKERS]
_NOT_SOLVED_FOR = [name for name in PARAMETERS if name not in SOLVED_FOR]


@with_flags(_SAMPLING_OPTIONS)
def theory(
    flags: ParsedFlags,
    as_json: Json = False,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """Show the mean field: steady states, oscillation, the phase portrait, and which mechanism dominates.

    Example: vesmat theory --preset fig3a-vesicular
    """
    with CommandOutput(ascii_only, as_json, plot=plot, force=force, drawing=Drawing.parse(style=style)) as output:
        with output.working("Solving"):
            analysis = api.analyse(flags.model, **flags.options)
        output.write_and_show(analysis)


@with_flags([*MEASURED.values(), *_SAMPLING_OPTIONS], _NOT_SOLVED_FOR, panel="Measurements")
def infer(
    flags: ParsedFlags,
    organelle: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"The paper's inputs for: {', '.join(ORGANELLES)}.")
    ] = None,
    as_json: Json = False,
    plot: Plot = None,
    style: Style = None,
    force: Force = False,
    ascii_only: Ascii = False,
) -> None:
    """From a measured lifetime and rough rates: does an organelle mature, or exchange vesicles?

    Example: vesmat infer --tau 2min --j 0.01:0.1 --k 0.001:0.01
    """
    with CommandOutput(ascii_only, as_json, plot=plot, force=force, drawing=Drawing.parse(style=style)) as output:
        with output.working("Solving") as progress:
            inference = api.infer(flags.model, organelle=organelle, progress=progress, **flags.options)
        output.write_and_show(inference)


def _folder_and_format(out: str | None, plot: str | None) -> tuple[Path, str]:
    """The folder and the pictures' format for `figure all`, where --plot gives either of the two."""
    plot_is_format = f".{plot}".lower() in saving.PICTURES
    picture_format = plot if plot_is_format else None
    plot_folder = None if plot_is_format else plot
    if out == "-" or (plot_folder and out not in (None, plot_folder)):
        raise InputError("figure all writes into one folder: give --out FOLDER, and --plot png, pdf or svg.")
    folder = out or plot_folder or "figures"
    return Path(folder).expanduser(), picture_format or "png"


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {quoted(str(folder))} ({error.strerror}): choose another.") from None


def _save_all_figures(
    flags: ParsedFlags, folder: Path, picture_format: str, drawing: Drawing, output: CommandOutput
) -> None:
    suffixes = [".csv"]
    try:
        require("matplotlib", "plot", "drawing the figures to files")
        suffixes.append(f".{picture_format}")
    except InputError as error:
        output.stderr.say(f"Warning: only the data will be written, since {error}", "orange")
    _make_folder(folder)
    formats = saving.FIGURE_DATA + saving.PICTURES
    files = {name: [output.claim(f"{folder / name}{suffix}", formats) for suffix in suffixes] for name in FIGURES}
    # The seed is drawn once, so that it is the same for all the figures.
    seed = Settings.parse(seed=flags.options.get("seed")).seeded().seed
    options: dict[str, Any] = flags.options | {"seed": seed}
    for name in FIGURES:
        with output.working(name) as progress:
            page = api.figure(name, progress=progress, **options)
        for file in files[name]:
            saving.write(page, file, drawing)
        output.stderr.say(f"Saved {folder / name}{' and '.join(suffixes)}", "muted")
    output.stderr.say(f"Seed {seed}. The axis ranges are ours.", "muted")


@with_flags(_SAMPLING_OPTIONS, parameters=())
def figure(
    flags: ParsedFlags,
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
        rows = [(key, entry.title) for key, entry in FIGURES.items()]
        rows.append(("all", "Every one, into a folder"))
        Screen(sys.stdout, ascii_only).table(rows, ("blue", "ink"), indent=0)
    elif name.lower() == "all":
        folder, picture_format = _folder_and_format(out, plot)
        drawing = Drawing.parse(style=style)
        with CommandOutput(ascii_only, force=force) as output:
            _save_all_figures(flags, folder, picture_format, drawing, output)
    else:
        name = figure_name(name)
        with CommandOutput(ascii_only, out=out, plot=plot, force=force, drawing=Drawing.parse(style=style)) as output:
            output.claim_out(saving.FIGURE_DATA)
            with output.working(name) as progress:
                page = api.figure(name, progress=progress, **flags.options)
            output.write_and_show(page, always_plot=True)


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
    with CommandOutput(ascii_only, as_json, out, plot, force, drawing) as output:
        output.claim_out()
        with output.working("Reading"):
            stored = load(file)
        if out and out.lower().endswith(".nc") and isinstance(stored, Fit):
            raise InputError("a fit has no NetCDF form: save it as .json or .csv.")
        output.write_and_show(stored, always_plot=True, allow_failures=True)


@with_flags()
def sbml(
    flags: ParsedFlags,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Save as .xml or .sbml. Default: stdout.")] = None,
    force: Force = False,
) -> None:
    """Write the model as SBML Level 3, for COPASI or Tellurium.

    Example: vesmat sbml --preset fig3a-maturation --out model.xml
    """
    text = to_sbml(flags.model)
    if out is None or out == "-":
        with data_stream() as stream:
            stream.write(text)
    else:
        with saving.claim(out, saving.SBML, force) as file, file.text() as stream:
            stream.write(text)


def presets(as_json: Json = False, ascii_only: Ascii = False) -> None:
    """List the paper's parameter sets.

    Example: vesmat presets
    """
    if as_json:
        print(json.dumps({name: plain(preset(name)) for name in PRESETS}))
        return
    rows = [(name, f"{entry.about}\n{shlex.join(model_flags(preset(name)))}") for name, entry in PRESETS.items()]
    Screen(sys.stdout, ascii_only).table(rows, ("blue", "ink"), indent=0)
