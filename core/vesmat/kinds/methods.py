"""A paragraph for the methods section of a paper, about any answer."""

import collections
import math
from collections.abc import Sequence
from typing import Any

from vesmat.kinds import kind_of, name_of_kind, provenance_of
from vesmat.model import Model, defining, idle_parameters
from vesmat.model.laws import EVENTS, NAMED_FORMULAS
from vesmat.questions.sensitivity import COMMITMENT_STEP
from vesmat.version import __version__
from vesmat.words import counted, number, parameter_text

_MODEL = (
    "We used the stochastic model of organelle maturation of Vagne and Sens (arXiv:1606.01075). A compartment has A "
    "immature and B mature sites, and the mature fraction phi = B/(A + B). Vesicles of nv sites fuse at the rate "
    "j·size^beta, each immature site matures at the rate km·(1 + alpha·phi), and vesicles bud at the rate k·B, until "
    "phi reaches phi_commit. Maturation takes a number of equal steps. The size is counted in vesicles; as parameters, "
    "it and the ratio B/A are those of the steady state. η is the share of membrane that leaves in vesicles, and τ the "
    "mean lifetime."
)
_METHODS = {
    "closed-form": "a closed form, accurate to 1e-10",
    "exact": "a numerical solution of the first-passage equations",
    "ssa": "stochastic simulation with Gillespie's direct method",
    "splitting": "stochastic simulation with splitting and forward flux sampling",
}
_OF_KINDS = {
    "boundary": "The crossing of η was found by a root search.",
    "sensitivity": "Effects are the change in η, to first order, for a rise of 10 % in one parameter. That of "
    f"phi_commit is the whole change over a rise of {COMMITMENT_STEP:g} up to its value.",
    "cargo": "The stays of cargo are means over all units that arrived.",
    "theory": "Steady states and their stability are those of the mean-field equations.",
    "inference": "km was solved for from the measured lifetime, over the ranges of the measurements.",
    "trace": f"Paths came from {_METHODS['ssa']}.",
    "film": f"Tracks came from {_METHODS['ssa']}, with simulated imaging.",
    "plan": "The precision of each design was predicted from the likelihood that a fit learns, for simulated films.",
    "fit": "The model was fitted by simulation-based Bayesian inference, from the summary statistics of thousands of "
    "simulated films. Estimates are those of the median compartment, with 95 % credible intervals, and the fit was "
    "checked against films simulated from the posterior.",
}
# Up to so many values of a parameter are listed, and more are given as a range.
_MOST_LISTED = 4


def _values_in_words(values: Sequence[Any]) -> str:
    if len(values) <= _MOST_LISTED or any(isinstance(value, str) for value in values):
        return " or ".join(map(parameter_text, values))
    return f"{parameter_text(min(values))} to {parameter_text(max(values))}"


def _parameters(models: Sequence[Model]) -> list[str]:
    """A sentence on the laws, and one on the other parameters."""
    values: dict[str, dict[Any, None]] = collections.defaultdict(dict)
    for model in models:
        idle = idle_parameters(model)
        for name, value in defining(model).items():
            if name not in idle or name in EVENTS:
                values[name][value] = None
    factors = {
        event: " or ".join(
            NAMED_FORMULAS[event][law] + f" ({law})" if law in NAMED_FORMULAS[event] else law
            for law in values.pop(event)
        )
        for event in EVENTS
    }
    laws = ", ".join(f"{event} by {factor}" for event, factor in factors.items())
    rest = ", ".join(f"{name} = {_values_in_words(list(each))}" for name, each in values.items())
    return [f"The rates were multiplied as follows: {laws}.", f"The parameters were {rest}."]


def _largest(points: Sequence[Any], name: str) -> float:
    return max((value for point in points if (value := getattr(point, name, 0)) and not math.isnan(value)), default=0)


def _method(method: str, points: Sequence[Any], total: int) -> str:
    """A sentence on the points that one method answered, and their accuracy."""
    most = "at most " * (len(points) > 1)
    accuracy = {
        "an estimated relative error of {}": _largest(points, "truncation_error"),
        "{} runs": _largest(points, "runs"),
        "a standard error on η of {}": _largest(points, "eta_se"),
        "a standard error on the crossing of {}": _largest(points, "value_se"),
    }
    phrases = [
        text.format(most + (f"{value:,}" if isinstance(value, int) else number(value, 2)))
        for text, value in accuracy.items()
        if value
    ]
    subject = "η and τ" if total == 1 else counted(len(points), "point")
    return f"{subject} came from {', with '.join(filter(None, [_METHODS[method], ' and '.join(phrases)]))}."


def _accuracy(points: Sequence[Any]) -> list[str]:
    by_method = collections.defaultdict(list)
    for point in points:
        if getattr(point, "method", "") in _METHODS and point.status not in ("failed", "unfinished"):
            by_method[point.method].append(point)
    sentences = [_method(method, own, len(points)) for method, own in by_method.items()]
    statuses = collections.Counter(getattr(point, "status", "ok") for point in points)
    wordings = {
        "censored": "only lower bounds",
        "doubtful": "no η",
        "failed": "no answer",
        "unfinished": "no final answer",
    }
    return sentences + [
        f"{counted(statuses[each], 'result')} had {text}." for each, text in wordings.items() if statuses[each]
    ]


def _of_fit(fit: Any) -> list[str]:
    from vesmat.kinds.fit_words import assumed_in_words, law_in_words, read_in_words, verdict_in_words

    traits = dict.fromkeys(name for group in fit for name in group.traits)
    fitted = ", ".join(["j", "km", "k", *["the fusion law"] * ("fusion" not in fit.assumed), *traits])
    named = [(f"{group.group}: " * bool(group.group), group) for group in fit]
    data = "; ".join(name + read_in_words(group) for name, group in named)
    outcomes = [
        name + (law_in_words(group, "fusion" in fit.assumed) if group.adequate else verdict_in_words(group))
        for name, group in named
    ]
    return [f"The data were {data}.", f"Fitted: {fitted}.", *outcomes, assumed_in_words(fit)]


def methods_paragraph(answer: Any) -> str:
    """The model with its laws, the method and its accuracy, the seed, the version and the citation."""
    kind = name_of_kind(answer)
    points = kind_of(answer).points(answer)
    # A report about one model rests on its result, and an inference on the results at its solutions.
    sources = [part for point in points for part in getattr(point, "solutions", [point])]
    results = [getattr(source, "result", source) for source in sources]
    models = [result.model for result in results if getattr(result, "model", None)]
    sentences = [_MODEL]
    if models:
        laws, parameters = _parameters(models)
        # A fit's parameters are its results, and belong with their intervals.
        sentences += [laws] if kind == "fit" else [laws, parameters]
    sentences += [_OF_KINDS.get(kind, ""), *_accuracy(results)]
    seed = (
        (getattr(answer, "provenance", None) or provenance_of(answer))["seed"] if models or kind == "figure" else None
    )
    if kind == "fit":
        sentences += _of_fit(answer)
    elif seed is not None:
        sentences.append(f"The random seed was {seed}.")
    versions = sorted({part.version for part in (answer, *results) if hasattr(part, "version")} or {__version__})
    return " ".join([*filter(None, sentences), f"All was computed with vesmat {' and '.join(versions)}."])
