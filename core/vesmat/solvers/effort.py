"""How hard to work on one model.

What the user asked for (`Settings`) and what the answer is for (`Purpose`) are turned into one `Effort` here. The
engines take their tolerances and budgets from that value. Effort is counted in events, never in seconds, so that a
result does not depend on the machine.
"""

import enum
import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from vesmat.solvers.bounds import CLEAR_ETA
from vesmat.solvers.settings import QUICK_TOL, Settings

FIRST_LOOK_CAP = 20_000
"""Runs of this many events take a millisecond or so together, and show η ≥ 0.9 up to a size of several hundred."""


class Budget(NamedTuple):
    """What the exact solver may spend on one model. By default it is what `auto` allows: about a second."""

    work: float = 2.5e10
    """Multiplications."""
    memory: float = 3e8
    """Bytes."""
    extra_share: float = 2
    """So many times the work is added once, if the error is by then far less than a simulation would leave."""
    enough: float = 0.0
    """An answer with this relative error stands, and shows it. Only `work_after_enough` is then spent to lessen it."""
    work_after_enough: float = 0.0

    @property
    def is_full(self) -> bool:
        return self == FULL_BUDGET


FULL_BUDGET = Budget(1e12, 4e9, 0)
"""For the exact solver when it is asked for by name."""


class Accuracy(NamedTuple):
    """The error that the exact solver may leave."""

    relative: float = 1e-6
    """In every mean. It may be larger where the next two are met."""
    eta: float = 0.0
    of_log_tau: float = 0.0
    """A share of ln(km·τ)."""
    with_spread: bool = True
    """Whether the spread of lifetimes is wanted. It needs every level kept, which is most of a large solve's memory."""

    def allowed(self, eta: float, log_tau: float) -> float:
        """The relative error of the means that meets it."""
        for_eta = self.eta / max(2 * eta * (1 - eta), 1e-9)
        for_tau = self.of_log_tau * max(abs(log_tau), 0.1)
        return max(self.relative, min(for_eta, for_tau, 0.1))


_FULL_ACCURACY, _USUAL_BUDGET = Accuracy(), Budget()
# The first takes about as long as the runs of a quick answer do. An exact pilot is worth more, since it has no noise.
_QUICK_BUDGET, _PILOT_BUDGET = Budget(3e7), Budget(1e8)


