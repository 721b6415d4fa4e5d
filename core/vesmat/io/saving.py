"""Writing anything that vesmat makes, in the format that a file's name asks for."""

from typing import IO, Any

from vesmat.errors import InputError, require
from vesmat.io import csv_out, netcdf
from vesmat.io.config import to_toml
from vesmat.io.documents import write_json
from vesmat.io.output import Output, extension
from vesmat.io.text import PathLike
from vesmat.model import Model
from vesmat.reporting.answer import Answer
from vesmat.reporting.drawing import Drawing
from vesmat.version import KIND_COLUMN

DATA = Answer.data_formats
PICTURES = (".png", ".pdf", ".svg")
SBML = (".xml", ".sbml")


def claim(path: PathLike, allowed: tuple[str, ...], force: bool, resumable: bool = False) -> Output:
    """An Output for a `with` statement. A missing library for its format is reported now, before any computing."""
    suffix = extension(path, allowed)
    if suffix == ".nc":
        netcdf.require_netcdf()
    if suffix in PICTURES:
        require("matplotlib", "plot", f"a {suffix} picture")
    return Output(path, allowed, force, resumable)


def write_csv(thing: Any, file: IO[str]) -> None:
    """An answer with millions of rows may have a quicker way of its own."""
    if hasattr(thing, "write_csv"):
        thing.write_csv(file)
    else:
        kind = {KIND_COLUMN: thing.kind} if thing.opens_from_csv else {}
        csv_out.write_rows(file, (row | kind for row in thing.rows()))


def _write_text(thing: Any, file: IO[str], suffix: str) -> None:
    if suffix == ".csv":
        write_csv(thing, file)
    elif suffix in SBML:
        from vesmat.io.sbml import to_sbml

        file.write(to_sbml(thing))
    elif suffix == ".toml":
        file.write(to_toml(thing))
    else:
        write_json(thing, file)


def write(thing: Any, output: Output, drawing: Drawing | None = None) -> None:
    """Write a model or an answer to a claimed output. `drawing` matters only for a picture."""
    if output.format in PICTURES:
        from vesmat.reporting.picture import write_picture

        with output.draft() as draft:
            write_picture(thing.page(drawing), draft, output.format, (drawing or Drawing()).style)
    elif output.format == ".nc":
        with output.draft() as draft:
            netcdf.write_netcdf(thing, draft)
    else:
        with output.text() as file:
            _write_text(thing, file, output.format)


def formats_for(thing: Any) -> tuple[str, ...]:
    if isinstance(thing, Model):
        return (".toml", *SBML)
    if not isinstance(thing, Answer):
        raise InputError(
            f"cannot save a value of the type {type(thing).__name__}: give a Model, or what a function of vesmat "
            "returned, and then the path."
        )
    return thing.data_formats + PICTURES


def save(
    thing: Any,
    path: PathLike,
    *,
    force: bool = False,
    style: str = "plain",
    colour: str = "eta",
    scaling: str = "linear",
    estimate: bool = False,
    pinned: Answer | None = None,
) -> None:
    """Write a result as .csv, .json or .nc, or draw it as .png, .pdf or .svg. A Model goes to .toml, or to SBML .xml.

    The rest is for pictures. `style` is "plain", "journal" or "column". A map is coloured by `colour` ("eta",
    "log10_tau", "n_mat" or "stable_states"), and `estimate` adds the paper's estimate to it. `scaling` is "linear",
    "log-counts" or "log-values", for histograms. `pinned` is a second result, of the same kind, to draw over the first.
    """
    drawing = Drawing.parse(estimate, pinned, style=style, colour=colour, scaling=scaling)
    with claim(path, formats_for(thing), force) as output:
        write(thing, output, drawing)
