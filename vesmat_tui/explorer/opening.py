"""Reads a file for the explorer. It may hold a model, a result, measurements to fit, or an export of a view."""

import contextlib
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.words import exactly

if TYPE_CHECKING:
    from vesmat.files.loading import Stored

# A table of single runs starts with these columns. It is not a stored result, but its lifetimes can be fitted.
_RUN_TABLE_HEADER = b"run,t_mat,"


class ToFit(NamedTuple):
    """Measurements for the Fit view."""

    paths: tuple[str, ...]
    options: dict[str, str]
    question: str = ""
    """What the user must be asked before the fit can start."""
    suggested_flags: str = ""


class OpenedFile(NamedTuple):
    path: str
    model: Model
    view: str = ""
    """The id of the view to show. If it is empty, the current view stays."""
    stored: "Stored | None" = None
    seed: int | None = None
    measured: dict[str, str] | None = None
    """The measurements for the Infer view."""
    to_fit: ToFit | None = None


def _ranges_as_text(ranges: Mapping[str, tuple[float | str, float | str]]) -> dict[str, str]:
    """Write measured ranges as they would be typed into the Infer view. Invalid ones raise InputError."""
    from vesmat.questions.inference import measured_spans

    texts = {}
    for name, ends in ranges.items():
        low, high = (exactly(float(end)) for end in ends)
        texts[name] = low if low == high else f"{low}:{high}"
    measured_spans(None, **texts)
    return texts


def _open_inference_report(path: str, data: bytes) -> OpenedFile | None:
    """Open the JSON report of an inference. Return None if the file is anything else."""
    from vesmat.files.records import model_from_record
    from vesmat.questions.inference import MEASURED

    if not data.startswith(b"{"):
        return None
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        report = json.loads(data)
        if report["kind"] == "inference":
            measured = _ranges_as_text({name: (report[name]["low"], report[name]["high"]) for name in MEASURED})
            model = model_from_record(report["model"], held=())
            return OpenedFile(path, model, "infer", seed=report["seed"], measured=measured)
    return None


def _open_export(path: str, data: bytes) -> OpenedFile | None:
    """Find the view and the model that a plot's data were exported from. Return None if the file is no such export."""
    from vesmat.files.exports import read_stamp
    from vesmat.files.text import name_of
    from vesmat.questions.inference import MEASURED

    stamp = read_stamp(data, name_of(path))
    if stamp is None:
        return None
    measured = None
    if stamp.view == "infer":
        try:
            ranges = {name: (stamp.findings[f"{name}_low"], stamp.findings[f"{name}_high"]) for name in MEASURED}
            measured = _ranges_as_text(ranges)
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{name_of(path)} has lost its measured ranges: export it again.") from None
    return OpenedFile(path, stamp.model, stamp.view, seed=stamp.seed, measured=measured)


def _open_measurements(paths: Sequence[str], current_model: Model, options: Mapping[str, str]) -> OpenedFile:
    from vesmat.files.measurements.errors import WhichChannels
    from vesmat.files.measurements.reading import Named, read_measurements

    to_fit = ToFit(tuple(paths), dict(options))
    try:
        # The fit reads the files again. Reading them here refuses a bad file before the Fit view opens.
        read_measurements(paths, Named.parse(**options))
    except WhichChannels as question:
        earliest = question.earliest_first[0]
        asked = f"Which is A, and which B? {earliest} comes first"
        to_fit = to_fit._replace(question=asked, suggested_flags=question.suggested_flags)
    return OpenedFile(" ".join(paths), current_model, "fit", to_fit=to_fit)


def open_paths(paths: Sequence[str], current_model: Model, options: Mapping[str, str]) -> OpenedFile:
    """Open one file of any kind, or else measurements. `options` say how measurements are read."""
    first, *others = paths
    if others or options or os.path.isdir(os.path.expanduser(first)):
        return _open_measurements(paths, current_model, options)
    return open_file(first, current_model)


def _first_model(stored: "Stored") -> Model | None:
    """The model of a stored result, or of the first point of a table or a boundary that has rates."""
    points = getattr(stored, "results", None) or getattr(stored, "crossings", None)
    if not points:
        return getattr(stored, "model", None)
    return next((point.model for point in points if not math.isnan(point.model.j)), None)


def open_file(path: str, current_model: Model) -> OpenedFile:
    """Read a file, and say which view shows it. `current_model` is kept if the file names no model."""
    if Path(path).suffix.lower() == ".toml":
        from vesmat.files.config import load_model

        return OpenedFile(path, load_model(path))
    from vesmat.files.loading import load_bytes
    from vesmat.files.sheets import LARGEST_TABLE, NoHeader
    from vesmat.files.text import name_of, read_bytes

    data = read_bytes(path, LARGEST_TABLE)
    try:
        stored = load_bytes(data, name_of(path))
    except InputError as error:
        exported = _open_inference_report(path, data) or _open_export(path, data)
        if exported:
            return exported
        if isinstance(error, NoHeader) or data.startswith(_RUN_TABLE_HEADER):
            return _open_measurements([path], current_model, {})
        raise
    if hasattr(stored, "fits"):
        return OpenedFile(path, current_model, "fit", stored)
    return OpenedFile(path, _first_model(stored) or current_model, "saved", stored)
