"""The model on a *graded grid*, which covers compartments of any size with few states. The survey uses it.

Small counts of vesicles each have a state of their own. Larger ones share states that lie ever further apart. An event
moves a compartment to the next only with the chance that keeps its mean count right: one in 50, if they lie 50 apart.
So the chain has the true mean flows everywhere, and too much noise far out. Unlike interpolation it has no negative
weights, so its chances are true ones, however steep the laws. A vesicle's nv sites mature at once.
"""

import math
from typing import NamedTuple

import numpy as np

from vesmat.model.laws import Laws, is_committed, rates
from vesmat.model.soundness import most_sites
from vesmat.solvers.exact.chain import FAR, MATURATION, Chain, checked_rates
from vesmat.solvers.exact.nodes import steps_by

# Where states are far apart, this share of two opposing rates still makes moves. Without it a compartment could stick
# beside its steady state.
_LEAST_NOISE = 0.1
_TINY = 1e-300


class _Axis(NamedTuple):
    vesicles: np.ndarray
    up: np.ndarray
    """For each count, the chance that a step up reaches the next. It is 0 at the last."""
    down: np.ndarray


def _axis(exact: int) -> _Axis:
    """Counts one apart at first. Beyond `exact` the spacing grows, and faster than the count."""
    steps = np.arange(1, math.ceil(exact * math.log(1 + math.log(FAR / exact))) + 1) / exact
    vesicles = np.append(np.arange(exact + 1), np.round(exact * np.exp(np.expm1(steps))))
    chances = 1 / np.diff(vesicles)
    return _Axis(vesicles, np.append(chances, 0), np.append(1, chances))


def _last_vesicle_rate(b: np.ndarray, laws: Laws) -> np.ndarray:
    """The rate for the last nv immature sites to mature as one. It keeps their chance to do so before any fusion."""
    with np.errstate(all="ignore"):
        fusion, maturation, _ = rates(np.arange(laws.nv, 0, -1)[:, None], b, laws)
        odds_against = np.cumprod(1 + fusion / maturation, axis=0) / (1 + fusion / maturation)
        return np.maximum(np.nan_to_num(1 / (odds_against / maturation).sum(axis=0)), 0)


def _cancelled(gain: np.ndarray, loss: np.ndarray, chance_of_move: np.ndarray) -> np.ndarray:
    """The part of two opposing rates that makes no move. What is left of them gives the count its true noise."""
    return np.minimum(gain, loss) * (1 - np.maximum(chance_of_move, _LEAST_NOISE))


def graded_chain(exact_a: int, exact_b: int, laws: Laws) -> Chain:
    """A life on it also ends at a bad rate, with the size that it has."""
    nv = laws.nv
    a_axis, b_axis = _Axis._make(part[1:, None] for part in _axis(exact_a)), _axis(exact_b)
    a = nv * a_axis.vesicles
    b = np.tile(nv * b_axis.vesicles, (len(a), 1))
    event_rates, is_fault = checked_rates(a, b, laws)
    event_rates[MATURATION] /= nv
    if nv > 1:
        event_rates[MATURATION, 0] = _last_vesicle_rate(b[0], laws)
    is_fault |= a + b > most_sites(laws)
    event_rates[:, is_fault] = 0.0

    fusion, maturation, budding = event_rates
    cancelled_in_a = _cancelled(fusion, maturation, a_axis.down)
    cancelled_in_b = _cancelled(maturation, budding, b_axis.down)
    a_falls = a_axis.down * (1 - cancelled_in_a / np.maximum(maturation, _TINY))
    b_rises = b_axis.up * (1 - cancelled_in_b / np.maximum(maturation, _TINY))
    goes_on = maturation * ~is_committed(a - nv, b + nv, laws.commit_share)
    moves = [
        (fusion - cancelled_in_a) * a_axis.up,
        (budding - cancelled_in_b) * b_axis.down,
        goes_on * (1 - a_falls) * b_rises,
        goes_on * a_falls * (1 - b_rises),
        goes_on * a_falls * b_rises,
    ]
    shifts = steps_by(b.shape[1], 0, -1, 1, 0, 1)
    overflow = (maturation - cancelled_in_b) * (b_axis.up == 0) * (goes_on > 0)
    return Chain(
        laws, a, b, event_rates, np.array(moves), shifts, 1, 3, maturation - goes_on + is_fault, overflow, is_fault
    )
