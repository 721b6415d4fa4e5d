"""Three ways to draw the places of a steady population, and the choice among them. Times are in units of 1/km.

A *draw* gives each place a state to start from and a time at which to start, so that at time 0 the places are steady.
"""

import contextlib
import math
from abc import ABC, abstractmethod

import numpy as np

from vesmat.errors import InputError, OutOfRange
from vesmat.model import Model, grows_for_ever, has_formulas, laws_of
from vesmat.model.soundness import require_sound
from vesmat.reporting.numbers import SAMPLED, Amount
from vesmat.solvers.choice import evaluate
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.effort import Accuracy, Budget, Purpose, effort_for
from vesmat.solvers.exact.chain import SIZE_TIME, TIME
from vesmat.solvers.exact.solution import Solution
from vesmat.solvers.exact.solver import solution_of
from vesmat.solvers.exact.survey import hazards_of
from vesmat.solvers.gillespie.dispatch import fill
from vesmat.solvers.gillespie.keys import derived_key, stream_key
from vesmat.solvers.gillespie.orders import END_A, END_B, END_EVENTS, END_TIME, END_VESICLES, Order, RunSpec
from vesmat.solvers.gillespie.scalar import birth_rate
from vesmat.solvers.mean_field import steady_states
from vesmat.solvers.portrait import RUNAWAY
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Settings
from vesmat.solvers.steady_state import SETTLING_RELAXATIONS, relaxation_events, stable_sites

GROUPS = 64
"""Places fall into so many independent groups, whose scatter gives the standard errors."""
MOST_EVENTS = 2e7
"""In one place. The fewest places that give error bars would then take minutes."""

# A first look at how long lives are. Up to this mean, whole lives are the cheapest way as well as the plainest.
_TRIAL_RUNS, _TRIAL_EVENTS, _SHORT_LIFE_EVENTS = 64, 1e5, 3000
# What a check on the lives may spend: a tenth of a second.
_CHECK_EVENTS = 3e7
# Lives whose standard deviation is over so many τ make a population that rests on few of them.
_WIDEST_SPREAD = 4
# If τ is so many relaxation times, under 1 % of the places hold a compartment that has not settled.
_SETTLED_FROM = 300
# With fewer survivors than this, the length of their lives is too uncertain to give ages.
_FEWEST_SURVIVORS = 30
# The error that the exact solution may have, and the scatter of sizes, over their mean, that a sample can cope with.
_EXACT_ERROR, _WIDEST_SIZES = 1e-3, 10
_MOST_LIVES_AT_ONCE = 2**18
# An empty place has a random stream that no life has.
_EMPTY_STREAMS = 2**50


