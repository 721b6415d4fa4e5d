"""From a measured isolation time and rough rates to km, η and a verdict."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from vesmat.engines.bounds import LN10
from vesmat.engines.control import Control
from vesmat.engines.evaluate import evaluate
from vesmat.engines.theory.closed_form import km_for
from vesmat.errors import InputError, VesmatError, unknown
from vesmat.model import Model, laws_of
from vesmat.model.fields import Field, Fields
from vesmat.model.laws import rates
from vesmat.model.units import Measured, Span, parse_span
from vesmat.questions.roots import Search
from vesmat.result import Result, is_sampled
from vesmat.settings import Progress, Settings, Wishes
from vesmat.words import EXCHANGE, MATURATION, UNDECIDED, number

# fmt: off
MEASURED = Fields([
    Field("tau", "τ", "isolation time", "Time a compartment takes to mature fully: 100, 2min, or a range 1:2min.",
          above_low=True, high=1e30),
    Field("j", "J", "influx", "Vesicles arriving per second: 0.05, 3/min, or a range 0.01:0.1.", high=1e30),
    Field("k", "K", "budding", "Budding rate per mature site and second, or a range 0.001:0.01.", high=1e30),
])
# fmt: on
SOLVED_FOR = ("j", "km", "k", "size", "ratio")

ORGANELLES = {
    "yeast": {"tau": "100", "j": "0.01:0.1", "k": "0.001:0.01"},
    "yeast-starved": {"tau": "300", "j": "0.01:0.1", "k": "0.001:0.01"},
    "ministack": {"tau": "1000", "j": "0.01:0.1", "k": "0.001:0.01"},
    "ribbon": {"tau": "1000", "j": "10:100", "k": "0.001:0.01"},
}

_NEAR_ENOUGH, _DEAR_EVENTS = math.sqrt(3), 5e7
_CAREFUL_TOL = 0.005


class Solution(NamedTuple):
    """The result at a km that gives `tau`. The errors are standard errors, which are zero unless it was simulated."""

    tau: float
    result: Result
    km_se: float
    eta_se: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Inference:
    """Ranges over the corners, face centres and centre of the measured ranges. Times are in seconds."""

    model: Model
    """At the centre of the ranges."""
    tau: Span
    j: Span
    k: Span
    km: Span
    km_se: float
    size: Span
    ratio: Span
    eta: Span
    eta_se: float
    verdict: str
    """"vesicular exchange", "compartment maturation" or "undecided"."""
    influence: dict[str, float]
    """How far η moves over each input's range, with the others at their centres."""
    matters_most: str | None
    small_cargo_rate: Span
    """Of cargo that enters vesicles: the steady influx J."""
    large_cargo_rate: Span
    """Of cargo too large for them: 1/τ."""
    method: str
    seed: int | None
    notes: list[str]
    solutions: list[Solution] = field(repr=False)


def measured_spans(organelle: str | None, **given: Measured | None) -> dict[str, Span]:
    """The three inputs, from an organelle of the paper's unless they are given."""
    name = str(organelle).strip().lower().replace("_", "-")
    if organelle is not None and name not in ORGANELLES:
        raise unknown("organelle", organelle, ORGANELLES)
    inputs = ORGANELLES.get(name, {}) | {key: value for key, value in given.items() if value is not None}
    if missing := [key for key in MEASURED if key not in inputs]:
        raise InputError(f"{' and '.join(missing)} must be given, or an organelle: {', '.join(ORGANELLES)}.")
    return {key: parse_span(MEASURED[key], inputs[key], is_rate=key != "tau") for key in MEASURED}


def _search(model: Model, tau: float, settings: Settings, control: Control) -> list[Solution]:
    """Walk km down from where τ is surely too short until it is far too long, and refine every crossing."""

    def miss(result: Result) -> tuple[float, float]:
        return (result.log10_tau - math.log10(tau)) * LN10, result.log10_tau_se * LN10

    search = Search(
        lambda log_km: model.replace(km=math.exp(log_km)), miss, replace(settings, tol=_CAREFUL_TOL), control
    )
    last = search.side(math.log(20 * max(model.j, 1 / tau) * (1 + math.log(model.nv))))
    while last.miss > 0:  # size-dependent influx can keep τ long even here
        last = search.side(last.x + math.log(10))
    solutions = []
    while last.result.status == "ok" and last.miss < math.log(3 if search.is_sampled else 30):
        following = search.side(last.x - (math.log(2) if last.miss > -5 else 1.5))
        if (following.miss > 0) != (last.miss > 0):
            root = search.root_between(last, following)
            # A dear probe nearby will do, with its distance added to the error, unless that would double it.
            off = abs(math.log(root.nearest.model.km) - root.x) if root.error else 0.0
            result = (
                search.with_care(root.x).result
                if off and (off > _NEAR_ENOUGH * root.error or root.nearest.events < _DEAR_EVENTS)
                else root.nearest
            )
            root = root._replace(error=math.hypot(root.error, off * (result is root.nearest)))
            # An error in km carries over to η, whose log odds move about as fast as ln τ does.
            swing = abs((following.miss - last.miss) / (following.x - last.x)) * result.eta * (1 - result.eta)
            eta_se = math.hypot(result.eta_se if result.status == "ok" else 0.0, swing * root.error)
            solutions.append(Solution(tau, result, result.model.km * root.error, eta_se))
        last = following
    return solutions


