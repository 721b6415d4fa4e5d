"""Reads a file for the explorer. It may hold a model, a result, measurements to fit, or an export of a view."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from vesmat.errors import InputError, Message
from vesmat.fitting.answer import Fit
from vesmat.model import Model

# A table of single runs starts with these columns. It is not a stored result, but its lifetimes can be fitted.
_RUN_TABLE_HEADER = b"run,t_mat,"
# This many cells of a column are enough to recognise it by.
_CELLS_SHOWN = 4
_FORMER_VIEWS = {"phase": "portrait"}


class ToFit(NamedTuple):
    """Measurements for the Fit view."""

    paths: tuple[str, ...]
    options: dict[str, str]
    question: str = ""
    """What the user must be asked before the fit can start."""
    first_cells: dict[str, list[str]] | None = None
    """The first few cells under each heading of the tables."""
    taken: dict[str, str] | None = None
    """The heading that the reader took for each role."""
    preview: Fit | None = None
    """What was read."""


class OpenedFile(NamedTuple):
    path: str
    model: Model
    view: str = ""
    """The id of the view to show. If it is empty, the current view stays."""
    stored: object = None
    seed: int | None = None
    note: str = ""
    to_fit: ToFit | None = None


def _open_export(path: str, data: bytes) -> OpenedFile | None:
    """Find the view and the model that a plot's data were exported from. Return None if the file is no such export."""
    from vesmat.io.exports import read_stamp
    from vesmat.io.text import name_of

    stamp = read_stamp(data, name_of(path))
    if stamp is None:
        return None
    if stamp.view == "infer":  # The file holds only the plotted points of a view that the explorer no longer has.
        return OpenedFile(path, stamp.model, seed=stamp.seed, note=f". To draw it again: {stamp.command}")
    return OpenedFile(path, stamp.model, _FORMER_VIEWS.get(stamp.view, stamp.view), seed=stamp.seed)


def _first_cells(paths: Sequence[str], encoding: str | None) -> dict[str, list[str]]:
    """The first few cells under each heading. Files that hold no table are refused."""
    from vesmat.fitting.readers.sources import find_tables

    sources = find_tables(paths, encoding)
    if not sources.tables:
        raise sources.nothing_to_read(sources.unread)
    cells: dict[str, list[str]] = {}
    for table in sources.tables:
        for heading, column in zip(table.header, table.cells[:_CELLS_SHOWN].T, strict=True):
            if heading.strip():
                cells.setdefault(heading.strip(), list(map(str, column)))
    return cells


def try_reading(paths: Sequence[str], options: Mapping[str, str], first_cells: dict[str, list[str]] | None) -> ToFit:
    """Find which columns the reader takes. If it refuses the tables, its reason becomes the question to the user."""
    from vesmat.fitting.inputs import READING_OPTIONS
    from vesmat.fitting.preview import preview
    from vesmat.fitting.readers.options import Question
    from vesmat.fitting.readers.reading import Named, read_measurements

    to_fit = ToFit(tuple(paths), dict(options), first_cells=first_cells)
    reading = {name: value for name, value in options.items() if name in READING_OPTIONS}
    try:
        measurements, source = read_measurements(paths, Named.parse(**reading), options.get("encoding"))
    except Question as question:
        if "lifetime" in question.suggested:  # This is only an example, since no heading is known.
            return to_fit._replace(question=question.problem)
        asked: str = Message("{} The form has a suggestion.", question.problem)
        if question.suggested.keys() == {"a", "b"}:
            earliest = question.suggested["a"]
            asked = f"Which is A, and which B? {earliest} comes first along the tracks, so it is suggested for A."
        return to_fit._replace(options=to_fit.options | question.suggested, question=asked)
    except InputError as error:
        return to_fit._replace(question=error.args[0])
    return to_fit._replace(taken=measurements.columns, preview=preview(measurements, source))


def _open_measurements(
    paths: Sequence[str], current_model: Model, options: Mapping[str, str], encoding: str | None
) -> OpenedFile:
    named = {"encoding": encoding} if encoding else {}
    to_fit = try_reading(paths, {**options, **named}, _first_cells(paths, encoding))
    return OpenedFile(" ".join(paths), current_model, "fit", to_fit=to_fit)


def open_paths(
    paths: Sequence[str], current_model: Model, options: Mapping[str, str], encoding: str | None = None
) -> OpenedFile:
    """Open one file of any kind, or else measurements. `options` say how measurements are read."""
    first, *others = paths
    if others or options or os.path.isdir(os.path.expanduser(first)):
        return _open_measurements(paths, current_model, options, encoding)
    return open_file(first, current_model, encoding)


def open_file(path: str, current_model: Model, encoding: str | None = None) -> OpenedFile:
    """Read a file, and say which view shows it. `current_model` is kept if the file names no model."""
    if Path(path).suffix.lower() == ".toml":
        from vesmat.opening import load_model

        return OpenedFile(path, load_model(path, encoding=encoding))
    from vesmat.io.sheets import LARGEST_TABLE, NoHeader
    from vesmat.io.text import name_of, read_bytes
    from vesmat.opening import load_bytes

    data = read_bytes(path, LARGEST_TABLE, encoding)
    try:
        stored = load_bytes(data, name_of(path))
    except InputError as error:
        exported = _open_export(path, data)
        if exported:
            return exported
        if isinstance(error, NoHeader) or data.startswith(_RUN_TABLE_HEADER):
            return _open_measurements([path], current_model, {}, encoding)
        raise
    if stored.kind == "fit":
        return OpenedFile(path, current_model, "fit", stored)
    # A point of a scan that failed may have no rates.
    model = next((model for model in stored.models() if not math.isnan(model.j)), current_model)
    return OpenedFile(path, model, "saved", stored)