class Purpose(enum.Enum):
    """What an answer is for."""

    REPORT = enum.auto()
    """One model, with every field that any method can give."""
    VALUE = enum.auto()
    """One model, of which the means are wanted."""
    CARGO = enum.auto()
    """One model, with the stays of its cargo."""
    SCAN_POINT = enum.auto()
    """One point of many. A bound that shows η ≥ 0.99 is answer enough."""
    SEARCH_STEP = enum.auto()
    """One point of many, which needs numbers for both η and τ."""
    ROOT_STEP = enum.auto()
    """The same on the way to a root, where the last digits are not worth a long wait."""


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Which methods may answer a model, and how much each may spend. The defaults are those for one model."""

    # What the user asked for, as in Settings.
    method: str = "auto"
    runs: int | None = None
    seed: int | None = None
    max_events: int | None = None

    follows_cargo: bool = False
    accuracy: Accuracy = _FULL_ACCURACY
    budget: Budget = _USUAL_BUDGET
    """These two are for the exact solver."""
    budget_for_many_nodes: Budget | None = None
    """It replaces `budget` with nv > 1 or commitment, where one model of many would cost far more than its runs."""

    # How `auto` chooses among the methods.
    simulates_steps: bool = False
    """Whether to simulate a model with steps > 1 even if it has a closed form, which gives no distributions."""
    is_quick: bool = False
    quick_budget: Budget = _QUICK_BUDGET
    """Whether to try a short simulation before any exact solution that would take more than this."""
    tries_exact: bool = True
    accepts_clear_bound: bool = False
    """Whether a bound of η ≥ 0.99 stands, rather than being handed on to splitting."""

    # How many runs a simulation makes, unless `runs` is given.
    eta_tol: float = 0.003
    """Runs are added until the standard error of η is this small."""
    fewest_runs: int = 64
    """With fewer runs, the standard error is itself too uncertain to stop on."""
    usual_runs: int = 10_000
    """Even if the error is already small enough, this many runs are made, so that the histograms are smooth."""
    free_events: float = 3e8
    """Fewer than `usual_runs` are made if they would cost more events than this, and the error does not need them."""
    most_events: float = 2e9
    """A simulation gives up on `eta_tol` after these events, which take about five seconds."""
    survivor_events: float = 2e9
    """The most events to spend on further runs, to show that rare survivors do not matter (see `simulation.trust`)."""
    followed_events: float = 1e7
    """Survivors that are still there after this many events count as having reached the steady state."""
    widens_errors: bool = False
    """Whether errors may be widened to cover rare survivors, within `eta_tol`, in place of making further runs."""
    gives_up_early: bool = False
    """Whether to stop as soon as `most_events` are seen to be too few, so that the exact solver can take over."""
    shares_lanes: bool = False
    """Whether there will be so few runs that other models should be simulated in the same lanes."""

    # The cap is the number of events after which a run is cut off. These set it, unless `max_events` is given.
    least_cap: int = 10_000_000
    cap_turnovers: int = 150
    """The cap lets a compartment replace its membrane this many times, so that a censored run still shows η > 0.99."""
    cap_growth: int = 10
    """The factor by which the cap is raised while runs are cut off."""
    clear_eta: float = CLEAR_ETA
    """The cap is not raised once η is known to be above this."""

    # When splitting stops.
    splitting_eta_tol: float = 0.008
    splitting_tau_tol: float = 0.03
    """A relative error. At 3 %, τ is within 10 % with near certainty."""
    splitting_patience: int = 1
    """How many times its usual budget of events splitting may spend to reach those errors."""

    def within(self, events: float) -> "Effort":
        """This effort for a simulation that is to stop at once if it would need more than `events`."""
        return replace(self, most_events=events, survivor_events=events, gives_up_early=True)

    def first_look(self, cap: int = FIRST_LOOK_CAP) -> "Effort":
        """An effort for whatever can be said at once: a closed form, a rough estimate with its error, or a bound.

        No run takes over `cap` events, and all together take a few dozen times that. There is no splitting.
        """
        runs = _FIRST_LOOK_RUNS if cap <= FIRST_LOOK_CAP else _FIRST_LOOK_LONG_RUNS
        return Effort(
            seed=self.seed,
            max_events=cap,
            follows_cargo=self.follows_cargo,
            accuracy=Accuracy(_FIRST_LOOK_TOLERANCE),
            budget=Budget(cap * _WORK_PER_EVENT),
            eta_tol=_FIRST_LOOK_TOLERANCE,
            fewest_runs=runs,
            usual_runs=runs,
            most_events=(_FIRST_LOOK_RUNS + 1) * cap,
            survivor_events=cap,
            followed_events=cap,
            widens_errors=True,
            shares_lanes=True,
            clear_eta=0.0,
        )

    def for_a_pilot(self, clear_eta: float) -> "Effort":
        """This quick effort for a probe that needs only to show on which side of a root it is."""
        return replace(self, quick_budget=_PILOT_BUDGET, clear_eta=clear_eta)

    def for_a_bound(self) -> "Effort":
        """This effort for a simulation that can give no more than a bound, however long it goes on."""
        return replace(self, most_events=min(self.most_events, _EVENTS_FOR_A_BOUND), survivor_events=0, cap_turnovers=1)

    def without_exact(self) -> "Effort":
        """This effort where the exact solver is known to refuse, or to take longer than the answer is worth."""
        return replace(self, tries_exact=False)

    def for_hazards(self) -> "Effort":
        """This effort for written laws with a hazard, for which even a quick answer is best solved exactly."""
        return replace(self, is_quick=False, tries_exact=True)

    def for_means(self) -> "Effort":
        return replace(self, accuracy=self.accuracy._replace(with_spread=False))

    def for_histograms(self) -> "Effort":
        """The effort for runs whose only use is their distributions, beside exact means."""
        return Effort(
            seed=self.seed, eta_tol=1.0, usual_runs=self.usual_runs, free_events=HISTOGRAM_EVENTS, survivor_events=0
        )


# A first look aims for an error that a colour just shows.
_FIRST_LOOK_TOLERANCE = 0.04
_FIRST_LOOK_RUNS = 24
# Fewer runs are made if each is long, and more only if they scatter.
_FIRST_LOOK_LONG_RUNS = 8
# With this, the exact solver gets about as much time as the runs of a first look do.
_WORK_PER_EVENT = 2000
HISTOGRAM_EVENTS = 1e8
"""Simulated distributions beside exact means take this many events, or a fraction of a second."""
# A fraction of a second, which is enough for a bound of η ≥ 0.99 on most compartments that have one.
_EVENTS_FOR_A_BOUND = 3e7
# Past this many events, splitting is a cheaper way than more runs to find rare survivors.
_SURVIVOR_EVENTS_BEFORE_SPLITTING = 1e8
# A user who gives a tolerance cares less about smooth histograms, so `usual_runs` is lowered to this.
_USUAL_RUNS_WITH_TOL = 512
# Up to this relative error, the error of τ is still symmetric. A point that `auto` hands to splitting needs no better.
SYMMETRIC_RELATIVE_ERROR = 0.15
# No colour or line in a drawing shows an error this small.
_ROUGH_ERROR = 1e-3
# No map shows these errors in η and ln τ either, and they are far below those of a simulated point.
_SCAN_ETA_ERROR, _SCAN_LOG_TAU_ERROR = 1e-4, 1e-3
# A point of a scan that needs more is simulated sooner. This still covers all of the paper's diagrams with nv = 1.
_SCAN_BUDGET = Budget(5e9, extra_share=0)
# This takes about as long as the runs of a point do.
_WORK_OF_A_SIMULATED_POINT = 8e8
# A step towards a root may take a fifth of a second in a drawing, and else half of that for its last digits.
_WORK_OF_A_DRAWN_STEP, _WORK_FOR_LAST_DIGITS = 3e9, 1.5e9


def _for_one_of_many(effort: Effort) -> Effort:
    return replace(effort, eta_tol=0.008, free_events=1e7, least_cap=1_000_000, splitting_tau_tol=0.05)


def _for_tolerance_alone(effort: Effort) -> Effort:
    """Spend no more than the tolerance needs.

    A model with very short runs still gets 400 of them, because they cost less than the Python code that orders them.
    """
    return replace(
        effort,
        eta_tol=QUICK_TOL,
        fewest_runs=48,
        usual_runs=400,
        free_events=2e4,
        most_events=math.inf,
        least_cap=5000,
        cap_turnovers=120,
        cap_growth=3,
        shares_lanes=effort.is_quick or effort.method == "ssa",
    )


def _with_tolerance(effort: Effort, tol: float) -> Effort:
    return replace(
        effort,
        eta_tol=tol,
        usual_runs=min(effort.usual_runs, _USUAL_RUNS_WITH_TOL),
        most_events=math.inf,
        clear_eta=max(CLEAR_ETA, 1 - tol),
        splitting_eta_tol=tol,
        splitting_tau_tol=min(effort.splitting_tau_tol, tol),
        splitting_patience=10,
    )


def _roughened(effort: Effort) -> Effort:
    """Spend nothing on what a picture cannot show."""
    return replace(effort, widens_errors=effort.runs is None, accuracy=effort.accuracy._replace(relative=_ROUGH_ERROR))


def _search_budget(effort: Effort, is_rough: bool) -> Budget:
    """With many nodes, an error that a simulation would leave takes a tenth of the work that 1e-6 does, or less."""
    budget = effort.budget._replace(enough=2 * effort.eta_tol)
    if is_rough:
        return budget._replace(work=_WORK_OF_A_DRAWN_STEP)
    return budget._replace(work_after_enough=_WORK_FOR_LAST_DIGITS)


@functools.lru_cache(maxsize=256)
def effort_for(settings: Settings, purpose: Purpose) -> Effort:
    """The effort for a model.

    A quick answer is always treated as a point of a scan, so that it equals the scan's row.
    """
    if settings.quick:
        purpose = Purpose.SCAN_POINT
    is_one_of_many = purpose in (Purpose.SCAN_POINT, Purpose.SEARCH_STEP, Purpose.ROOT_STEP)
    effort = Effort(
        method=settings.method,
        runs=settings.runs,
        seed=settings.seed,
        max_events=settings.max_events,
        simulates_steps=purpose is Purpose.REPORT and settings.method == "auto",
        follows_cargo=purpose is Purpose.CARGO,
        is_quick=settings.quick,
        accepts_clear_bound=purpose is Purpose.SCAN_POINT,
    )
    if is_one_of_many:
        effort = _for_one_of_many(effort)
    if purpose in (Purpose.SEARCH_STEP, Purpose.ROOT_STEP):
        effort = replace(effort.for_means(), budget=Budget(extra_share=0))
    if purpose is Purpose.SCAN_POINT and (settings.quick or settings.tol):
        effort = _for_tolerance_alone(effort)
    if settings.runs:
        # Given runs are cut off at the same cap whatever they are for, so that a scan's row equals a single run.
        effort = replace(effort, least_cap=Effort.least_cap, cap_turnovers=Effort.cap_turnovers)
    if settings.tol:
        effort = _with_tolerance(effort, settings.tol)
    if settings.is_rough:
        effort = _roughened(effort)
    if settings.method == "exact":
        effort = replace(effort, budget=FULL_BUDGET)
    if settings.method == "auto" and purpose is Purpose.SCAN_POINT and (settings.quick or not settings.is_for_a_row):
        eta_error = min(_SCAN_ETA_ERROR, effort.eta_tol)
        accuracy = effort.accuracy._replace(eta=eta_error, of_log_tau=_SCAN_LOG_TAU_ERROR)
        for_many_nodes = _SCAN_BUDGET._replace(work=_WORK_OF_A_SIMULATED_POINT)
        effort = replace(effort, accuracy=accuracy, budget=_SCAN_BUDGET, budget_for_many_nodes=for_many_nodes)
    if purpose is Purpose.ROOT_STEP:
        effort = replace(effort, budget_for_many_nodes=_search_budget(effort, settings.is_rough))
    if settings.method == "auto":
        effort = replace(effort, survivor_events=_SURVIVOR_EVENTS_BEFORE_SPLITTING)
        if is_one_of_many:
            effort = replace(effort, splitting_tau_tol=SYMMETRIC_RELATIVE_ERROR)
    return effort
