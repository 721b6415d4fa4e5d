"""The mean field's picture of the (A, B) plane, and which of the paper's two classes it puts a model in."""

from dataclasses import dataclass, field

import numpy as np

from vesmat.engines.theory.contours import Curve, level_curve
from vesmat.engines.theory.mean_field import SteadyState, Trajectory, drift, settling_time, steady_states, trajectory
from vesmat.model import Model, laws_of

ESCAPE, QUASI_DETERMINISTIC = "stochastic escape", "quasi-deterministic maturation"

# A trough of fewer vesicles' worth of immature sites than this is within reach of ordinary noise.
_SHALLOW = 3


@dataclass(frozen=True, eq=False)
class Portrait:
    steady_states: list[SteadyState]
    trajectory: Trajectory
    extent: tuple[float, float]
    """The greatest A and B worth showing."""
    nullclines: dict[str, Curve] = field(repr=False)
    """Where "a" and where "b" stands still."""
    trough: float
    """The least A on the mean-field path, after its first peak."""
    behaviour: str
    """"stochastic escape" or "quasi-deterministic maturation"."""


def nullclines(model: Model, extent: tuple[float, float]) -> dict[str, Curve]:
    # The grid is dense near the axes, which the curves hug at extreme ratios.
    a, b = (top * np.linspace(1e-3, 1, 160) ** 2 for top in extent)
    with np.errstate(all="ignore"):
        da, db, _ = drift(a[:, None], b[None, :], laws_of(model))
    return {"a": level_curve(a, b, da / a[:, None], 0.0), "b": level_curve(a, b, db, 0.0)}


def portrait(model: Model) -> Portrait:
    states = steady_states(model)
    path = trajectory(model, settling_time(model, states))
    tops = (max([path.a.max(), *(s.a for s in states)]), max([path.b.max(), *(s.b for s in states)]))
    a_top, b_top = (float(1.08 * top + 2 * np.sqrt(model.nv * top) + model.nv) for top in tops)
    trough = float(path.a[path.a.argmax() :].min())
    # The paper's second class needs an influx that falls as the compartment matures, and a swing that nears A = 0.
    swings = model.fusion == "homotypic" and not (states and states[0].kind == "overdamped")
    behaviour = QUASI_DETERMINISTIC if swings and trough < _SHALLOW * model.nv else ESCAPE
    return Portrait(states, path, (a_top, b_top), nullclines(model, (a_top, b_top)), trough, behaviour)
