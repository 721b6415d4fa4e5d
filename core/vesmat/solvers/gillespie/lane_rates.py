"""The rates of events, for compiled code: `rates_in` for lanes, and `scalar_rates` for one state.

A step of the lanes first calls `update_rates`, for the factors that need a loop of their own, and then `rates_in` for
each lane.
"""

from typing import NamedTuple

import numba
import numpy as np

from vesmat.model.laws import Laws, influx_at, scaled_rates
from vesmat.solvers.gillespie.interpreter import call_interpreter
from vesmat.solvers.gillespie.lanes import (
    ALPHA,
    BETA,
    BUD_BASE,
    BUD_SATURATION,
    BUD_SLOPE,
    BUDDING_CONSTANT,
    COMMIT_SHARE,
    EVENTS_LEFT,
    INFLUX,
    MATURATION_FACTOR,
    MATURE_WEIGHT,
    NV,
    ORDER,
    A,
    B,
    J,
)
from vesmat.solvers.gillespie.vector_math import as_bits, as_real, exp, log
from vesmat.solvers.runtime.jit import at, helper

# The ways to find j·size^β. All give the same bits, so a run does not depend on which other runs share its lanes.
_CONSTANT, _FROM_TABLE, _COMPUTED = range(3)

# A table of this many sites takes 512 kB, and stays in a core's second cache.
_TABLE_SITES = 2**16
# No running lane has 0 sites, so that entry of the table holds how many entries are filled.
_FILLED = 0


class RateSource(NamedTuple):
    """What the kernels need, besides the lanes, to evaluate the rates. `Workspace` makes it."""

    influx_table: np.ndarray
    """j·size^β by number of sites, filled as it is needed. It is empty unless all lanes have one model."""
    operations: np.ndarray
    """The program of the written laws. It is empty for named laws."""
    number_registers: np.ndarray
    numbers: np.ndarray
    """A row for each order, with what its lanes hold in those registers. It is empty if all orders agree."""
    interpreter: int
    """The interpreter's address."""
    follows_cargo: bool
    """Whether each step also keeps the sums for cargo."""
    commits: bool
    """Whether any lane's life can end before its last immature site has matured."""


RATE_SOURCE = numba.typeof(
    RateSource(np.zeros(1), np.zeros((2, 4), np.int64), np.zeros(1, np.int64), np.zeros((2, 2)), 0, False, False)
)


def influx_table(wanted: bool) -> np.ndarray:
    if not wanted:
        return np.empty(0)
    table = np.empty(_TABLE_SITES)
    table[_FILLED] = 1
    return table


@helper
def _laws_in(lanes: np.ndarray, i: int) -> Laws:
    return Laws(
        lanes[J + i],
        lanes[BUDDING_CONSTANT + i],
        lanes[ALPHA + i],
        lanes[BETA + i],
        lanes[NV + i],
        lanes[MATURE_WEIGHT + i],
        lanes[BUD_BASE + i],
        lanes[BUD_SLOPE + i],
        lanes[BUD_SATURATION + i],
        lanes[COMMIT_SHARE + i],
        None,
    )


@helper
def _influx(lanes: np.ndarray, i: int, sites: float) -> float:
    return lanes[J + i] * exp(lanes[BETA + i] * log(sites * (1 / lanes[NV + i])))


@helper
def _choose_influx(lanes: np.ndarray, width: int, steps: int, table: np.ndarray) -> int:
    """Choose the way to find the influx for the next `steps` steps, and extend the table as far as they can reach."""
    depends_on_size = 0
    for i in range(width):
        depends_on_size |= lanes[BETA + i] > 0
    if not depends_on_size:
        return _CONSTANT
    if not len(table):
        return _COMPUTED
    most_sites = 0.0
    for i in range(width):
        # Positive floats are ordered as their bits are, and a maximum of whole numbers vectorises.
        most_sites = as_real(max(as_bits(most_sites), as_bits(lanes[A + i] + lanes[B + i])))
    reach = most_sites + steps * lanes[NV] + 1
    if reach > len(table):
        return _COMPUTED
    for sites in range(int(table[_FILLED]), int(reach)):
        table[sites] = _influx(lanes, 0, float(sites))
    table[_FILLED] = max(table[_FILLED], reach)
    return _FROM_TABLE


@helper
def prepare_rates(lanes: np.ndarray, width: int, steps: int, source: RateSource) -> int:
    """Get ready for `steps` steps, in which no lane changes its model. Returns the way to find the influx."""
    if len(source.numbers):
        for i in range(width):
            order = max(int(lanes[ORDER + i]), 0)
            for place in range(len(source.number_registers)):
                lanes[at(source.number_registers[place] + i)] = source.numbers[order, place]
    return _choose_influx(lanes, width, steps, source.influx_table)


@helper
def update_rates(lanes: np.ndarray, width: int, source: RateSource, way: int) -> None:
    """Bring each lane's influx and written factors up to date with its state."""
    if way == _FROM_TABLE:
        for i in range(width):
            lanes[INFLUX + i] = source.influx_table[at(np.int64(lanes[A + i] + lanes[B + i]))]
    elif way == _COMPUTED:
        for i in range(width):
            lanes[INFLUX + i] = _influx(lanes, i, lanes[A + i] + lanes[B + i])
    elif len(source.operations):
        for i in range(width):
            lanes[INFLUX + i] = lanes[J + i]
    if len(source.operations):
        call_interpreter(source.interpreter, lanes, width, source.operations)


@helper
def rates_in(lanes: np.ndarray, i: int) -> tuple[float, float, float, float]:
    """The rates of fusion, maturation and budding in a lane, each multiplied by the fourth value."""
    fusion, maturation, budding, scale = scaled_rates(lanes[A + i], lanes[B + i], lanes[INFLUX + i], _laws_in(lanes, i))
    return fusion, maturation * lanes[MATURATION_FACTOR + i], budding, scale


@helper
def scalar_rates(a: float, b: float, lanes: np.ndarray, source: RateSource) -> tuple[float, float, float, float]:
    """As `rates_in`, at one state of the model in the first lane. That lane is used as working space."""
    lanes[A] = a
    lanes[B] = b
    lanes[INFLUX] = influx_at(a + b, _laws_in(lanes, 0))
    if a + b == 0:
        return lanes[INFLUX], 0.0, 0.0, 1.0  # a trace that keeps going can be left with an empty compartment
    if len(source.operations):
        lanes[EVENTS_LEFT] = 1.0
        call_interpreter(source.interpreter, lanes, 1, source.operations)
    return rates_in(lanes, 0)
