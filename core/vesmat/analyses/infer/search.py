"""From a measured lifetime and rough rates to km, η and a verdict.

Each input is a range. km is solved for at the centre, the corners and the face centres of the box that the ranges span,
and each answer is reported as its range over those points.
"""

import contextlib
import functools
import itertools
import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

from vesmat.analyses.infer.answer import Inference, summary_of
from vesmat.analyses.infer.measured import Solution, measured_spans
from vesmat.analyses.roots import Probe, RootFinder, brackets, require_value
from vesmat.errors import InputError, VesmatError
from vesmat.model import Model, grows_for_ever, law_name, laws_of, with_checked
from vesmat.model.fields import to_digits
from vesmat.model.laws import rates
from vesmat.model.units import Measured, Span
from vesmat.reporting.numbers import EXCHANGE, MATURATION, UNDECIDED, number
from vesmat.solvers.bounds import LN10
from vesmat.solvers.choice import evaluate
from vesmat.solvers.closed_form import has_closed_form, km_for
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.options import Sampling, model_or_default, parse_options
from vesmat.solvers.result import Result, as_unfinished, is_sampled
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, Settings

# The standard error on η of a simulation near a solution. The ranges of the inputs move η by far more.
_PRECISE_TOL = 0.005
# The search starts with km this many times the faster of j and 1/τ, where a compartment matures almost at once.
_STARTING_KM_FACTOR = 20
# If τ is still too long when km is this many decades higher, it is taken to be so at any km.
_MOST_DECADES = 12
# τ may cross its target more than once, so the search goes on until τ is this many times too long. It stops sooner if
# it must simulate, because the cost of that grows with τ.
_EXACT_OVERSHOOT = 30
_SAMPLED_OVERSHOOT = 3
# The search halves km at each step. While ln τ is this far below its target, a longer step in ln km is safe.
_FAR_BELOW_TARGET = -5
_LONG_STEP = 1.5
# A simulation of this many events is too costly to repeat only to move it onto the root.
_COSTLY_EVENTS = 5e7
# It is repeated even so if it is this many standard errors from the root, where the distance would double the error.
_FURTHEST_REUSE = math.sqrt(3)
# A rough solution is sought by bisection over this range in ln km, down to about the error of a first look's ln τ.
_ROUGH_RANGE = 8.0
_ROUGH_KM_ERROR = 0.25
# A verdict needs η to be on one side of 1/2 by this many standard errors, at every point.
_VERDICT_ERRORS = 2
# At most this many of the results' own notes are passed on, since they tend to differ only in their numbers.
_MOST_RESULT_NOTES = 2
_Point = tuple[float, ...]
"""A value each of τ, j and k."""


def _eta_se(result: Result) -> float:
    """The standard error of η, or zero if η is only a bound."""
    return result.eta_se if result.status == "ok" else 0.0


def _solution_between(finder: RootFinder, one: Probe, other: Probe, tau: float) -> Solution:
    """The solution within a bracket in ln km."""
    root = finder.root_between(one, other)
    result = root.nearest
    log_km_se = root.error
    # A sampled root lies a little way from the last simulation. Either simulate again at the root, or keep that
    # simulation and add its distance to the error.
    distance = abs(math.log(result.model.km) - root.x) if root.error else 0.0
    if distance and (distance > _FURTHEST_REUSE * root.error or result.events < _COSTLY_EVENTS):
        probe = finder.precise_probe(root.x)
        if probe.result.status == "doubtful":
            require_value(probe)
        result = probe.result
    else:
        log_km_se = math.hypot(root.error, distance)
    # An error in km carries over to η, whose log odds move about as fast as ln τ does.
    log_tau_slope = abs((other.residual - one.residual) / (other.x - one.x))
    eta_slope = log_tau_slope * result.eta * (1 - result.eta)
    eta_se = math.hypot(_eta_se(result), eta_slope * log_km_se)
    return Solution(tau, result, km_se=result.model.km * log_km_se, eta_se=eta_se)


def _starting_km(model: Model, tau: float) -> float:
    """The nv sites of one vesicle take at most 1 + ln nv times as long to mature as one site does."""
    return _STARTING_KM_FACTOR * max(model.j, 1 / tau) * (1 + math.log(model.nv))


