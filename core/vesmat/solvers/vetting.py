"""Holding a result for written laws against the survey of those laws, which knows places that no sample has seen.

Simulation and splitting allow for survivors at a steady state. Where the survey finds a hazard, their means stand only
if the exact solver shows that compartments too rare to sample add next to nothing. A lower bound on η stands only as
far as no hazard or steady state has a lower η of its own. Any other result is *doubtful*: its η could lie on either
side.

The survey and the solver take maturation as one step. With several steps they are a guide, and get a wide margin.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.errors import OutOfRange
from vesmat.model import Model, has_formulas, held_pair, laws_of
from vesmat.model.equilibria import is_stable, sites_at
from vesmat.model.parameters import STEADY
from vesmat.reporting.numbers import number, with_error
from vesmat.solvers.bounds import CLEAR_ETA, LN10, lower_bound_factor, lower_bounds
from vesmat.solvers.effort import Accuracy, Budget
from vesmat.solvers.exact import solver
from vesmat.solvers.exact.chain import ARRIVALS, FINAL_SIZE, TIME, VESICLES
from vesmat.solvers.exact.rarity import culprit, with_typical_life
from vesmat.solvers.exact.solution import Solution
from vesmat.solvers.exact.survey import survey
from vesmat.solvers.portrait import RUNAWAY, about
from vesmat.solvers.result import Result, Stays, is_sampled, stated, with_note
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.lazy import lazy

# The warning for a size and ratio that name a state in which compartments do not live.


# Two states are far apart if their counts differ by this factor. A first swing under named laws stays well within it.
_FAR = 5
# Noise alone spreads a compartment over this many vesicles, so it is added to each count before they are compared.
_NOISE = 2


def _is_far(one: float, other: float) -> bool:
    return abs(math.log((one + _NOISE) / (other + _NOISE))) > math.log(_FAR)


def _objection(result: Result, size: float, ratio: float, control: Control) -> str:
    model = result.model
    a, b = sites_at(size, ratio, model.nv)
    if not is_stable(a, b, laws_of(model)):
        return "is unstable, so no compartment stays in it"
    if not has_formulas(model):
        return ""
    if result.n_mat > size and _is_far(result.n_mat, size) and math.isnan(result.tau_typical):
        return f"is far from where lives are spent, since compartments mature at a size of {about(result.n_mat)}"

    found = survey(model, control)
    if len(found.homes) > 1:
        home_a, home_b = (count / model.nv for count in found.chain.sites(found.homes[0]))
        if _is_far(home_a, a / model.nv) or _is_far(home_b, b / model.nv):
            return f"is not the one that compartments first settle in, which has size {about(home_a + home_b)}"
    return ""


def with_naming_note(result: Result, control: Control) -> Result:
    model = result.model
    if held_pair(model) != STEADY or not (model.size and model.ratio):
        return result
    objection = _objection(result, model.size, model.ratio, control)
    if not objection:
        return result
    return with_note(
        result,
        f"the steady state of size {number(model.size)} and ratio {number(model.ratio)} {objection}. It needs "
        f"J = {number(model.j)} and K = {number(model.k)}: give those rates instead of size and ratio",
    )


# To judge a sample, the exact solution need only be this near the truth. It is refined as far as the first if it can
# be.
_TOLERANCE = 0.01
_ROUGHEST = 0.5
# Errors allow for a compartment that has this share of the standard error of a sum ahead of it, or this many mean
# lives.
# What those with more ahead add to a mean must be within the same share of the mean's error.
_SHARE_OF_ERROR = 0.5
_ORDINARY_LIVES = 5
# A hazard may weigh this many times as much with several steps as with one.
_MARGIN_FOR_STEPS = 1000
# The spread of lifetimes is left out if compartments too rare to sample make this share of their mean square.
_SHARE_OF_SPREAD = 0.05
# A runaway takes over a million events to reach this size. It never settles, so splitting cannot shorten that.
_HUGE_SIZE = 5e5
# An estimate this many standard errors from the exact value is wrong, and not just unlucky.
_CONTRADICTION = 3.5
_UNFOLLOWED = "They were not followed to their end"


def contradicts_exact_solver(split: Result, control: Control) -> bool:
    """Whether the exact solver rules out an estimate by splitting."""
    model = split.model
    if split.status != "ok":
        return False
    try:
        exact = solver.solve(model, control, Budget(), Accuracy(_TOLERANCE / 10))
    except OutOfRange:
        return False
    for name in ("tau", "n_ves", "n_mat"):
        estimate, error, truth = getattr(split, name), getattr(split, f"{name}_se"), getattr(exact, name)
        # The errors of splitting are symmetric on a logarithmic scale.
        allowed = _CONTRADICTION * error / (estimate or math.inf) + exact.truncation_error
        if estimate and error and truth and abs(math.log(estimate / truth)) > allowed:
            return True
    return False


class Vetting:
    """Judges the results for one model that has written laws."""

    def __init__(self, model: Model, control: Control, budget: Budget) -> None:
        self._budget = budget
        self._model = model
        self._control = control
        self._survey = survey(model, control)
        self.hazards = self._survey.hazards

    @lazy
    def _solution(self) -> Solution | None:
        try:
            found = solver.solution_of(
                self._model, self._control, self._budget, Accuracy(_TOLERANCE), roughest=_ROUGHEST
            )
        except OutOfRange:
            return None
        return found.solution

    @property
    def is_beyond_sampling(self) -> bool:
        """Whether no estimate from a sample could be accepted, so that only a bound is worth working for."""
        if not self.hazards:
            return False
        if self._solution is None:
            return True
        is_huge = self._solution.chain.sizes > _HUGE_SIZE
        has_runaway = any(hazard.kind == RUNAWAY for hazard in self.hazards)
        return has_runaway and self._solution.shares[FINAL_SIZE, is_huge].sum() > 0.5

    def _unsampled(self, solution: Solution, result: Result, column: int, error: float) -> np.ndarray:
        """For each state: whether more lies ahead of it than the error of the result's mean allows for."""
        sampled_mean = {TIME: result.tau * self._model.km, VESICLES: result.n_ves, FINAL_SIZE: result.n_mat}[column]
        allowed = np.fmax(_SHARE_OF_ERROR * error * result.runs, _ORDINARY_LIVES * sampled_mean)
        return solution.ahead[column] > allowed

    def _misses_nothing(self, solution: Solution, result: Result) -> bool:
        margin = 1 if self._model.steps == 1 else _MARGIN_FOR_STEPS
        errors = {TIME: result.tau_se * self._model.km, VESICLES: result.n_ves_se, FINAL_SIZE: result.n_mat_se}
        for column, error in errors.items():
            unsampled = self._unsampled(solution, result, column, error)
            missed = solution.shares[column, unsampled].sum() * solution.means[column]
            # One run has no error, and says no more than the order of magnitude.
            if margin * missed > _SHARE_OF_ERROR * (solution.means[column] if math.isnan(error) else error):
                return False
        if result.stays is None:
            return True
        # Cargo counts a life by the square of its length.
        missed_share = self._share_of_square(solution, result, ARRIVALS)
        return margin * missed_share <= _SHARE_OF_ERROR * result.stays.large_se / result.stays.large

    def _share_of_square(self, solution: Solution, result: Result, column: int) -> float:
        """The share that unsampled states have of the mean product of a column's sum and the lifetime."""
        products = solution.shares[column] * solution.ahead[TIME]
        unsampled = self._unsampled(solution, result, TIME, result.tau_se * self._model.km)
        return float(products[unsampled].sum() / products.sum())

    def _note(self, finding: str) -> str:
        """Name the hazard, say what the sample shows of it, and give a remedy that would not miss it too."""
        cause = "compartments grow toward a steady state at which they bud less"
        if self.hazards:
            cause = str(culprit(self._solution, self.hazards) if self._solution else self.hazards[0])
        remedy = "change the laws where that happens, since no method can follow them"
        if self._model.steps != 1:
            remedy = "try steps = 1, for which the exact solver may follow them"
        elif not self.hazards or self._solution:
            remedy = "use method exact"
        return f"{cause}, and such lives may rule the means. {finding}: {remedy}"

    def _doubtful(self, result: Result, finding: str) -> Result:
        """Drop η from a result whose τ and ⟨N_ves⟩ are lower bounds."""
        stays = result.stays and Stays(*[math.nan] * len(Stays._fields))
        return replace(result, status="doubtful", eta=math.nan, stays=stays, note=self._note(finding))

    def _vet_bound(self, result: Result) -> Result:
        least_eta = self._survey.least_eta()
        if least_eta < result.eta and least_eta <= 0.5:
            return self._doubtful(result, _UNFOLLOWED)
        result = replace(result, eta=min(result.eta, least_eta))
        needs_reason = self.hazards and result.eta < CLEAR_ETA
        return replace(result, note=self._note(_UNFOLLOWED)) if needs_reason else result

    def _vet_estimate(self, result: Result) -> Result:
        solution = self._solution
        # Splitting can find what a plain sample of its size would miss. With one step it was held against the solver.
        was_checked = result.method == "splitting" and self._model.steps == 1 and not result.stays
        if solution and (was_checked or self._misses_nothing(solution, result)):
            if self._share_of_square(solution, result, TIME) > _SHARE_OF_SPREAD:
                result = replace(result, t_mat_sd=math.nan)
            if self._model.steps != 1:
                return result
            return with_typical_life(result, solution, self.hazards, self._control)

        log_tau = result.log10_tau * LN10 + math.log(lower_bound_factor(result.log10_tau_se * LN10, result.runs))
        n_ves = result.n_ves and result.n_ves * lower_bound_factor(result.n_ves_se / result.n_ves, result.runs)
        unknown: dict[str, Any] = dict.fromkeys(("n_mat", "t_mat_sd", "eta_no_direct", "eta_no_unit"), math.nan)
        bound = replace(result, **unknown, **lower_bounds(0.0, log_tau, n_ves))
        if solution and self._model.steps == 1:
            bound = with_typical_life(bound, solution, self.hazards, self._control)
        eta = with_error(result.eta, result.eta_se)
        tau = stated(result, "tau").removeprefix("= ")
        return self._doubtful(
            bound, f"The sample has too few of them, and its own η of {eta} and τ of {tau} may be far off"
        )

    def vetted(self, result: Result) -> Result:
        if result.status == "censored":
            return self._vet_bound(result)
        if result.status == "ok" and self.hazards and is_sampled(result):
            return self._vet_estimate(result)
        return result
