"""Whether a plain ensemble's error bars can be trusted, though it may have missed survivors too rare to sample.

Runs rarer than about 3 in n may be absent from an ensemble of n. So it is trusted only if one more of them would hardly
show: the scatter of its sums must be several times what such a survivor has yet to spend. The three longest runs are
left out of that scatter, so that no error bar rests on them.

A life from the core is the most that a survivor can have ahead, and is cheap to find. Where that is too much, the
survivors themselves are followed, to see whether they get there. The verdict depends on the model, the seed and the
runs made, not on how those were asked for.
"""

import math

from vesmat.engines.control import Control
from vesmat.engines.simulation.core import ENDLESS, SETTLING_RELAXATIONS, Life, life_from_core, relaxation_events
from vesmat.engines.simulation.generator import side_key, stream_key
from vesmat.engines.simulation.orders import Work
from vesmat.engines.simulation.survivors import Population
from vesmat.engines.simulation.tally import Tally
from vesmat.errors import OutOfRange
from vesmat.model import Model

# With 95 % confidence, what no run did has a chance below this many in n.
_UNSEEN = 3
# Three unseen survivors then shift a mean by at most one standard error. It takes about 17 seen ones to pass alone.
_SAFETY = 3
# Where all lives are alike, the scatter is √n lives. A few runs pass if they show this share of that.
_ALIKE = 0.25
# Survivors rare enough to be missing from nearly every ensemble are a bias, not a risk, so they count for more.
_BIAS_WEIGHT = 3
# Following stops when those left could add no more than this share of what is allowed.
_NEGLIGIBLE = 0.1
# Four sets of lanes, or one where settling takes more events than this. Past the limit the answer is no.
_MANY_EVENTS, _MOST_EVENTS = 1e5, 1e7


class Scrutiny:
    """Judges one model's ensemble as it grows."""

    def __init__(self, model: Model, seed: int, control: Control) -> None:
        self._model, self._seed, self._control = model, seed, control
        self._life, self._final, self._longest = ENDLESS, False, -1.0

    @staticmethod
    def _allowed(tally: Tally) -> Life:
        """The most that a survivor may have ahead of it."""
        safety = min(_SAFETY, _ALIKE * math.sqrt(tally.runs))
        return Life(*(scatter / safety for scatter in tally.robust_scatter()))

    def excess_from_core(self, tally: Tally) -> Work[float]:
        """How many times too long a life from the core is. The ensemble is trusted if that is at most 1."""
        if not self._final and tally.longest_run != self._longest:
            self._longest = tally.longest_run
            self._life, self._final = yield from life_from_core(self._model, self._seed, self._longest)
        return max(ahead / allowed for ahead, allowed in zip(self._life, self._allowed(tally), strict=True))

    def excess_of_survivors(self, tally: Tally) -> float:
        """The same for the survivors that the ensemble may lack, as they really are. It follows `excess_from_core`."""
        life, allowed, settling = (
            self._life,
            self._allowed(tally),
            SETTLING_RELAXATIONS * relaxation_events(self._model),
        )
        if life == ENDLESS:
            return math.inf
        from_core, rare = max(life.time / allowed.time, life.vesicles / allowed.vesicles), _UNSEEN / tally.runs
        key, until = side_key(stream_key(self._model, self._seed), "scrutiny"), min(settling, _MOST_EVENTS)
        try:
            survivors = Population(self._model, key, 4 if settling < _MANY_EVENTS else 1, self._control)
            survivors.follow(until, math.log(rare))
            first = math.exp(survivors.log_weight)
            spent = survivors.follow(until, math.log(rare * _NEGLIGIBLE / _BIAS_WEIGHT / from_core))
        except OutOfRange:
            return from_core
        on_the_way = first * max(spent.time / allowed.time, spent.vesicles / allowed.vesicles)
        beyond = _BIAS_WEIGHT * math.exp(survivors.log_weight) * from_core
        return min((on_the_way + beyond) / max(first, rare), from_core)
