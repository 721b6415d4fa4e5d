"""How much of the means is owed to a few compartments, and what life is like for the rest."""

from dataclasses import replace

import numpy as np

from vesmat.reporting.numbers import number
from vesmat.solvers.exact.chain import ARRIVALS, FINAL_SIZE, TIME, VESICLES, stopped_lives
from vesmat.solvers.exact.solution import Solution
from vesmat.solvers.portrait import RUNAWAY, Hazard, about
from vesmat.solvers.result import Result, with_note
from vesmat.solvers.runtime.control import Control

# Compartments are rare if at most one in this many is like them, and are reported if they hold this share of a mean.
_RARE = 10
_NOTABLE_SHARE = 0.1
_WEIGHED = [TIME, ARRIVALS]


def culprit(solution: Solution, hazards: list[Hazard]) -> Hazard:
    """The hazard nearest to where the longest lives are spent."""
    weights = np.max([solution.shares[total] * solution.ahead[total] / solution.means[total] for total in _WEIGHED], 0)
    centre = np.log1p(solution.chain.sites(divmod(int(weights.argmax()), weights.shape[1])))
    return min(hazards, key=lambda hazard: np.abs(np.log1p([hazard.a, hazard.b]) - centre).sum())


def _percent(share: float) -> str:
    return "over 99 %" if share > 0.99 else f"{100 * max(share, 0):.0f} %"


def with_typical_life(result: Result, solution: Solution, hazards: list[Hazard], control: Control) -> Result:
    """Add to a result what its hazards mean for it, if they matter.

    A moment picked at random from all lives has on average some long time ahead of it. The *long-lived* compartments
    are those that ever have half of that ahead, in time or in arrivals. The others are *typical*.
    """
    chain = solution.chain
    hazard = culprit(solution, hazards)
    ahead = solution.ahead[_WEIGHED]
    long_life = (solution.shares[_WEIGHED] * ahead).sum(axis=(1, 2))
    is_skewed = long_life > _RARE * solution.means[_WEIGHED]
    if not is_skewed.any():
        is_usual = hazard.kind == RUNAWAY and solution.means[FINAL_SIZE] > _NOTABLE_SHARE * hazard.b / chain.laws.nv
        return with_note(result, str(hazard) if is_usual else "")

    is_long_lived = (ahead > long_life[:, None, None] / 2)[is_skewed].any(axis=0)
    lives = stopped_lives(chain, [1.0 * is_long_lived], chain.only(chain.birth), control)
    typical_share, long_share = lives.matures[chain.birth], lives.reaches[0][chain.birth]
    ending_size = (lives.spent * chain.rewards[FINAL_SIZE]).sum()
    sums = (lives.spent * lives.matures * chain.rewards).sum(axis=(1, 2))
    share_of_time = 1 - sums[TIME] / solution.means[TIME]
    share_of_membrane = 1 - (sums[ARRIVALS] + typical_share) / (solution.means[ARRIVALS] + 1)
    greater_share = max(share_of_time, share_of_membrane)
    if greater_share < _NOTABLE_SHARE:
        return result
    tau = float(sums[TIME] / typical_share / result.model.km)
    note = (
        f"rare compartments {'rule' if greater_share > 0.5 else 'weigh on'} these means: {hazard}. "
        f"About 1 in {about(1 / long_share)} lives so long, and those make {_percent(share_of_time)} "
        f"of τ and carry {_percent(share_of_membrane)} of the membrane. The typical compartment lives "
        f"{number(tau, 3)}, with η = {number(sums[VESICLES] / (sums[VESICLES] + ending_size), 3)}"
    )
    return with_note(replace(result, tau_typical=tau), note)
