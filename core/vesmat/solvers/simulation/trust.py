"""Whether a plain ensemble's error bars can be trusted, though it may have missed survivors too rare to sample.

A kind of run that is rarer than about 3 in n may be absent from an ensemble of n. So the ensemble is trusted only if
adding one such survivor would hardly change it: the time and the vesicles that the survivor has left (its `Life`) must
be a small part of the standard errors of their sums over all runs. The *excess* is that life divided by the longest
life that the errors allow. The ensemble is trusted if the excess is at most 1.

The worst case is a life from the steady state, which is cheap to find. If that is too long, the survivors themselves
are followed, to see whether they get there. The verdict depends on the model, the seed and the runs that were made, and
not on how those were asked for.
"""

import math

from vesmat.errors import OutOfRange
from vesmat.model import Model
from vesmat.solvers.effort import Effort
from vesmat.solvers.gillespie.orders import Work
from vesmat.solvers.gillespie.rng import derived_key, stream_key
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.simulation.cargo import CargoTally
from vesmat.solvers.simulation.tally import Tally
from vesmat.solvers.steady_state import SETTLING_RELAXATIONS, relaxation_events
from vesmat.solvers.survivors import ENDLESS, Life, Population, Spent, cargo_held, life_from_steady_state

# The rule of three: with 95 % confidence, what none of n runs did has a chance below 3/n.
_RULE_OF_THREE = 3
# A life may be a third of a sum's standard error. Three unseen survivors then shift the mean by at most one error.
_SAFETY_FACTOR = 3
# A sum of n exponential lives has a standard error of √n mean lives. A small ensemble could never meet the safety
# factor, so the factor is lowered to this share of √n.
_SHARE_OF_USUAL_SCATTER = 0.25
# Survivors so rare that nearly every ensemble lacks them are a bias, not a risk, and count this many times as much.
_BIAS_WEIGHT = 3
# The survivors are followed until those left could add no more than this share of what is allowed.
_NEGLIGIBLE = 0.1
# They are followed in four sets of lanes, or in one if settling takes more events than this.
_LONG_SETTLING = 1e5


def _safety_factor(tally: Tally) -> float:
    return min(_SAFETY_FACTOR, _SHARE_OF_USUAL_SCATTER * math.sqrt(tally.runs))


def _allowed_life(tally: Tally) -> Life:
    """The most that an unseen survivor may have ahead of it."""
    safety_factor = _safety_factor(tally)
    time_error, vesicles_error = tally.robust_errors_of_sums()
    return Life(time_error / safety_factor, vesicles_error / safety_factor)


def _excess(life: Life | Spent, allowed: Life) -> float:
    return max(life.time / allowed.time, life.vesicles / allowed.vesicles)


class SurvivorCheck:
    """Judges one model's ensemble as it grows."""

    def __init__(self, model: Model, effort: Effort, control: Control) -> None:
        self._model = model
        self._seed = effort.seed or 0
        self._followed_events = effort.followed_events
        self._control = control
        self._steady_life = ENDLESS
        self._steady_life_is_final = False
        self._longest_run = -1.0

    def _allowed(self, tally: Tally, cargo: CargoTally | None) -> Life:
        """Where cargo is followed, a survivor's time counts once for each unit of large cargo that it holds."""
        allowed = _allowed_life(tally)
        if cargo is None or self._steady_life == ENDLESS:
            return allowed
        time_for_cargo = cargo.robust_error() / _safety_factor(tally) / cargo_held(self._model, self._steady_life)
        return allowed._replace(time=min(allowed.time, time_for_cargo))

    def worst_case_excess(self, tally: Tally, cargo: CargoTally | None) -> Work[float]:
        """The excess of a survivor that has reached the steady state."""
        if not self._steady_life_is_final and tally.longest_run != self._longest_run:
            self._longest_run = tally.longest_run
            probing = life_from_steady_state(self._model, self._seed, self._longest_run, self._followed_events)
            self._steady_life, self._steady_life_is_final = yield from probing
        return _excess(self._steady_life, self._allowed(tally, cargo))

    def provisional_excess(self, tally: Tally) -> Work[float]:
        """As `worst_case_excess`, for an ensemble that is still growing. It makes the probes only once."""
        if self._longest_run < 0:
            return (yield from self.worst_case_excess(tally, None))
        return _excess(self._steady_life, _allowed_life(tally))

    def measured_excess(self, tally: Tally, cargo: CargoTally | None) -> float:
        """The excess of the unseen survivors as they really are. Call it after `worst_case_excess`."""
        if self._steady_life == ENDLESS:
            return math.inf
        allowed = self._allowed(tally, cargo)
        worst_case = _excess(self._steady_life, allowed)
        unseen_share = _RULE_OF_THREE / tally.runs
        settling = SETTLING_RELAXATIONS * relaxation_events(self._model)
        until = min(settling, self._followed_events)
        key = derived_key(stream_key(self._model, self._seed), "scrutiny")
        try:
            survivors = Population(self._model, key, 4 if settling < _LONG_SETTLING else 1, self._control)
            # Follow the survivors until they are rare enough for the runs to have missed them.
            survivors.follow(until, math.log(unseen_share))
            missed_weight = math.exp(survivors.log_weight)
            # Then go on until they are too rare to matter, even with the longest life ahead of them.
            spent = survivors.follow(until, math.log(unseen_share * _NEGLIGIBLE / _BIAS_WEIGHT / worst_case))
        except OutOfRange:
            return worst_case
        excess_while_followed = missed_weight * _excess(spent, allowed)
        excess_afterwards = _BIAS_WEIGHT * math.exp(survivors.log_weight) * worst_case
        return min((excess_while_followed + excess_afterwards) / max(missed_weight, unseen_share), worst_case)
