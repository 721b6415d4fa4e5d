"""What a file means to the explorer: a model, a result to show, measurements to fit, or a view to go back to."""

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.words import exactly


class Opened(NamedTuple):
    path: str
    model: Model
    view: str = ""
    """The one to show; by default, that which is showing."""
    stored: Any = None
    seed: int | None = None
    measured: dict[str, str] | None = None


def _measured(ends: dict[str, tuple[Any, Any]]) -> dict[str, str]:
    from vesmat.questions.inference import measured_spans

    texts = {name: ":".join(dict.fromkeys(exactly(float(end)) for end in pair)) for name, pair in ends.items()}
    measured_spans(None, **texts)
    return texts


def _exported(path: str, data: bytes) -> Opened | None:
    """The view that an export came from, if the file holds no whole result."""
    from vesmat.files.exports import read_stamp
    from vesmat.files.text import name_of
    from vesmat.questions.inference import MEASURED

    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        if data.startswith(b"{") and (report := json.loads(data))["kind"] == "inference":
            measured = _measured({name: (report[name]["low"], report[name]["high"]) for name in MEASURED})
            return Opened(path, Model(**report["model"]), "infer", seed=report["seed"], measured=measured)
    stamp = read_stamp(data, name_of(path))
    if stamp is None:
        return None
    found = Opened(path, stamp.model, stamp.view, seed=stamp.seed)
    if stamp.view != "infer":
        return found
    try:
        ends = {name: (stamp.findings[f"{name}_low"], stamp.findings[f"{name}_high"]) for name in MEASURED}
        return found._replace(measured=_measured(ends))
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{name_of(path)} has lost its measured ranges: export it again.") from None


def open_file(path: str, base: Model) -> Opened:
    if Path(path).suffix.lower() == ".toml":
        from vesmat.files.config import load_model

        return Opened(path, load_model(path))
    from vesmat.files.loading import load_bytes
    from vesmat.files.sheets import LARGEST_TABLE, NoHeader
    from vesmat.files.text import name_of, read_bytes

    data = read_bytes(path, LARGEST_TABLE)
    try:
        stored: Any = load_bytes(data, name_of(path))
    except InputError as error:
        if exported := _exported(path, data):
            return exported
        if not (isinstance(error, NoHeader) or data.startswith(b"run,t_mat,")):
            raise
        from vesmat.files.measurements.reading import Named, read_measurements

        read_measurements(path, Named())  # so that what cannot be fitted is refused here
        return Opened(path, base, "fit")
    if hasattr(stored, "fits"):
        return Opened(path, base, "fit", stored)
    points = getattr(stored, "results", None) or getattr(stored, "crossings", None) or [stored]
    return Opened(path, points[0].model or base, "saved", stored)
