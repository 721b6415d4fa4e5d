"""The survey: where in the whole (A, B) plane written laws could take a rare compartment.

A mean can be ruled by one compartment in a million, which no sample holds and no small region shows. Under named laws
such a compartment waits at the steady state, and every engine looks there. Under written laws it may be anywhere. So
the model is solved once on a coarse graded grid, in a few milliseconds. Each life is followed until it ends or reaches
a steady state, and a *hazard* is a place where it has far more ahead of it than that usually takes.

The coarse grid makes a barrier too low: it overstates how often a compartment gets in, and understates how long it is
held. So a place is weighed by a high power of what lies ahead, and flagged long before it could matter. The survey
decides only where to look. `refinement` finds how much is there.
"""

import functools
from typing import NamedTuple

import numpy as np

from vesmat.model import Model, has_formulas, laws_of
from vesmat.model.equilibria import restoring_share
from vesmat.model.laws import Laws
from vesmat.reporting.contours import level_curve
from vesmat.solvers.exact import graded
from vesmat.solvers.exact.chain import Chain
from vesmat.solvers.exact.elimination import load_kernels
from vesmat.solvers.exact.graded import ARRIVALS, FINAL_SIZE, TIME, VESICLES, Grid, Lives
from vesmat.solvers.exact.indices import BUDDING, FUSION, MATURATION, A, B
from vesmat.solvers.portrait import EXCURSION, RUNAWAY, SECOND_STATE, SLOW_TRAP, Hazard, about
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.steady_state import stable_sites

# The grid is exact up to 16 vesicles, has levels a fifth apart at 100, and ends at 1e12. It has about 5,000 states.
_EXACT_LEVELS = 16
_MOST_VESICLES = 1e12
# The grid's own noise can look like an excursion, or carry a compartment to a trap that is too large to solve. Such a
# hazard is believed only if a grid with this many shows it too.
_LEVELS_TO_CONFIRM = 64
MOST_IMMATURE = 1000
"""A hazard with more immature vesicles than this is too large to solve. Its life is usually beyond any float, too."""
# On its way to a steady state a compartment usually takes in up to this many times the size there, and this many more.
_USUAL_TURNOVERS = 2
_USUAL_ARRIVALS = 4
# A life of the mean length is no hazard if it takes in at most this many times the immature vesicles that it holds, as
# on a first swing. It may take in some more if it is on its way to a steady state, and has some chance to get there.
_SWING_TURNOVERS = 4
_EASY_ARRIVALS = 500
_LEAST_CHANCE_TO_SETTLE = 1e-6
# A state is suspect if this many times the usual lies ahead of it. Its weight is its share of the usual, times that
# factor to the power that follows. A weight of 1 is then a share of 1 % at five times the usual, or 1e-9 at 1,000
# times.
_UNUSUAL = 4
_POWER = 3
# Two peaks of weight within this many levels of each other are one. Only the weightiest few are kept.
_PEAK_LEVELS = 3
_MOST_PEAKS = 3
# A compartment is *bound for* a peak if it has this chance of getting to that very state. The chance is low because
# most runaways end before they are as large as the one at the peak.
_BOUND_FOR = 0.02
# An entrance below this size is as good as birth.
_NEWBORN_SIZE = 3
# A flow counts as stopped below this share of another, and as balanced within this share.
_STOPPED = 0.02
_BALANCED = 0.05
_WEIGHED = [TIME, ARRIVALS]
_TINY = 1e-300


class Survey(NamedTuple):
    hazards: list[Hazard]
    """From the weightiest. Each stable steady state but the one that compartments usually reach is among them."""
    grid: Grid
    homes: list[int]
    """The states nearest to the stable steady states that can be reached, the usual one first."""

    def least_eta(self, control: Control) -> float:
        """The least η of the compartments at any hazard or steady state, which the coarse grid errs to make too low."""
        places = self.homes + [self.grid.nearest(hazard.a, hazard.b) for hazard in self.hazards]
        ahead = self.grid.lives(control).ahead[places]
        return float((ahead[:, VESICLES] / (ahead[:, VESICLES] + ahead[:, FINAL_SIZE])).min(initial=1.0))