def ratio_of_sums(top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With its standard error, by the delta method. The first axis is over the groups."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = top.sum(axis=0) / bottom.sum(axis=0)
        return ratio, (top - ratio * bottom).std(axis=0, ddof=1) * math.sqrt(GROUPS) / bottom.sum(axis=0)


class Source(ABC):
    name: str
    timescale: float
    """About how long the population takes to recover from a change."""
    age_error = 0.0
    """A relative error that all ages share."""

    def __init__(self, model: Model, seed: int, result: Result, control: Control) -> None:
        self.model, self.result, self.control = model, result, control
        self.key = stream_key(model, seed)
        self.random = np.random.default_rng(int(derived_key(self.key, "places")))
        self.wait_for_birth = 1 / birth_rate(laws_of(model))
        self.tau = result.tau * model.km
        self.drawn = 0

    @abstractmethod
    def draw(self, count: int) -> np.ndarray:
        """The `starts` of so many more places. A place's group is its stream's number modulo GROUPS."""

    def known(self) -> dict[str, Amount]:
        """The steady means that are known better than the places tell."""
        result = self.result
        if result.status != "ok" or not math.isfinite(self.tau):
            return {}
        error = max(result.tau_se / result.tau, _EXACT_ERROR)
        empty = self.wait_for_birth / (self.tau + self.wait_for_birth)
        whole, budded = (count * empty / self.wait_for_birth for count in (result.n_mat, result.n_ves))
        known = {
            "occupied": Amount(1 - empty, error * empty),
            "compartment_flux": Amount(whole, whole * math.hypot(error, result.n_mat_se / result.n_mat)),
        }
        return known if result.method in SAMPLED else known | {"vesicle_flux": Amount(budded, error * budded)}

    def _streams(self, count: int) -> np.ndarray:
        self.drawn += count
        return np.arange(self.drawn - count, self.drawn)


def _ends(model: Model, key: np.uint64, runs: range, max_events: float, control: Control) -> np.ndarray:
    spec = RunSpec(float(model.nv), 0.0, float(model.steps), float(math.ceil(max_events)))
    return fill([Order(key, laws_of(model), spec, runs)], control)[0]


class WholeLives(Source):
    """Each life, with the wait after it, is looked at at even intervals from a random phase, and each look is a place.

    So a life is seen in proportion to its length, and there is no start-up that could leave lives in step. The lanes
    find the lengths, and a place then repeats its life's stream from birth.
    """

    name = "lives"

    def __init__(self, model: Model, seed: int, result: Result, control: Control) -> None:
        super().__init__(model, seed, result, control)
        self.timescale = self.tau + self.wait_for_birth
        # The life that a random moment falls in is then looked at about once.
        self._lives_a_place = 1 + min(result.t_mat_sd * model.km / self.timescale, _WIDEST_SPREAD) ** 2
        self._sums = np.zeros((4, GROUPS))

    def _looks(self, lives: int) -> np.ndarray:
        streams = self._streams(lives)
        ends = _ends(self.model, self.key, range(streams[0], self.drawn), 10 * MOST_EVENTS, self.control)
        if ends[:, END_A].any() or np.isnan(ends[:, END_TIME]).any():
            raise _refusal(self.model, "a few compartments live too long to simulate")
        life = ends[:, END_TIME]
        cycle = life + self.random.exponential(self.wait_for_birth, lives)
        totals = (cycle, life, ends[:, END_VESICLES], ends[:, END_B] / self.model.nv)
        self._sums += [np.bincount(streams % GROUPS, total, GROUPS) for total in totals]

        interval = self._lives_a_place * self.timescale
        phase = self.random.random(lives)
        looks = np.ceil(cycle / interval - phase).astype(int)
        seen = np.repeat(np.arange(lives), looks)
        age = interval * (phase[seen] + np.arange(len(seen)) - (np.cumsum(looks) - looks)[seen])
        is_there = age < life[seen]
        born = -age * is_there
        return np.column_stack(
            [streams[seen] + _EMPTY_STREAMS * ~is_there, self.model.nv * is_there, 0 * age, born, born]
        )

    def draw(self, count: int) -> np.ndarray:
        parts: list[np.ndarray] = []
        while (missing := count - sum(map(len, parts))) > 0:
            parts.append(self._looks(min(math.ceil(missing * self._lives_a_place) + GROUPS, _MOST_LIVES_AT_ONCE)))
        return np.concatenate(parts)[:count]

    def known(self) -> dict[str, Amount]:
        cycles, *totals = self._sums
        names = ("occupied", "vesicle_flux", "compartment_flux")
        means, errors = ratio_of_sums(np.transpose(totals), cycles[:, None])
        return dict(zip(names, map(Amount, means, errors), strict=True))


class Settled(Source):
    """Lives too long to simulate are spent about the steady state. So places start there, and are left to relax."""

    name = "settled"

    def __init__(self, model: Model, seed: int, result: Result, control: Control, relaxation: float) -> None:
        super().__init__(model, seed, result, control)
        self.timescale = 2 * relaxation
        (state,) = steady_states(model)
        self._sites = max(round(state.a), 1), round(state.b)
        # A settled compartment ends at a constant rate, so its age is exponential. The mean is longer than τ, which
        # also counts the lives that never settle.
        settling = SETTLING_RELAXATIONS * relaxation_events(model)
        runs = range(max(round(_CHECK_EVENTS / settling), _TRIAL_RUNS))[:10_000]
        ends = _ends(model, derived_key(self.key, "settling"), runs, settling, control)
        survivors = ends[ends[:, END_A] > 0]
        self._mean_age = math.nan
        if result.status == "ok" and math.isfinite(self.tau) and len(survivors) >= _FEWEST_SURVIVORS:
            share = len(survivors) / len(runs)
            self._mean_age = self.tau / share - survivors[:, END_TIME].mean()
            self.age_error = math.hypot(math.sqrt((1 - share) / len(survivors)), result.tau_se / result.tau)

    def draw(self, count: int) -> np.ndarray:
        # The start-up varies in length, so that no oscillation is left in step.
        start = -SETTLING_RELAXATIONS * self.timescale * self.random.uniform(0.75, 1.5, count)
        born = start - self._mean_age * self.random.standard_exponential(count)
        return np.column_stack([self._streams(count), np.tile(self._sites, (count, 1)), start, born])


def _can_be_sampled(solution: Solution, mean_size: float) -> bool:
    """Between sparse nodes a time may be negative. That must not matter, and nor must sizes too rare for a sample."""
    with np.errstate(all="ignore"):
        shares = np.maximum(solution.spent, 0) / solution.spent.sum()
        total, mean, square = ((shares * (solution.chain.sizes / mean_size) ** power).sum() for power in range(3))
    return bool(abs(total - 1) + abs(mean - 1) < 5 * _EXACT_ERROR and square < _WIDEST_SIZES**2)


class Solved(Source):
    """States are drawn by the exact mean time that a life spends in each. Of their ages only the mean is known."""

    name = "exact"

    def __init__(self, model: Model, seed: int, result: Result, control: Control) -> None:
        super().__init__(model, seed, result, control)
        refined = solution_of(model, control, Budget(), Accuracy(_EXACT_ERROR))
        solution = refined.solution
        log_tau = solution.log_means[TIME]
        size = math.exp(solution.log_means[SIZE_TIME] - log_tau)
        self._spread = solution.relative_sd if refined.has_spread else math.nan
        # Every count gives a smoother histogram, but sparse nodes may do better where compartments run away.
        if not refined.grid.is_plain and refined.plain_grid.is_within(Budget(), model.nv):
            plain = Solution(refined.plain_grid.chain(laws_of(model)), control)
            solution = plain if _can_be_sampled(plain, size) else solution
        if not _can_be_sampled(solution, size):
            raise OutOfRange("its states cannot be sampled")
        self._states = np.stack(np.broadcast_arrays(solution.chain.a, solution.chain.b), axis=-1).reshape(-1, 2)
        spent = np.maximum(solution.spent.ravel(), 0)
        self._shares = spent / spent.sum()
        self._empty = 1 / (1 + math.exp(min(log_tau, 700)) / self.wait_for_birth)
        self.timescale = min(size * self.wait_for_birth, _SETTLED_FROM)

    def known(self) -> dict[str, Amount]:
        age = self.tau * (1 + self._spread**2) / 2
        return super().known() | {"age": Amount(age, _EXACT_ERROR * age)}

    def draw(self, count: int) -> np.ndarray:
        states = self.random.choice(self._states, count, p=self._shares).round()
        states[self.random.random(count) < self._empty] = 0
        return np.column_stack([self._streams(count), states, np.zeros(count), np.full(count, math.nan)])


def _refusal(model: Model, reason: str) -> OutOfRange:
    remedy = "Change the laws there" if has_formulas(model) else "Try a smaller model"
    return OutOfRange(
        f"no steady population can be drawn for this model: {reason}, and a sample would miss that. "
        f"{remedy}{', or try steps = 1' * (model.steps != 1)}."
    )


def _relaxation_time(model: Model) -> float:
    """It is infinite unless there is just one steady state, and compartments can settle at it."""
    states = steady_states(model)
    if len(states) != 1 or states[0].damping_rate <= 0 or not stable_sites(model):
        return math.inf
    return max(model.km / states[0].damping_rate, 1.0)


def source_for(model: Model, seed: int, control: Control) -> Source:
    """The first way that can be trusted for this model. Raises OutOfRange if none can."""

    def result_of(**settings: float | str) -> Result:
        if not settings and has_closed_form(model):
            settings = {"method": "closed-form"}
        return evaluate(model, effort_for(Settings.parse(seed=seed, **settings), Purpose.REPORT), control)

    require_sound(model)
    if not birth_rate(laws_of(model)) > 0:
        raise InputError("nothing fuses with a newborn, so nothing is born: give j above 0, and change it with at.")
    if grows_for_ever(model):
        raise InputError("with k = 0 and beta above 0 compartments grow for ever, so no population is steady: raise k.")
    hazards = hazards_of(model, control)
    events = _ends(model, stream_key(model, seed), range(_TRIAL_RUNS), _TRIAL_EVENTS, control)[:, END_EVENTS].mean()
    relaxation = math.inf if hazards else _relaxation_time(model)

    def settled() -> Source | None:
        if relaxation < math.inf and (result := result_of()).tau * model.km >= _SETTLED_FROM * relaxation:
            return Settled(model, seed, result, control, relaxation)
        return None

    is_long = events > _SHORT_LIFE_EVENTS
    if is_long and (source := settled()):
        return source
    lives = None
    # This simulation is "ok" only if survivors and hazards that are too rare for it cannot matter to τ and η. A runaway
    # can still rule the mean size.
    if not hazards or (model.steps != 1 and all(hazard.kind != RUNAWAY for hazard in hazards)):
        sampled = result_of(runs=np.clip(round(_CHECK_EVENTS / events), 500, 10_000), max_events=MOST_EVENTS)
        lives = WholeLives(model, seed, sampled, control) if sampled.status == "ok" else None
        if lives and sampled.t_mat_sd < _WIDEST_SPREAD * sampled.tau:
            return lives
    if not is_long and (source := settled()):
        return source
    if model.steps == 1:
        with contextlib.suppress(OutOfRange):
            return Solved(model, seed, result_of(), control)
    if lives:
        return lives
    raise _refusal(model, str(hazards[0]) if hazards else "it rests on very rare or very long lives")
