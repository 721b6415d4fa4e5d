"""The measured ranges, the paper's values for them, and what one point of them is solved to."""

from typing import NamedTuple

from vesmat.errors import InputError, unknown
from vesmat.model.fields import Field, Fields
from vesmat.model.units import Measured, Span, parse_span
from vesmat.solvers.result import Result

# fmt: off
MEASURED = Fields([
    Field("tau", "τ", "mean lifetime", "Time a compartment takes to mature fully: 100, 2min, or a range 1:2min.",
          above_low=True, high=1e30),
    Field("j", "J", "influx", "Vesicles arriving per second: 0.05, 3/min, or a range 0.01:0.1.", high=1e30),
    Field("k", "K", "budding", "Budding rate per mature site and second, or a range 0.001:0.01.", high=1e30),
])
# fmt: on
SOLVED_FOR = ("j", "km", "k", "size", "ratio")
"""The parameters of a model that follow from the measurements, so that a user does not give them."""

ORGANELLES = {
    "yeast": {"tau": "100", "j": "0.01:0.1", "k": "0.001:0.01"},
    "yeast-starved": {"tau": "300", "j": "0.01:0.1", "k": "0.001:0.01"},
    "ministack": {"tau": "1000", "j": "0.01:0.1", "k": "0.001:0.01"},
    "ribbon": {"tau": "1000", "j": "10:100", "k": "0.001:0.01"},
}
"""The paper's inputs for each organelle, in seconds and per second."""


class Solution(NamedTuple):
    """The result at a km that gives `tau`. The errors are standard errors, which are zero unless it was simulated."""

    tau: float
    result: Result
    km_se: float
    eta_se: float


def measured_spans(organelle: str | None, **given: Measured | None) -> dict[str, Span]:
    """The ranges of τ, j and k. Those that are not given are the paper's for `organelle`."""
    name = str(organelle).strip().lower().replace("_", "-")
    if organelle is not None and name not in ORGANELLES:
        raise unknown("organelle", organelle, ORGANELLES)
    inputs = ORGANELLES.get(name, {}) | {key: value for key, value in given.items() if value is not None}
    missing = [key for key in MEASURED if key not in inputs]
    if missing:
        raise InputError(f"{' and '.join(missing)} must be given, or an organelle: {', '.join(ORGANELLES)}.")
    return {key: parse_span(MEASURED[key], inputs[key], is_rate=key != "tau") for key in MEASURED}