def _rough_solutions_at(point: _Point, template: Model, settings: Settings, control: Control) -> list[Solution]:
    """A solution from first looks, marked unfinished. It takes no account of survivors too rare for those to meet."""
    tau, j, k = point
    effort = effort_for(settings, Purpose.SCAN_POINT).first_look()
    high = math.log(_starting_km(template.replace(j=j, k=k), tau))
    step = _ROUGH_RANGE
    result = None
    while step > _ROUGH_KM_ERROR:
        step /= 2
        tried = evaluate(template.replace(j=j, k=k, km=math.exp(high - step)), effort, control)
        if tried.tau < tau:
            high -= step
        else:
            result = tried
    if result is None or math.isnan(result.eta):
        return []
    eta_se = math.hypot(_eta_se(result), _ROUGH_KM_ERROR * result.eta * (1 - result.eta))
    return [Solution(tau, as_unfinished(result), result.model.km * _ROUGH_KM_ERROR, eta_se)]


def _search_for_km(model: Model, tau: float, settings: Settings, control: Control) -> list[Solution]:
    """Lower km step by step, from where τ is surely too short until it is far too long, and refine every crossing."""

    def log_tau_residual(result: Result) -> tuple[float, float]:
        return (result.log10_tau - math.log10(tau)) * LN10, result.log10_tau_se * LN10

    finder = RootFinder(
        model_at=lambda log_km: model.replace(km=math.exp(log_km)),
        residual=log_tau_residual,
        precise=replace(settings, tol=_PRECISE_TOL),
        control=control,
        seeks_tau=True,
    )
    start = math.log(_starting_km(model, tau))

    def higher(last: Probe) -> float | None:
        """Size-dependent influx can keep τ long even at the start."""
        return last.x + LN10 if last.residual > 0 and round((last.x - start) / LN10) < _MOST_DECADES else None

    def lower(last: Probe) -> float | None:
        overshoot = _SAMPLED_OVERSHOOT if finder.is_sampled else _EXACT_OVERSHOOT
        if last.is_bound or not last.residual < math.log(overshoot):
            return None
        return last.x - (math.log(2) if last.residual > _FAR_BELOW_TARGET else _LONG_STEP)

    *_, highest = finder.walk(finder.sign_probe(start), higher)
    return [_solution_between(finder, one, other, tau) for one, other in brackets(finder.walk(highest, lower))]


def _solutions_at(point: _Point, template: Model, settings: Settings, control: Control) -> list[Solution]:
    """Every km that gives the point's τ with its j and k, under the rate laws of `template`."""
    tau, j, k = point
    model = template.replace(j=j, k=k, km=1 / tau)
    km = km_for(model, tau)
    if km is not None:
        result = evaluate(model.replace(km=km), effort_for(settings, Purpose.VALUE), control)
        return [Solution(tau, result, km_se=0.0, eta_se=_eta_se(result))]
    if grows_for_ever(model):
        return []  # τ is infinite at any km
    return _search_for_km(model, tau, settings, control)


def _centre(span: Span) -> float:
    """The geometric mean of a range's ends, since rates are uncertain by factors. From zero it is the midpoint."""
    if 0 < span.low < span.high:
        return math.sqrt(span.low * span.high)
    return (span.low + span.high) / 2


def _face_centres(spans: dict[str, Span], centre: _Point) -> dict[str, list[_Point]]:
    """For each input, the two points with that input at an end of its range and the others at their centres."""
    faces = {}
    for axis, (name, span) in enumerate(spans.items()):
        faces[name] = [(*centre[:axis], end, *centre[axis + 1 :]) for end in span]
    return faces


def _span(values: Iterable[float | None]) -> Span:
    """The range of `values`. None stands for the size or ratio of a model with no steady state, and counts as inf."""
    known = [math.inf if value is None else value for value in values]
    return Span(min(known), max(known))


def _steady_influx(model: Model) -> float:
    """The rate of fusion at the steady state. Without one, it is j if the influx is constant, and zero otherwise."""
    if not (model.size and model.ratio):
        return model.j if law_name(model, "fusion") == "constant" and not model.beta else 0.0
    immature = model.nv * model.size / (1 + model.ratio)
    fusion, _, _ = rates(immature, immature * model.ratio, laws_of(model))
    return to_digits(fusion * model.km, 12)  # rounded, so that a constant influx comes back as j exactly


def _verdict(solutions: list[Solution]) -> str:
    least_eta = min(solution.result.eta - _VERDICT_ERRORS * solution.eta_se for solution in solutions)
    if least_eta > 0.5:
        return EXCHANGE
    if any(solution.result.status != "ok" for solution in solutions):
        return UNDECIDED  # a lower bound on η cannot show that it is below 1/2
    greatest_eta = max(solution.result.eta + _VERDICT_ERRORS * solution.eta_se for solution in solutions)
    return MATURATION if greatest_eta < 0.5 else UNDECIDED


def _influence(
    spans: dict[str, Span], faces: dict[str, list[_Point]], found: dict[_Point, list[Solution]]
) -> dict[str, float]:
    """For each input that was given as a range, how far η moves from one end of it to the other."""
    influence = {}
    for name, ends in faces.items():
        etas = [solution.result.eta for point in ends for solution in found[point]]
        if etas and spans[name].low != spans[name].high:
            influence[name] = max(etas) - min(etas)
    return influence


