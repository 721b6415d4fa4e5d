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
from vesmat.solvers.exact.chain import (
    ARRIVALS,
    BUDDING,
    FINAL_SIZE,
    FUSION,
    MATURATION,
    TIME,
    VESICLES,
    Chain,
    State,
    Stopped,
    stopped_lives,
)
from vesmat.solvers.exact.graded import graded_chain
from vesmat.solvers.exact.sweep import load_sweep
from vesmat.solvers.portrait import EXCURSION, RUNAWAY, SECOND_STATE, SLOW_TRAP, Hazard, about
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.steady_state import stable_sites

# The grid is exact up to 16 vesicles in A and in B, and its states are a fifth apart at 100. It has about 5,000.
_EXACT_COUNTS = 16, 16
# The grid's own noise can look like an excursion, or carry a compartment to a trap that is too large to solve. Such a
# hazard is believed only if a finer grid shows it too. Counts of B cost far more than those of A.
_COUNTS_TO_CONFIRM = 64, 32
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
    chain: Chain
    homes: list[State]
    """The states nearest to the stable steady states that can be reached, the usual one first."""

    def least_eta(self) -> float:
        """The least η of the compartments at any hazard or steady state, which the coarse grid errs to make too low."""
        places = self.homes + [self.chain.nearest(hazard.a, hazard.b) for hazard in self.hazards]
        ahead = _lives_until([], self.chain, []).ahead
        etas = (ahead[VESICLES][place] / (ahead[VESICLES][place] + ahead[FINAL_SIZE][place]) for place in places)
        return float(min(etas, default=1.0))


def _lives_until(places: list[State], chain: Chain, starts: list[State]) -> Stopped:
    return stopped_lives(chain, [chain.only(place) for place in places], chain.only(*starts), Control(1))


def _log_weights(chain: Chain, lives: Stopped, steady: list[State]) -> np.ndarray:
    """For each state, the logarithm of its weight, in time or in arrivals; −inf where it is not suspect."""
    from_birth = lives.ahead[:, *chain.birth]
    arrivals = lives.spent * chain.event_rates[FUSION]
    usual_immature = (arrivals * chain.a).sum() / chain.laws.nv / max(arrivals.sum(), _TINY)
    may_settle = lives.reaches[:, *chain.birth].sum() > _LEAST_CHANCE_TO_SETTLE
    first_swing = min(from_birth[ARRIVALS], _SWING_TURNOVERS * usual_immature + _EASY_ARRIVALS * may_settle)
    usual = np.multiply.outer([from_birth[TIME], first_swing + _USUAL_ARRIVALS], np.ones_like(arrivals))
    for state, chances in zip(steady, lives.reaches, strict=True):
        settling = _USUAL_TURNOVERS * chain.sizes[state] / restoring_share(chain.laws) + _USUAL_ARRIVALS
        # At a steady state, each vesicle that arrives makes three events.
        usual += np.multiply.outer([3 * settling / max(chain.event_rates[:, *state].sum(), _TINY), settling], chances)
    factors = lives.ahead[_WEIGHED] / usual
    with np.errstate(divide="ignore"):
        log_shares = np.log(lives.spent * chain.rewards[_WEIGHED] / usual)
        return np.where(factors > _UNUSUAL, log_shares + _POWER * np.log(factors), -np.inf).max(axis=0)