@functools.cache
def _layout(levels: int) -> Chain:
    return graded.layout((levels, levels), 1, Control(1))


def _lives_until(places: list[int], grid: Grid, starts: list[int]) -> Lives:
    stops = np.zeros(grid.chain.states, int)
    stops[places] = 1 + np.arange(len(places))
    return grid.lives(Control(1), stops, starts)


def _log_weights(grid: Grid, lives: Lives, steady: list[int], laws: Laws) -> np.ndarray:
    """For each state, the logarithm of its weight, in time or in arrivals; −inf where it is not suspect."""
    from_birth = lives.ahead[grid.start]
    arrivals = lives.spent * grid.event_rates[FUSION]
    usual_immature = arrivals @ grid.sites[A] / grid.nv / max(arrivals.sum(), _TINY)
    may_settle = lives.reaches[grid.start].sum() > _LEAST_CHANCE_TO_SETTLE
    first_swing = min(from_birth[ARRIVALS], _SWING_TURNOVERS * usual_immature + _EASY_ARRIVALS * may_settle)
    settling_arrivals = _USUAL_TURNOVERS * grid.sizes[steady] / restoring_share(laws) + _USUAL_ARRIVALS
    # At a steady state, each vesicle that arrives makes three events.
    settling_times = 3 * settling_arrivals / np.maximum(grid.event_rates[:, steady].sum(axis=0), _TINY)
    usual = np.array(
        [
            lives.reaches @ settling_times + from_birth[TIME],
            lives.reaches @ settling_arrivals + first_swing + _USUAL_ARRIVALS,
        ]
    )
    factors = lives.ahead[:, _WEIGHED].T / usual
    with np.errstate(divide="ignore"):
        log_shares = np.log(lives.spent * grid.rewards[:, _WEIGHED].T / usual)
        return np.where(factors > _UNUSUAL, log_shares + _POWER * np.log(factors), -np.inf).max(axis=0)


