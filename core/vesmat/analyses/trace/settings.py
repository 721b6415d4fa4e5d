"""The settings with which paths are requested. NumPy is not needed here, so that `--help` appears at once."""

from dataclasses import dataclass
from typing import Any

from vesmat.analyses.treatment import At, as_text, parse_time, parse_treatment
from vesmat.errors import InputError, quoted
from vesmat.model import Model, has_formulas, law_name
from vesmat.model.fields import Field, Fields
from vesmat.solvers.settings import SETTINGS, draw_seed

MOST_KEPT_STATES = 50_000_000

_DEFAULT_GRID_POINTS = 101
# A path that goes on past full maturation has no end of its own. By default it lasts this many times 1/km.
_DEFAULT_MATURATION_TIMES = 50
# A path with no end time might practically never mature, so its default limit on events is the lower one.
_DEFAULT_EVENTS_WITH_END_TIME = 10**9
_DEFAULT_EVENTS_WITHOUT_END_TIME = 10**7

# fmt: off
PATH_SETTINGS = Fields([
    Field("runs", "runs", "runs", "Paths to simulate. More than one puts them on a time grid.",
          default=1, low=1, high=1e9, whole=True),
    Field("until", "until", "end time", "Time at which to stop. Default: full maturation.", above_low=True),
    Field("points", "points", "grid points", "Times on the grid, 0 and the end included. Default for many runs: 101.",
          low=2, high=1e6, whole=True),
    SETTINGS["seed"],
    SETTINGS["max_events"],
])
ALIGN = Field("align", "align", "alignment", "Average whole lives about this moment, with A and B scaled to peaks.",
              choices=("crossover", "birth", "end"))
# fmt: on
_SITES = Field("start", "start", "sites", "", high=1e12, whole=True)


@dataclass(frozen=True, kw_only=True)
class PathSettings:
    """Everything besides the model that a trace depends on."""

    runs: int
    until: float | None
    points: int | None
    start: tuple[int, int]
    keep_going: bool
    seed: int
    max_events: int
    at: str = ""
    """The treatment, with its times in the model's unit."""

    @classmethod
    def parse(
        cls, model: Model, start: Any = None, keep_going: bool = False, at: At = None, **given: Any
    ) -> "PathSettings":
        """Check the given settings, and fill in the rest with defaults."""
        if given.get("until") is not None:
            given["until"] = parse_time(PATH_SETTINGS["until"], given["until"], model)
        values = PATH_SETTINGS.parse(given)
        changes = parse_treatment(model, at, values.get("until"))
        if keep_going:
            for each in (model, *(change.model for change in changes)):
                _require_influx_when_empty(each)
        runs = values.get("runs", 1)
        points = values.get("points")
        if points is None and runs > 1:
            points = _DEFAULT_GRID_POINTS
        until = values.get("until")
        # A path that is recorded event by event can end at a given number of events. A grid needs an end time.
        ends_by_events = points is None and "max_events" in values
        if keep_going and until is None and not ends_by_events:
            until = max((change.time for change in changes), default=0) + _DEFAULT_MATURATION_TIMES / model.km
        default_max_events = _DEFAULT_EVENTS_WITH_END_TIME if until else _DEFAULT_EVENTS_WITHOUT_END_TIME
        return cls(
            runs=runs,
            until=until,
            points=points,
            start=(model.nv, 0) if start is None else _parse_start(start),
            keep_going=bool(keep_going),
            seed=values["seed"] if "seed" in values else draw_seed(),
            max_events=values.get("max_events", default_max_events),
            at=as_text(changes),
        )


def _require_influx_when_empty(model: Model) -> None:
    if has_formulas(model):
        raise InputError("keep_going cannot be used with a formula, since an empty compartment has no φ: leave it out.")
    if law_name(model, "fusion") != "constant":
        raise InputError(
            f"keep_going needs fusion = constant, not {model.fusion}, whose influx is zero at A = 0: leave it out."
        )


def _parse_start(start: Any) -> tuple[int, int]:
    try:
        a, b = start.strip("() ").split(",") if isinstance(start, str) else start
    except (TypeError, ValueError):
        raise InputError(f"start = {quoted(start)} is not allowed: give two whole numbers A,B, such as 10,0.") from None
    return _SITES.parse(a), _SITES.parse(b)
