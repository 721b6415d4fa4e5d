"""Simulated paths through time, and what a request for them may say."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vesmat.errors import InputError, quoted, require
from vesmat.model import Model
from vesmat.model.fields import Field, Fields
from vesmat.settings import SETTINGS, draw_seed

if TYPE_CHECKING:
    import numpy as np

SERIES = ("a", "b", "n_ves")
MOST_KEPT_STATES = 50_000_000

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
        values = PATH_SETTINGS.parse(given)
        if keep_going and model.fusion != "constant":
            raise InputError(
                f"keep_going needs fusion = constant, not {model.fusion}, whose influx is zero at A = 0: leave it out."
            )
        runs, until = values.get("runs", 1), values.get("until")
        points = values.get("points", 101 if runs > 1 else None)
        if keep_going and until is None and (points or "max_events" not in values):
            until = 50 / model.km
        return cls(
            runs=runs,
            until=until,
            points=points,
            start=(model.nv, 0) if start is None else _parse_start(start),
            keep_going=bool(keep_going),
            seed=values["seed"] if "seed" in values else draw_seed(),
            max_events=values.get("max_events", 10**9 if until else 10**7),
        )


def _parse_start(start: Any) -> tuple[int, int]:
    try:
        a, b = start.strip("() ").split(",") if isinstance(start, str) else start
    except (TypeError, ValueError):
        raise InputError(f"start = {quoted(start)} is not allowed: give two whole numbers A,B, such as 10,0.") from None
    return _SITES.parse(a), _SITES.parse(b)


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """One path event by event, or any number on a grid of times.

    `paths`, `mean` and `sd` each hold "a", "b" and "n_ves". An array in `paths` has a row for each run and a column
    for each time in `t`. A compartment stays as it was when it matured; past the end of a censored run all is NaN.
    `model` and `settings` are None for a trace read from CSV, which holds the paths alone.
    """

    model: Model | None
    settings: PathSettings | None
    runs: int
    t: "np.ndarray" = field(repr=False)
    paths: "dict[str, np.ndarray] | None" = field(repr=False)
    mean: "dict[str, np.ndarray]" = field(repr=False)
    sd: "dict[str, np.ndarray]" = field(repr=False)
    events: int = 0
    matured: int = 0
    censored: int = 0
    thinned: bool = False
    """Whether only the start, the end and the extremes of each stretch of events were kept."""

    def to_xarray(self) -> Any:
        xarray = require("xarray", "netcdf", "to_xarray")
        variables: dict[str, Any] = {name: (("run", "t"), values) for name, values in (self.paths or {}).items()}
        for name in SERIES:
            variables |= {f"{name}_mean": ("t", self.mean[name]), f"{name}_sd": ("t", self.sd[name])}
        return xarray.Dataset(variables, coords={"t": self.t} | ({"run": range(self.runs)} if self.paths else {}))

    def to_pandas(self) -> Any:
        """Columns run, t, a, b and n_ves; or t with the means and spreads if the paths were not kept."""
        import numpy as np

        pandas = require("pandas", "pandas", "to_pandas")
        if self.paths is None:
            moments = {f"{name}_{kind}": getattr(self, kind)[name] for name in SERIES for kind in ("mean", "sd")}
            return pandas.DataFrame({"t": self.t} | moments)
        index = {"run": np.repeat(np.arange(self.runs), len(self.t)), "t": np.tile(self.t, self.runs)}
        return pandas.DataFrame(index | {name: values.ravel() for name, values in self.paths.items()})


def by_series(states: "np.ndarray") -> "dict[str, np.ndarray]":
    return {name: states[..., column] for column, name in enumerate(SERIES)}


def from_states(
    model: Model | None, settings: PathSettings | None, t: "np.ndarray", states: "np.ndarray", **outcomes: Any
) -> Trace:
    """The trace of `states`, indexed by run, time and series."""
    sd = states.std(axis=0, ddof=1) if len(states) > 1 else states[0] * float("nan")
    moments: dict[str, Any] = {"mean": by_series(states.mean(axis=0)), "sd": by_series(sd)}
    return Trace(model=model, settings=settings, runs=len(states), t=t, paths=by_series(states), **moments, **outcomes)
