"""The mean field's phase portrait in the (A, B) plane, and which of the paper's two classes it puts a model in."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vesmat.model import Model, laws_of
from vesmat.model.laws import rates
from vesmat.reporting.contours import Curve, level_curve
from vesmat.reporting.numbers import number
from vesmat.solvers.mean_field import SteadyState, Trajectory, drift, settling_time, steady_states, trajectory

# The places where written laws can hold a compartment far longer, or grow it far larger, than is usual.


RUNAWAY = "runaway"
"""Budding cannot keep up. A hovers and B grows, until A happens to reach 0 and the compartment leaves whole."""
SLOW_TRAP = "slow trap"
"""Maturation nearly stops, or all events do."""
SECOND_STATE = "second steady state"
EXCURSION = "excursion"
"""The compartment grows very large, or circles for long, though it has no steady state there."""


@dataclass(frozen=True, eq=False)
class Hazard:
    kind: str
    a: float
    b: float
    """A and B where such a compartment passes most of its life."""
    entrance: str
    """Which compartments go there, such as "that passes size 19". It is empty if they go there from birth."""
    fate: str
    """What they do, such as "stops budding and keeps growing"."""
    is_steady: bool
    """Whether it is at one of the mean field's steady states."""
    entrance_sites: np.ndarray = field(repr=False)
    """The mean A and B at which compartments cross its edge."""
    edge: tuple[np.ndarray, np.ndarray] = field(repr=False)
    """The curve in A and B beyond which a compartment is likely to go there."""

    def __str__(self) -> str:
        return " ".join(filter(None, ("a compartment", self.entrance, self.fate)))


def about(value: float) -> str:
    """A rough figure, to two digits."""
    return number(float(f"{value:.2g}"), 4)


ESCAPE = "stochastic escape"
QUASI_DETERMINISTIC = "quasi-deterministic maturation"

# If A dips below this many vesicles' worth of sites, ordinary noise can take it the rest of the way to zero.
_WITHIN_NOISE_OF_ZERO = 3
# Nullclines are traced on a grid of this many points a side, which is smooth at the size of a chart.
_GRID_POINTS = 160
# The axes reach this many times as far as the entrance of a hazard, so that its edge shows from end to end.
_ROOM_BEYOND_ENTRANCE = 2.2


@dataclass(frozen=True, eq=False)
class Portrait:
    """The phase portrait of one model."""

    steady_states: list[SteadyState]
    trajectory: Trajectory
    extent: tuple[float, float]
    """The greatest A and B worth showing."""
    nullclines: dict[str, Curve] = field(repr=False)
    """The curves on which dA/dt = 0 and dB/dt = 0, under the keys "a" and "b"."""
    trough: float
    """The least A on the mean-field path, after its first peak."""
    behaviour: str
    """"stochastic escape" or "quasi-deterministic maturation"."""
    hazards: tuple[Hazard, ...] = ()
    """The runaways and traps of written laws, which the mean field's path from birth need not show."""
    commit_share: float = 0.0
    """A life ends once A is at most this share of B."""
    commits: bool = False
    """Whether the mean field's path gets that far."""


def nullclines(model: Model, extent: tuple[float, float]) -> dict[str, Curve]:
    # Squaring makes the grid dense near the axes, where the curves lie at extreme ratios. It starts just off them,
    # because the rates are undefined at the origin.
    a, b = (top * np.linspace(1e-3, 1, _GRID_POINTS) ** 2 for top in extent)
    with np.errstate(all="ignore"):
        da, db, _ = drift(a[:, None], b[None, :], laws_of(model))
    return {"a": level_curve(a, b, da / a[:, None], 0.0), "b": level_curve(a, b, db, 0.0)}


def _with_margin(sites: float, nv: int) -> float:
    """The end of an axis that shows `sites`, with room for two standard deviations of noise, a vesicle, and 8 %."""
    return float(1.08 * sites + 2 * np.sqrt(nv * sites) + nv)


def _influx_falls_with_maturity(model: Model) -> bool:
    """Whether a nearly mature compartment takes in less than half as much as an immature one of the same size."""
    sites = model.nv * (model.size or 1.0)
    laws = laws_of(model)._replace(j=1.0)
    when_immature, _, _ = rates(0.95 * sites, 0.05 * sites, laws)
    when_mature, _, _ = rates(0.05 * sites, 0.95 * sites, laws)
    return bool(when_mature < when_immature / 2)


def _behaviour(model: Model, states: list[SteadyState], trough: float) -> str:
    """The paper's second class needs an influx that falls as the compartment matures, and a swing that nears A = 0."""
    is_overdamped = bool(states) and states[0].kind == "overdamped"
    if _influx_falls_with_maturity(model) and not is_overdamped and trough < _WITHIN_NOISE_OF_ZERO * model.nv:
        return QUASI_DETERMINISTIC
    return ESCAPE


def portrait(model: Model, hazards: Sequence[Hazard] = ()) -> Portrait:
    states = steady_states(model)
    path = trajectory(model, settling_time(model, states))
    places = [(path.a.max(), path.b.max()), *((state.a, state.b) for state in states)]
    places += [_ROOM_BEYOND_ENTRANCE * hazard.entrance_sites for hazard in hazards]
    greatest_a, greatest_b = np.max(places, axis=0)
    extent = (_with_margin(greatest_a, model.nv), _with_margin(greatest_b, model.nv))
    peak = path.a.argmax()
    trough = float(path.a[peak:].min())
    commit_share = laws_of(model).commit_share
    commits = bool(commit_share and (path.a < commit_share * path.b).any())
    return Portrait(
        steady_states=states,
        trajectory=path,
        extent=extent,
        commit_share=commit_share,
        commits=commits,
        nullclines=nullclines(model, extent),
        trough=trough,
        behaviour=QUASI_DETERMINISTIC if commits else _behaviour(model, states, trough),
        hazards=tuple(hazards),
    )