def _peaks(weights: np.ndarray) -> list[State]:
    """The states whose weight is above 1 and above their neighbours', weightiest first. `weights` are logarithms."""
    levels, nodes = np.nonzero(weights > 0)
    if not len(levels):
        return []
    plane = np.pad(weights, _PEAK_LEVELS, constant_values=-np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(plane, (2 * _PEAK_LEVELS + 1,) * 2)
    is_peak = weights[levels, nodes] >= windows[levels, nodes].max(axis=(1, 2))
    return sorted(zip(levels[is_peak].tolist(), nodes[is_peak].tolist(), strict=True), key=lambda peak: -weights[peak])


def _distinct_peaks(peaks: list[State], ahead: np.ndarray, steady: list[State], chain: Chain) -> list[State]:
    """The peaks that are more than the way to a weightier one. `ahead` has each state's time and arrivals."""
    distinct, peaks = peaks[:1], peaks[1:]
    while peaks and len(distinct) < _MOST_PEAKS:
        chances = _lives_until(steady + distinct, chain, []).reaches[len(steady) :]
        there = np.array([ahead[:, *peak] for peak in distinct])
        peaks = [peak for peak in peaks if not (chances[:, *peak] @ there > _BOUND_FOR * ahead[:, *peak]).any()]
        distinct, peaks = distinct + peaks[:1], peaks[1:]
    return distinct


def _fate(chain: Chain, lives: Stopped, state: State, is_steady: bool) -> tuple[str, str]:
    """The kind of the hazard at a state, and what a compartment does there."""
    a, b = chain.sites(state)
    # The flows are averaged over A, which changes far faster than a large B does.
    _, node = state
    flows = chain.event_rates[..., node] @ lives.spent[:, node]
    leaves_large = lives.ahead[FINAL_SIZE][state] > _STOPPED * chain.sizes[state]
    if not is_steady and leaves_large and _STOPPED * b > a and flows[BUDDING] < (1 - _BALANCED) * flows[MATURATION]:
        has_stopped = flows[BUDDING] < _STOPPED * flows[MATURATION]
        return RUNAWAY, f"{'stops budding' if has_stopped else 'buds less than it takes in,'} and keeps growing"
    where = f"size {about(chain.sizes[state])} and φ = {round(b / (a + b), 2):g}"
    rate_per_site = chain.event_rates[MATURATION] / chain.a
    if rate_per_site[state] < _STOPPED * rate_per_site[chain.birth]:
        return SLOW_TRAP, f"nearly stops maturing, and is trapped at about {where}"
    if is_steady:
        return SECOND_STATE, f"settles at a second steady state, at about {where}"
    return EXCURSION, f"lingers at about {where}"


def _entrance(chain: Chain, lives: Stopped, is_inside: np.ndarray, state: State) -> tuple[str, np.ndarray]:
    """Where most compartments enter the states that are bound for the hazard at `state`: in words, and as A and B."""
    entries = chain.inflow(lives.spent * ~is_inside) * is_inside
    if is_inside[chain.birth] or not entries.any():
        return "", np.array(chain.sites(chain.birth))
    a, b = sites = np.array([(counts * (entries / entries.sum())).sum() for counts in (chain.a, chain.b)])
    size = sites.sum() / chain.laws.nv
    if size < _NEWBORN_SIZE:
        return "", sites
    usual_size = np.exp(np.average(np.log(chain.sizes), weights=lives.spent * ~is_inside))
    if usual_size < size <= chain.sizes[state]:
        return f"that passes size {about(round(size))}", sites
    return f"that reaches A = {about(round(a))} and B = {about(round(b))}", sites


def _survey_on(chain: Chain, steady_sites: tuple[tuple[float, float], ...]) -> Survey:
    steady = list(dict.fromkeys(chain.nearest(a, b) for a, b in steady_sites))
    lives = _lives_until(steady, chain, [chain.birth, *steady])
    ahead = np.maximum(lives.ahead[_WEIGHED], _TINY)
    peaks = [peak for peak in _peaks(_log_weights(chain, lives, steady)) if peak not in steady]

    # A compartment may pass through one steady state on its way to another.
    chances = lives.reaches[:, *chain.birth] + [state == chain.birth for state in steady]
    is_reached = (
        chances + sum(lives.reaches[:, *state] for state, chance in zip(steady, chances, strict=True) if chance) > 0
    )
    homes = [steady[place] for place in np.argsort(-chances) if is_reached[place]]
    centres = _distinct_peaks(peaks, ahead, steady, chain) + homes[1:]
    if not centres:
        return Survey([], chain, homes)

    until_centres = _lives_until(centres + homes[:1], chain, [chain.birth])
    hazards = []
    for state, closeness in zip(centres, until_centres.reaches.copy(), strict=False):
        is_steady = state in steady
        if not is_steady:
            closeness = np.minimum(closeness / _BOUND_FOR, (ahead / ahead[:, *state, None, None]).max(axis=0))
        closeness[state] = 1.0
        edge = level_curve(chain.a[:, 0], chain.b[0], closeness, 0.5)
        kind, fate = _fate(chain, lives, state, is_steady)
        entrance, entrance_sites = _entrance(chain, until_centres, closeness > 0.5, state)
        hazards.append(Hazard(kind, *chain.sites(state), entrance, fate, is_steady, entrance_sites, edge))
    return Survey(hazards, chain, homes)


@functools.lru_cache(maxsize=16)
def _survey(laws: Laws, steady_sites: tuple[tuple[float, float], ...]) -> Survey:
    found = _survey_on(graded_chain(*_EXACT_COUNTS, laws), steady_sites)
    if any(hazard.kind == EXCURSION or hazard.a > MOST_IMMATURE * laws.nv for hazard in found.hazards):
        return _survey_on(graded_chain(*_COUNTS_TO_CONFIRM, laws), steady_sites)
    return found


def survey(model: Model, control: Control) -> Survey:
    """The survey of a model with written laws. It takes maturation as one step."""
    load_sweep(control)
    return _survey(laws_of(model), tuple(stable_sites(model)))


def hazards_of(model: Model, control: Control) -> list[Hazard]:
    return survey(model, control).hazards if has_formulas(model) and model.j else []
