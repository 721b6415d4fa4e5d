"""Simulated paths through time, and the settings with which they are requested."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vesmat.errors import InputError, quoted, require
from vesmat.model import Model, has_formulas, law_name
from vesmat.model.fields import Field, Fields
from vesmat.model.units import converted, parse_quantity
from vesmat.reporting.report import Answer
from vesmat.solvers.settings import SETTINGS, draw_seed
from vesmat.version import __version__

if TYPE_CHECKING:
    import numpy as np

SERIES = ("a", "b", "n_ves")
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

    @classmethod
    def parse(cls, model: Model, start: Any = None, keep_going: bool = False, **given: Any) -> "PathSettings":
        """Check the given settings, and fill in the rest with defaults."""
        if isinstance(until := given.get("until"), str) and until.strip()[-1:].isalpha() and until[:1].isdigit():
            time, unit = parse_quantity(PATH_SETTINGS["until"], until, is_rate=False)
            if not model.time_unit:
                raise InputError(f"until = {quoted(until)} has a unit, but the rates have none: give them one too.")
            given["until"] = converted(time, unit or model.time_unit, model.time_unit)
        values = PATH_SETTINGS.parse(given)
        if keep_going and has_formulas(model):
            raise InputError(
                "keep_going cannot be used with a formula, since an empty compartment has no φ: leave it out."
            )
        if keep_going and law_name(model, "fusion") != "constant":
            raise InputError(
                f"keep_going needs fusion = constant, not {model.fusion}, whose influx is zero at A = 0: leave it out."
            )
        runs = values.get("runs", 1)
        points = values.get("points")
        if points is None and runs > 1:
            points = _DEFAULT_GRID_POINTS
        until = values.get("until")
        # A path that is recorded event by event can end at a given number of events. A grid needs an end time.
        ends_by_events = points is None and "max_events" in values
        if keep_going and until is None and not ends_by_events:
            until = _DEFAULT_MATURATION_TIMES / model.km
        default_max_events = _DEFAULT_EVENTS_WITH_END_TIME if until else _DEFAULT_EVENTS_WITHOUT_END_TIME
        return cls(
            runs=runs,
            until=until,
            points=points,
            start=(model.nv, 0) if start is None else _parse_start(start),
            keep_going=bool(keep_going),
            seed=values["seed"] if "seed" in values else draw_seed(),
            max_events=values.get("max_events", default_max_events),
        )


def _parse_start(start: Any) -> tuple[int, int]:
    try:
        a, b = start.strip("() ").split(",") if isinstance(start, str) else start
    except (TypeError, ValueError):
        raise InputError(f"start = {quoted(start)} is not allowed: give two whole numbers A,B, such as 10,0.") from None
    return _SITES.parse(a), _SITES.parse(b)


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace(Answer):
    """One path event by event, or any number on a grid of times.

    `paths`, `mean` and `sd` each hold "a", "b" and "n_ves". An array in `paths` has a row for each run and a column
    for each time in `t`. A compartment leaves at A = 0, and its path then repeats the state in which it left.

    The `mean` and `sd` of many runs are over the compartments that are still there, which `alive` counts. They are NaN
    where too few are left, and past the end of a censored run. The `mean` of a single run is its path.

    `model` and `settings` are None for a trace read from CSV, which holds the paths alone.
    """

    model: Model | None
    settings: PathSettings | None
    runs: int
    t: "np.ndarray" = field(repr=False)
    paths: "dict[str, np.ndarray] | None" = field(repr=False)
    mean: "dict[str, np.ndarray]" = field(repr=False)
    sd: "dict[str, np.ndarray]" = field(repr=False)
    alive: "np.ndarray | None" = field(repr=False)
    """How many have not left by each time. It is None if an older file has only means, with matured runs in them."""
    time_unit: str = ""
    version: str = __version__
    events: int = 0
    matured: int = 0
    censored: int = 0
    thinned: bool = False
    """Whether the path was too long to keep whole, so that each stretch of it has only its ends and its extremes."""

    def _summaries(self) -> "dict[str, np.ndarray]":
        columns = {} if self.alive is None else {"alive": self.alive}
        for name in SERIES:
            columns |= {f"{name}_mean": self.mean[name], f"{name}_sd": self.sd[name]}
        return columns

    def to_xarray(self) -> Any:
        """A Dataset with `alive`, the means and the standard deviations over t, and the paths if they were kept."""
        xarray = require("xarray", "netcdf", "to_xarray")
        dataset = xarray.Dataset({name: ("t", values) for name, values in self._summaries().items()}, {"t": self.t})
        if self.paths:
            dataset.coords["run"] = range(self.runs)
            dataset.update({name: (("run", "t"), values) for name, values in self.paths.items()})
        if self.time_unit:
            dataset["time_unit"] = dataset["t"].attrs["units"] = self.time_unit
        return dataset

    def to_pandas(self) -> Any:
        """The columns of the CSV file; or t with `alive`, the means and the spreads if the paths were not kept."""
        import numpy as np

        pandas = require("pandas", "pandas", "to_pandas")
        unit = {"time_unit": self.time_unit} if self.time_unit else {}
        if self.paths is None:
            return pandas.DataFrame({"t": self.t, **self._summaries(), **unit})
        index = {"run": np.repeat(np.arange(self.runs), len(self.t)), "t": np.tile(self.t, self.runs)}
        return pandas.DataFrame(index | {name: values.ravel() for name, values in self.paths.items()} | unit)


def by_series(states: "np.ndarray") -> "dict[str, np.ndarray]":
    """Split an array whose last axis is in the order of SERIES into one array for each series."""
    return {name: states[..., column] for column, name in enumerate(SERIES)}


class Census:
    """Sums over the compartments that are still there at each time. Runs are added in blocks."""

    def __init__(self, keep_going: bool) -> None:
        self._keep_going = keep_going
        self._runs = 0
        self._alive = self._total = self._squares = 0

    def add(self, states: "np.ndarray") -> None:
        """`states` is indexed by run, time and series."""
        if not self._runs:
            # The sums are of differences from the first run, which keeps the spread accurate.
            self._first_path = states[0].copy()
        is_there = (states[..., SERIES.index("a"), None] != 0) | self._keep_going
        differences = (states - self._first_path) * is_there
        self._runs += len(states)
        self._alive += is_there.sum(axis=0)
        self._total += differences.sum(axis=0)
        self._squares += (differences**2).sum(axis=0)

    def trace_fields(self) -> dict[str, Any]:
        import numpy as np

        alive = np.asarray(self._alive)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = self._first_path + (self._total / alive if self._runs > 1 else 0)
            sd = np.sqrt(np.maximum(self._squares - self._total**2 / alive, 0) / (alive - 1))
        return {"runs": self._runs, "alive": alive[:, 0], "mean": by_series(mean), "sd": by_series(sd)}


def _goes_on_without_a(states: "np.ndarray") -> bool:
    """Whether a path changes after A = 0. That shows `keep_going` where the settings are not known."""
    has_no_a = states[:, :-1, SERIES.index("a")] == 0
    return bool((states[:, 1:] != states[:, :-1])[has_no_a].any())


def from_states(
    model: Model | None, settings: PathSettings | None, t: "np.ndarray", states: "np.ndarray", **fields: Any
) -> Trace:
    """The trace of `states`, which is indexed by run, time and series. `fields` are further ones of the Trace."""
    census = Census(settings.keep_going if settings else _goes_on_without_a(states))
    census.add(states)
    fields = {"time_unit": model.time_unit if model else ""} | fields | census.trace_fields()
    return Trace(model=model, settings=settings, t=t, paths=by_series(states), **fields)