def _solutions(shape: Model, tau: float, j: float, k: float, settings: Settings, control: Control) -> list[Solution]:
    model = shape.replace(j=j, k=k, km=1 / tau)
    if (km := km_for(model, tau)) is not None:
        result = evaluate(model.replace(km=km), settings, control, Wishes())
        return [Solution(tau, result, 0.0, result.eta_se if result.status == "ok" else 0.0)]
    if j and not k and model.beta and model.fusion == "constant":
        return []  # some compartments grow for ever, so τ is infinite at any km
    return _search(model, tau, settings, control)


def _centre(span: Span) -> float:
    return math.sqrt(span.low * span.high) if 0 < span.low < span.high else (span.low + span.high) / 2


def _span(values: Iterable[float | None]) -> Span:
    known = [math.inf if value is None else value for value in values]
    return Span(min(known), max(known))


def _steady_influx(model: Model) -> float:
    if not (model.size and model.ratio):
        return model.j if model.fusion == "constant" and not model.beta else 0.0
    immature = model.nv * model.size / (1 + model.ratio)
    return float(f"{rates(immature, immature * model.ratio, laws_of(model))[0] * model.km:.12g}")


def _notes(found: dict[tuple[float, ...], list[Solution]]) -> list[str]:
    notes = []
    for (tau, j, k), solutions in found.items():
        where = f"τ = {number(tau)}, j = {number(j)}, k = {number(k)}"
        if not solutions:
            notes.append(f"No km gives {where}; the ranges leave that out.")
        elif len(solutions) > 1:
            values = ", ".join(number(solution.result.model.km) for solution in solutions)
            notes.append(f"More than one km gives {where}: {values}. The ranges cover them all.")
    cautions = {solution.result.note for solutions in found.values() for solution in solutions} - {""}
    return notes + [f"At some inputs, {caution}." for caution in sorted(cautions)[:2]]


def infer(
    shape: Model, spans: dict[str, Span], settings: Settings, control: Control, progress: Progress | None = None
) -> Inference:
    """Solve for km over the measured ranges, with the rate laws of `shape`."""
    settings, centre = settings.seeded(), tuple(map(_centre, spans.values()))
    faces = {
        name: [(*centre[:axis], end, *centre[axis + 1 :]) for end in span]
        for axis, (name, span) in enumerate(spans.items())
    }
    points = list(dict.fromkeys([centre, *itertools.product(*spans.values()), *itertools.chain(*faces.values())]))
    found: dict[tuple[float, ...], list[Solution]] = {}

    def work(point: tuple[float, ...], inner: Control) -> None:
        tau, j, k = point
        found[point] = _solutions(shape, tau, j, k, settings, inner)
        if progress:
            progress(len(found), len(points))

    control.each(work, points)
    found = {point: found[point] for point in points}
    solutions = list(itertools.chain(*found.values()))
    if not solutions:
        raise VesmatError("there is no solution: no km gives that τ with these rates and rate laws.")
    results = [solution.result for solution in solutions]
    least = min(s.result.eta - 2 * s.eta_se for s in solutions)
    most = max(s.result.eta + 2 * s.eta_se if s.result.status == "ok" else 1.0 for s in solutions)
    moves = {name: [s.result.eta for point in ends for s in found[point]] for name, ends in faces.items()}
    influence = {name: max(etas) - min(etas) for name, etas in moves.items() if etas and len(set(spans[name])) > 1}
    methods = {result.method for result in results}
    return Inference(
        model=results[0].model,
        tau=spans["tau"],
        j=spans["j"],
        k=spans["k"],
        km=_span(result.model.km for result in results),
        km_se=max(solution.km_se for solution in solutions),
        size=_span(result.model.size if result.model.j else 0.0 for result in results),
        ratio=_span(result.model.ratio for result in results),
        eta=_span(result.eta for result in results),
        eta_se=max(solution.eta_se for solution in solutions),
        verdict=EXCHANGE if least > 0.5 else MATURATION if most < 0.5 else UNDECIDED,
        influence=influence,
        matters_most=max(influence, key=influence.__getitem__, default=None),
        small_cargo_rate=_span(_steady_influx(result.model) for result in results),
        large_cargo_rate=Span(1 / spans["tau"].high, 1 / spans["tau"].low),
        method=next(method for method in ("splitting", "ssa", "exact", "closed-form") if method in methods),
        seed=settings.seed if any(map(is_sampled, results)) else None,
        notes=_notes(found),
        solutions=solutions,
    )
