"""Writing anything that vesmat makes, in the format that a file's name asks for."""

from typing import IO, Any

from vesmat.analyses.trace.paths import SERIES, Trace
from vesmat.errors import InputError, require
from vesmat.io import csv_out, netcdf
from vesmat.io.config import to_toml
from vesmat.io.documents import rows_of, to_json
from vesmat.io.output import Output, extension
from vesmat.io.text import PathLike
from vesmat.kinds import name_of_kind, page_of
from vesmat.model import Model
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.report import Answer

DATA = (".csv", ".json", ".nc")
FIGURE_DATA = (".csv", ".json")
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


def _write_trace_csv(trace: Trace, file: IO[str]) -> None:
    import numpy as np

    if trace.paths is None:
        raise InputError("this trace kept only its mean and spread: make it with samples=True, or save it as .json.")
    states = np.stack([trace.paths[name] for name in SERIES], axis=-1)
    csv_out.write_states(file, trace.time_unit, 0, trace.t, states)


def write_csv(thing: Any, file: IO[str]) -> None:
    if isinstance(thing, Trace):
        _write_trace_csv(thing, file)
    else:
        csv_out.write_rows(file, rows_of(thing))


def _write_text(thing: Any, file: IO[str], suffix: str) -> None:
    if suffix == ".csv":
        write_csv(thing, file)
    elif suffix in SBML:
        from vesmat.io.sbml import to_sbml

        file.write(to_sbml(thing))
    else:
        file.write(to_toml(thing) if suffix == ".toml" else to_json(thing))


def write(thing: Any, output: Output, drawing: Drawing | None = None) -> None:
    """Write to an output that is already claimed. `drawing` matters only for a picture."""
    if output.format in PICTURES:
        from vesmat.reporting.picture import write_picture

        style = (drawing or Drawing()).style
        with output.draft() as draft:
            write_picture(page_of(thing, drawing), draft, output.format, style)
    elif output.format == ".nc":
        with output.draft() as draft:
            netcdf.write_netcdf(thing, draft)
    else:
        with output.text() as file:
            _write_text(thing, file, output.format)


def formats_for(thing: Any) -> tuple[str, ...]:
    if isinstance(thing, Model):
        return (".toml", *SBML)
    return (FIGURE_DATA if name_of_kind(thing) == "figure" else DATA) + PICTURES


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
