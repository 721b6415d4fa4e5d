"""The commands that show or export what there is: `figure`, `show`, `sbml` and `presets`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

import vesmat
from vesmat.analyses.figures.catalogue import FIGURES, figure_name
from vesmat.errors import InputError, quoted, require
from vesmat.io import saving
from vesmat.io.documents import plain
from vesmat.io.sbml import to_sbml
from vesmat.model.presets import PRESETS, preset
from vesmat.reporting.report import Columns
from vesmat_tui.cli.options import (
    SAMPLING_OPTIONS,
    command,
    with_seed,
)
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.cli.screen import data_stream
from vesmat_tui.flags import ENCODING, ParsedFlags
from vesmat_tui.recipe import model_flags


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


def _save_all_figures(flags: ParsedFlags, output: CommandOutput, folder: Path, picture_format: str) -> None:
    from vesmat.analyses.figures.answer import Figure

    suffixes = [".csv"]
    try:
        require("matplotlib", "plot", "drawing the figures to files")
        suffixes.append(f".{picture_format}")
    except InputError as error:
        output.stderr.say(f"Warning: only the data will be written, since {error}", "orange")
    _make_folder(folder)
    formats = Figure.data_formats + saving.PICTURES
    files = {name: [output.claim(f"{folder / name}{suffix}", formats) for suffix in suffixes] for name in FIGURES}
    # The seed is drawn once, so that it is the same for all the figures.
    options = with_seed(flags.options)
    for name in FIGURES:
        with output.working(name) as progress:
            page = vesmat.figure(name, progress=progress, **options)
        for file in files[name]:
            output.write(page, file)
        output.stderr.say(f"Saved {folder / name}{' and '.join(suffixes)}", "muted")
    output.stderr.say(f"Seed {options['seed']}. The axis ranges are ours.", "muted")


@command(SAMPLING_OPTIONS, parameters=(), only_outputs=["style", "time_limit", "force", "ascii_only"])
def figure(
    flags: ParsedFlags,
    output: CommandOutput,
    name: Annotated[str | None, typer.Argument(help="A figure, or all. With none, they are listed.")] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save the data as .csv or .json. For all: the folder (figures).")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw to a .png, .pdf or .svg file. For all: png, pdf or svg.")
    ] = None,
) -> None:
    """Recompute a figure of the paper.

    Example: vesmat figure fig3c --plot fig3c.pdf
    """
    if name is None:
        rows = [(key, entry.title) for key, entry in FIGURES.items()]
        rows.append(("all", "Every one, into a folder"))
        output.screen.show([Columns(rows, ("blue", "ink"))], indent=0)
    elif name.lower() == "all":
        _save_all_figures(flags, output, *_folder_and_format(out, plot))
    else:
        from vesmat.analyses.figures.answer import Figure

        name = figure_name(name)
        output.send_to(out=out, plot=plot)
        output.claim_files(Figure.data_formats)
        with output.working(name) as progress:
            page = vesmat.figure(name, progress=progress, **flags.options)
        output.write_and_show(page, always_plot=not plot)


@command([ENCODING], parameters=(), panel="Input", drawing=["colour", "scaling", "estimate"])
def show(
    flags: ParsedFlags,
    output: CommandOutput,
    file: Annotated[
        str, typer.Argument(help="An answer saved as .csv, .json or .nc, or an interrupted scan's .partial.")
    ],
    methods: Annotated[bool, typer.Option("--methods", help="Print a paragraph for a methods section.")] = False,
) -> None:
    """Draw a saved answer again, or convert it to another format.

    Example: vesmat show scan.csv --plot scan.pdf
    """
    from vesmat.opening import load

    output.claim_files()
    with output.working("Reading"):
        stored = load(file, encoding=flags.encoding)
        if isinstance(stored, vesmat.Model):
            raise InputError(f"{quoted(file)} is a model, with no answer to show: give it to `vesmat run --config`.")
    if not methods or output.out or output.plot:
        output.write_and_show(stored, always_plot=not (output.plot or methods), allow_failures=True)
    if methods:
        output.screen.say(stored.methods_paragraph())


@command(only_outputs=["force"])
def sbml(
    flags: ParsedFlags,
    output: CommandOutput,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Save as .xml or .sbml. Default: stdout.")] = None,
) -> None:
    """Write the model as SBML Level 3, for COPASI or Tellurium.

    Example: vesmat sbml --preset fig3a-maturation --out model.xml
    """
    text = to_sbml(flags.model)
    with data_stream() if out is None or out == "-" else output.claim(out, saving.SBML).text() as stream:
        stream.write(text)


@command(parameters=(), only_outputs=["as_json", "ascii_only"])
def presets(flags: ParsedFlags, output: CommandOutput) -> None:
    """List the paper's parameter sets.

    Example: vesmat presets
    """
    if output.as_json:
        print(json.dumps({name: plain(preset(name)) for name in PRESETS}))
        return
    rows = [(name, f"{entry.about}\n{shlex.join(model_flags(preset(name)))}") for name, entry in PRESETS.items()]
    output.screen.show([Columns(rows, ("blue", "ink"))], indent=0)
