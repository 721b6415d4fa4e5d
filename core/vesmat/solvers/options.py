"""The keywords that the library's functions share, declared and checked once."""

from collections.abc import Mapping
from threading import Event
from typing import Any, TypedDict

from vesmat.errors import InputError, quoted
from vesmat.model import Model, in_unit_of, with_changes
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, Settings, warn_of_rounded_seeds


class Threads(TypedDict, total=False):
    """None of these changes a result."""

    workers: int | None
    """The number of threads. By default it is all that the process may use."""
    progress: Progress | None
    """Called with the amount done and the total."""
    cancel: Event | None
    """Setting it makes the function raise Cancelled."""


class Sampling(Threads, total=False):
    seed: int | None


class Solving(Sampling, total=False):
    method: str
    runs: int | None
    tol: float | None
    max_events: int | None


class QuickSolving(Solving, total=False):
    quick: bool


def parse_options(given: Mapping[str, Any], allowed: type) -> tuple[Settings, Control, Progress | None]:
    """Check a function's `**options`. `allowed` is the class above with which they are annotated."""
    for name in given:
        if name not in allowed.__annotations__:
            shared = ", ".join(allowed.__annotations__)
            raise TypeError(f"unknown keyword {quoted(name)}: give one of the function's own, or one of {shared}.")
    settings = Settings.parse(**{name: value for name, value in given.items() if name not in Threads.__annotations__})
    warn_of_rounded_seeds([settings.seed])
    return settings, Control(given.get("workers"), given.get("cancel")), given.get("progress")


def parse_sampling(given: Mapping[str, Any]) -> tuple[int, Control, Progress | None]:
    """The same for `Sampling`, whose one setting is the seed. A new one is drawn if none was given."""
    settings, control, progress = parse_options(given, Sampling)
    return settings.seeded().seed or 0, control, progress


def model_or_default(model: Model | None) -> Model:
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model = {quoted(model)} is not a Model: make one with Model(...) or preset(...).")
    return model or Model()


def pinned_beside(model: Model, pinned: Model | str) -> Model:
    """The second model of a comparison, in the unit of the first. Text such as "k=0.3" is a change to the first."""
    if not isinstance(pinned, Model | str):
        raise InputError(f"pinned is a {type(pinned).__name__}: give a Model, or changes such as 'k=0.3'.")
    return with_changes(model, pinned) if isinstance(pinned, str) else in_unit_of(pinned, model)