def _peaks(weights: np.ndarray, chain: Chain) -> list[int]:
    """The states whose weight is above 1 and above their neighbours', weightiest first. `weights` are logarithms."""
    flagged = np.flatnonzero(weights > 0)
    if not len(flagged):
        return []
    plane = np.pad(weights[chain.index[1:]], _PEAK_LEVELS, constant_values=-np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(plane, (2 * _PEAK_LEVELS + 1,) * 2)
    at_a, at_b = chain.sites[:, flagged]
    peaks = flagged[weights[flagged] >= windows[at_a - 1, at_b].max(axis=(1, 2))]
    return peaks[np.argsort(-weights[peaks])].tolist()


def _distinct_peaks(peaks: list[int], ahead: np.ndarray, steady: list[int], grid: Grid) -> list[int]:
    """The peaks that are more than the way to a weightier one. `ahead` has each state's time and arrivals."""
    distinct: list[int] = []
    while peaks and len(distinct) < _MOST_PEAKS:
        distinct.append(peaks[0])
        chances = _lives_until(steady + distinct, grid, []).reaches[:, len(steady) :]
        is_explained = (chances @ ahead[distinct] > _BOUND_FOR * ahead).any(axis=1)
        peaks = [peak for peak in peaks[1:] if not is_explained[peak]]
    return distinct


def _fate(grid: Grid, lives: Lives, state: int, is_steady: bool) -> tuple[str, str]:
    """The kind of the hazard at a state, and what a compartment does there."""
    a, b = grid.sites[:, state]
    # The flows are averaged over A, which changes far faster than a large B does.
    at_level = grid.chain.index[1:, grid.chain.sites[B, state]]
    flows = grid.event_rates[:, at_level] @ lives.spent[at_level]
    leaves_large = lives.ahead[state, FINAL_SIZE] > _STOPPED * grid.sizes[state]
    if not is_steady and leaves_large and _STOPPED * b > a and flows[BUDDING] < (1 - _BALANCED) * flows[MATURATION]:
        has_stopped = flows[BUDDING] < _STOPPED * flows[MATURATION]
        return RUNAWAY, f"{'stops budding' if has_stopped else 'buds less than it takes in,'} and keeps growing"
    where = f"size {about(grid.sizes[state])} and φ = {round(b / (a + b), 2):g}"
    rate_per_site = grid.event_rates[MATURATION] / grid.sites[A]
    if rate_per_site[state] < _STOPPED * rate_per_site[grid.start]:
        return SLOW_TRAP, f"nearly stops maturing, and is trapped at about {where}"
    if is_steady:
        return SECOND_STATE, f"settles at a second steady state, at about {where}"
    return EXCURSION, f"lingers at about {where}"


def _entrance(grid: Grid, lives: Lives, is_inside: np.ndarray, state: int) -> tuple[str, np.ndarray]:
    """Where most compartments enter the states that are bound for the hazard at `state`: in words, and as A and B."""
    chain = grid.chain
    enters = (chain.targets >= 0) & is_inside[chain.targets] & ~is_inside
    entries = np.bincount(chain.targets[enters], (chain.rates * lives.spent)[enters], chain.states)
    if is_inside[grid.start] or not entries.any():
        return "", grid.sites[:, grid.start]
    sites = grid.sites @ (entries / entries.sum())
    size = sites.sum() / grid.nv
    if size < _NEWBORN_SIZE:
        return "", sites
    usual_size = np.exp(np.average(np.log(grid.sizes), weights=lives.spent * ~is_inside))
    if usual_size < size <= grid.sizes[state]:
        return f"that passes size {about(round(size))}", sites
    return f"that reaches A = {about(round(sites[A]))} and B = {about(round(sites[B]))}", sites


def _survey_on(exact_levels: int, laws: Laws, steady_sites: tuple[tuple[float, float], ...]) -> Survey:
    axis = graded.graded_axis(exact_levels, _MOST_VESICLES, 1)
    grid = graded.graded_grid(_layout(len(axis.counts)), axis, axis, laws, in_vesicles=True)
    steady = list(dict.fromkeys(grid.nearest(a, b) for a, b in steady_sites))
    lives = _lives_until(steady, grid, [grid.start, *steady])
    ahead = np.maximum(lives.ahead[:, _WEIGHED], _TINY)
    peaks = [peak for peak in _peaks(_log_weights(grid, lives, steady, laws), grid.chain) if peak not in steady]

    # A compartment may pass through one steady state on its way to another.
    chances = lives.reaches[grid.start] + (np.array(steady) == grid.start)
    is_reached = chances + (chances > 0) @ lives.reaches[steady] > 0
    homes = [steady[place] for place in np.argsort(-chances) if is_reached[place]]
    centres = _distinct_peaks(peaks, ahead, steady, grid) + homes[1:]
    if not centres:
        return Survey([], grid, homes)

    until_centres = _lives_until(centres + homes[:1], grid, [grid.start])
    hazards = []
    for place, state in enumerate(centres):
        is_steady = state in steady
        closeness = until_centres.reaches[:, place].copy()
        if not is_steady:
            closeness = np.minimum(closeness / _BOUND_FOR, (ahead / ahead[state]).max(axis=1))
        closeness[state] = 1.0
        counts = laws.nv * axis.counts
        edge = level_curve(counts[1:], counts, closeness[grid.chain.index[1:]], 0.5)
        kind, fate = _fate(grid, lives, state, is_steady)
        a, b = grid.sites[:, state].tolist()
        entrance, entrance_sites = _entrance(grid, until_centres, closeness > 0.5, state)
        hazards.append(Hazard(kind, a, b, entrance, fate, is_steady, entrance_sites, edge))
    return Survey(hazards, grid, homes)


@functools.lru_cache(maxsize=16)
def _survey(laws: Laws, steady_sites: tuple[tuple[float, float], ...]) -> Survey:
    found = _survey_on(_EXACT_LEVELS, laws, steady_sites)
    if any(hazard.kind == EXCURSION or hazard.a > MOST_IMMATURE * laws.nv for hazard in found.hazards):
        return _survey_on(_LEVELS_TO_CONFIRM, laws, steady_sites)
    return found


def survey(model: Model, control: Control) -> Survey:
    """The survey of a model with written laws. It takes maturation as one step."""
    load_kernels(control)
    return _survey(laws_of(model), tuple(stable_sites(model)))


def hazards_of(model: Model, control: Control) -> list[Hazard]:
    return survey(model, control).hazards if has_formulas(model) and model.j else []
