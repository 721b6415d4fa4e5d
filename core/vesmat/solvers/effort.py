"""How hard to work on one model.

What the user asked for (`Settings`) and what the answer is for (`Purpose`) are turned into one `Effort` here. The
engines take their tolerances and budgets from that value. Effort is counted in events, never in seconds, so that a
result does not depend on the machine.
"""

import enum
import functools
import math
from dataclasses import dataclass, replace

from vesmat.solvers.bounds import CLEAR_ETA, STANDARD_DEVIATIONS
from vesmat.solvers.settings import QUICK_TOL, Settings

FIRST_LOOK_CAP = 20_000
"""Runs of this many events take a millisecond or so together, and show η ≥ 0.9 up to a size of several hundred."""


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


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Which methods may answer a model, and how much each may spend. The defaults are those for one model."""

    # What the user asked for, as in Settings.
    method: str = "auto"
    runs: int | None = None
    seed: int | None = None
    max_events: int | None = None

    follows_cargo: bool = False
    exact_tolerance: float = 1e-6
    """The relative error that the exact solver may leave."""
    exact_share: float = 1.0
    """The share of its usual budget that the exact solver may spend under `auto`."""

    # How `auto` chooses among the methods.
    simulates_steps: bool = False
    """Whether to simulate a model with steps > 1 even if it has a closed form, which gives no distributions."""
    simulates_first: bool = False
    """Whether to try a short simulation before the exact solver."""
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
            exact_tolerance=_FIRST_LOOK_TOLERANCE,
            exact_share=min(cap * _EXACT_SHARE_PER_EVENT, 1.0),
            tries_exact=False,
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

    def for_a_bound(self) -> "Effort":
        """This effort for a simulation that can give no more than a bound, however long it goes on."""
        return replace(self, most_events=min(self.most_events, _EVENTS_FOR_A_BOUND), survivor_events=0, cap_turnovers=1)

    def without_exact(self) -> "Effort":
        """This effort where the exact solver is known to refuse, or to take longer than the answer is worth."""
        return replace(self, tries_exact=False)

    def for_hazards(self) -> "Effort":
        """This effort for written laws with a hazard, for which even a quick answer is best solved exactly."""
        tolerance = _ROUGH_EXACT_TOLERANCE if self.simulates_first else self.exact_tolerance
        return replace(self, simulates_first=False, tries_exact=True, exact_tolerance=tolerance)


# A first look aims for an error that a colour just shows.
_FIRST_LOOK_TOLERANCE = 0.04
_FIRST_LOOK_RUNS = 24
# Fewer runs are made if each is long, and more only if they scatter.
_FIRST_LOOK_LONG_RUNS = 8
# With this, the exact solver gets about as much time as the runs of a first look do.
_EXACT_SHARE_PER_EVENT = 2e-7
# A fraction of a second, which is enough for a bound of η ≥ 0.99 on most compartments that have one.
_EVENTS_FOR_A_BOUND = 3e7
# Past this many events, splitting is a cheaper way than more runs to find rare survivors.
_SURVIVOR_EVENTS_BEFORE_SPLITTING = 1e8
# A user who gives a tolerance cares less about smooth histograms, so `usual_runs` is lowered to this.
_USUAL_RUNS_WITH_TOL = 512
# Up to this relative error, the error of τ is still symmetric. A point that `auto` hands to splitting needs no better.
SYMMETRIC_RELATIVE_ERROR = 0.15
# No colour or line in a drawing shows an error this small.
_ROUGH_EXACT_TOLERANCE = 1e-3
# However large the tolerance, a bound must be clearly on one side of η = 0.5.
_LOWEST_CLEAR_ETA = 0.9
# A run that lasts n turnovers shows odds of about n for η. A tenth more allows for its growth and for chance.
_SPARE_TURNOVERS = 1.1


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
        shares_lanes=effort.simulates_first or effort.method == "ssa",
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


def _roughened(effort: Effort, is_quick: bool) -> Effort:
    """Spend nothing on what a picture cannot show.

    A bound holds to three standard deviations. So one that is three tolerances from 1 says as much as an estimate does.
    """
    effort = replace(effort, exact_tolerance=_ROUGH_EXACT_TOLERANCE, widens_errors=effort.runs is None)
    if not is_quick:
        return effort
    clear_eta = max(1 - STANDARD_DEVIATIONS * effort.eta_tol, _LOWEST_CLEAR_ETA)
    turnovers = math.ceil(_SPARE_TURNOVERS * clear_eta / (1 - clear_eta))
    return replace(effort, clear_eta=clear_eta, cap_turnovers=turnovers)


@functools.lru_cache(maxsize=256)
def effort_for(settings: Settings, purpose: Purpose) -> Effort:
    """The effort for a model.

    A quick answer is always treated as a point of a scan, so that it equals the scan's row.
    """
    if settings.quick:
        purpose = Purpose.SCAN_POINT
    is_one_of_many = purpose in (Purpose.SCAN_POINT, Purpose.SEARCH_STEP)
    effort = Effort(
        method=settings.method,
        runs=settings.runs,
        seed=settings.seed,
        max_events=settings.max_events,
        simulates_steps=purpose is Purpose.REPORT and settings.method == "auto",
        follows_cargo=purpose is Purpose.CARGO,
        simulates_first=settings.quick,
        accepts_clear_bound=purpose is Purpose.SCAN_POINT,
    )
    if is_one_of_many:
        effort = _for_one_of_many(effort)
    if purpose is Purpose.SCAN_POINT and (settings.quick or settings.tol):
        effort = _for_tolerance_alone(effort)
    if settings.runs:
        # Given runs are cut off at the same cap whatever they are for, so that a scan's row equals a single run.
        effort = replace(effort, least_cap=Effort.least_cap, cap_turnovers=Effort.cap_turnovers)
    if settings.tol:
        effort = _with_tolerance(effort, settings.tol)
    if settings.is_rough:
        effort = _roughened(effort, settings.quick)
    if settings.method == "auto":
        effort = replace(effort, survivor_events=_SURVIVOR_EVENTS_BEFORE_SPLITTING)
        if is_one_of_many:
            effort = replace(effort, splitting_tau_tol=SYMMETRIC_RELATIVE_ERROR)
    return effort
