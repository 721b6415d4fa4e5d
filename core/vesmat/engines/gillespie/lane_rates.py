"""The rates of events in lanes. This is the one place where the vectorised kernels evaluate the rate laws.

A step first calls `update_rates`, for the factors that need a loop of their own, and then `rates_in` for each lane.
"""

import numpy as np

from vesmat.engines.gillespie.lanes import (
    ALPHA,
    BETA,
    BUD_BASE,
    BUD_SATURATION,
    BUD_SLOPE,
    INFLUX,
    MATURE_WEIGHT,
    NV,
    A,
    B,
    J,
    K,
)
from vesmat.engines.gillespie.vector_math import as_bits, as_real, exp, log
from vesmat.engines.jit import at, helper
from vesmat.model.laws import Laws, scaled_rates

# The ways to find j·size^β. All give the same bits, so a run does not depend on which other runs share its lanes.
_CONSTANT, _FROM_TABLE, _COMPUTED = range(3)

# A table of this many sites takes 512 kB, and stays in a core's second cache.
_TABLE_SITES = 2**16
# No running lane has 0 sites, so that entry of the table holds how many entries are filled.
_FILLED = 0


def influx_table(wanted: bool) -> np.ndarray:
    """A table of j·size^β by number of sites, filled as it is needed. It is only for lanes that all have one model."""
    if not wanted:
        return np.empty(0)
    table = np.empty(_TABLE_SITES)
    table[_FILLED] = 1
    return table


@helper
def _laws_in(lanes: np.ndarray, i: int) -> Laws:
    return Laws(
        lanes[J + i],
        lanes[K + i],
        lanes[ALPHA + i],
        lanes[BETA + i],
        lanes[NV + i],
        lanes[MATURE_WEIGHT + i],
        lanes[BUD_BASE + i],
        lanes[BUD_SLOPE + i],
        lanes[BUD_SATURATION + i],
    )


@helper
def _influx(lanes: np.ndarray, i: int, sites: float) -> float:
    return lanes[J + i] * exp(lanes[BETA + i] * log(sites * (1 / lanes[NV + i])))


@helper
def prepare_rates(lanes: np.ndarray, width: int, steps: int, table: np.ndarray) -> int:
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
def update_rates(lanes: np.ndarray, width: int, table: np.ndarray, way: int) -> None:
    """Bring each lane's influx up to date with its state, in the way that `prepare_rates` chose."""
    if way == _FROM_TABLE:
        for i in range(width):
            lanes[INFLUX + i] = table[at(np.int64(lanes[A + i] + lanes[B + i]))]
    elif way == _COMPUTED:
        for i in range(width):
            lanes[INFLUX + i] = _influx(lanes, i, lanes[A + i] + lanes[B + i])


@helper
def rates_in(lanes: np.ndarray, i: int) -> tuple[float, float, float, float]:
    """The rates of fusion, maturation and budding in a lane, each multiplied by the fourth value."""
    return scaled_rates(lanes[A + i], lanes[B + i], lanes[INFLUX + i], _laws_in(lanes, i))