def _notes(found: dict[_Point, list[Solution]]) -> list[str]:
    notes = []
    result_notes: set[str] = set()
    for (tau, j, k), solutions in found.items():
        where = f"τ = {number(tau)}, J = {number(j)}, K = {number(k)}"
        if not solutions:
            notes.append(f"No k_m gives {where}; the ranges leave that out.")
        elif len(solutions) > 1:
            values = ", ".join(number(solution.result.model.km) for solution in solutions)
            notes.append(f"More than one k_m gives {where}: {values}. The ranges cover them all.")
        result_notes.update(solution.result.note for solution in solutions if solution.result.note)
    for note in sorted(result_notes)[:_MOST_RESULT_NOTES]:
        notes.append(f"At some inputs, {note}.")
    return notes


def infer_from_spans(
    template: Model,
    spans: dict[str, Span],
    settings: Settings,
    control: Control,
    progress: Progress | None = None,
) -> Inference:
    """Solve for km over the measured ranges, with the rate laws of `template`."""
    settings = settings.seeded()
    template = with_checked(with_checked(template, {"time_unit": ""}), {"time_unit": "s"})  # as the spans are
    centre = tuple(_centre(span) for span in spans.values())
    corners = itertools.product(*spans.values())
    faces = _face_centres(spans, centre)
    # Points coincide where an input is a single value, and are solved only once.
    points = list(dict.fromkeys([centre, *corners, *itertools.chain(*faces.values())]))
    found: dict[_Point, list[Solution]] = {}
    solved: list[_Point] = []
    lock = threading.Lock()

    def so_far() -> Inference | None:
        known = {point: found[point] for point in points if found.get(point)}
        if not known:
            return None
        partial = _inference_from(known, spans, {}, settings)
        note = (
            f"Unfinished: {len(solved)} of {len(points)} points were solved. The ranges may be wider, and rough points "
            "leave out rare survivors, which would raise η."
        )
        return replace(partial, verdict=UNDECIDED, notes=[note])

    def solve_point(point: _Point, inner: Control, is_rough: bool = False) -> None:
        solutions = (_rough_solutions_at if is_rough else _solutions_at)(point, template, settings, inner)
        with lock:  # The reports of two threads must not arrive out of order.
            found[point] = solutions
            if not is_rough:
                solved.append(point)
            if progress:
                progress(len(solved), len(points))

    control.watch.known = so_far
    if control.watch.is_watched and (template.beta or template.steps != 1) and not has_closed_form(template):
        # These models are simulated, which can take minutes for one point.
        with contextlib.suppress(InputError):
            control.each(functools.partial(solve_point, is_rough=True), points)
    control.each(solve_point, points)
    return _inference_from({point: found[point] for point in points}, spans, faces, settings)


def _inference_from(
    found: dict[_Point, list[Solution]], spans: dict[str, Span], faces: dict[str, list[_Point]], settings: Settings
) -> Inference:
    solutions = list(itertools.chain(*found.values()))
    if not solutions:
        raise VesmatError("there is no solution: no k_m gives that τ with these rates and rate laws.")
    results = [solution.result for solution in solutions]
    influence = _influence(spans, faces, found)
    return Inference(
        model=results[0].model,
        tau=spans["tau"],
        j=spans["j"],
        k=spans["k"],
        km=_span(result.model.km for result in results),
        size=_span(result.model.size if result.model.j else 0.0 for result in results),
        ratio=_span(result.model.ratio for result in results),
        eta=_span(result.eta for result in results),
        verdict=_verdict(solutions),
        influence=influence,
        matters_most=max(influence, key=influence.__getitem__, default=None),
        small_cargo_rate=_span(_steady_influx(result.model) for result in results),
        large_cargo_rate=Span(1 / spans["tau"].high, 1 / spans["tau"].low),
        seed=settings.seed if any(map(is_sampled, results)) else None,
        notes=_notes(found),
        solutions=solutions,
        **summary_of(solutions),
    )


def infer(
    model: Model | None = None,
    *,
    tau: Measured | None = None,
    j: Measured | None = None,
    k: Measured | None = None,
    organelle: str | None = None,
    **options: Unpack[Sampling],
) -> Inference:
    """km, η and a verdict from measurements: each a value or a range, such as 100, (0.01, 0.1) or "1:2min".

    `model` gives the rate laws; its own rates are not used. `organelle` fills in the paper's inputs.
    """
    spans = measured_spans(organelle, tau=tau, j=j, k=k)
    return infer_from_spans(model_or_default(model), spans, *parse_options(options, Sampling))
