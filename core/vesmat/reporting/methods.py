"""A paragraph for the methods section of a paper, about any answer."""

import collections
import math
from collections.abc import Sequence
from typing import Any

from vesmat.kinds import kind_of, name_of_kind, provenance_of
from vesmat.kinds.cargo import pinned_in_words
from vesmat.model import Model, held_pair, idle_parameters
from vesmat.model.laws import EVENTS, NAMED_FORMULAS
from vesmat.model.parameters import OTHER_PAIR
from vesmat.reporting.numbers import UNDECIDED, counted, number, parameter_text, plural_unit
from vesmat.solvers.result import Result, is_sampled
from vesmat.version import __version__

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
    "cargo": "The stays of cargo are means over all units that arrived.",
    "theory": "Steady states and their stability are those of the mean-field equations.",
    "inference": "km was solved for from the measured lifetime, over the ranges of the measurements.",
    "trace": f"Paths came from {_METHODS['ssa']}.",
    "film": f"Tracks came from {_METHODS['ssa']}, with simulated imaging.",
    "plan": "The precision of each design was predicted from the likelihood that a fit learns, for simulated films.",
}
# What an answer's own result stands for, where η and τ are quoted from another.
_OWN_SUBJECTS = {"run": "The distributions", "cargo": "The stays", "sensitivity": "The η that effects start from"}
# Up to so many values of a parameter are listed, and more are given as a range.
_MOST_LISTED = 4


def _values_in_words(values: Sequence[Any]) -> str:
    if len(values) <= _MOST_LISTED or any(isinstance(value, str) for value in values):
        return " or ".join(map(parameter_text, values))
    return f"{parameter_text(min(values))} to {parameter_text(max(values))}"


def _parameter_values(models: Sequence[Model]) -> dict[str, list[Any]]:
    """Both the rates and the steady state are given, since a CSV file does not say which pair was held."""
    values: dict[str, dict[Any, None]] = collections.defaultdict(dict)
    for model in models:
        idle = idle_parameters(model)
        for name, value in model.to_dict().items():
            is_known = isinstance(value, str) or not (value is None or math.isnan(value))
            if is_known and (name not in idle or name in EVENTS):
                values[name][value] = None
    return {name: list(each) for name, each in values.items()}


def _listed(values: dict[str, list[Any]]) -> str:
    return ", ".join(f"{name} = {_values_in_words(each)}" for name, each in values.items())


def _solved_for(answer: Any, kind: str) -> list[str]:
    """The parameters that are a boundary's findings. Where it found none, its model has only a stand-in."""
    if kind != "boundary":
        return []
    first = answer.crossings[0]
    return [first.parameter, *OTHER_PAIR[held_pair(first.model)]]


def _parameters(models: Sequence[Model], left_out: Sequence[str]) -> list[str]:
    """A sentence on the laws, and one on the other parameters."""
    values = {name: each for name, each in _parameter_values(models).items() if name not in ("time_unit", *left_out)}
    factors = {
        event: " or ".join(
            NAMED_FORMULAS[event][law] + f" ({law})" if law in NAMED_FORMULAS[event] else law
            for law in values.pop(event)
        )
        for event in EVENTS
    }
    laws = ", ".join(f"{event} by {factor}" for event, factor in factors.items())
    return [f"The rates were multiplied as follows: {laws}.", f"The parameters were {_listed(values)}."]


def _largest(points: Sequence[Any], name: str) -> float:
    return max((value for point in points if (value := getattr(point, name, 0)) and not math.isnan(value)), default=0)


def _method(method: str, points: Sequence[Any], subject: str) -> str:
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
    return f"{subject} came from {', with '.join(filter(None, [_METHODS[method], ' and '.join(phrases)]))}."


def _accuracy(points: Sequence[Any], subject: str = "η and τ") -> list[str]:
    by_method = collections.defaultdict(list)
    for point in points:
        if getattr(point, "method", "") in _METHODS and point.status not in ("failed", "unfinished"):
            by_method[point.method].append(point)
    sentences = [
        _method(method, own, subject if len(points) == 1 else counted(len(own), "point"))
        for method, own in by_method.items()
    ]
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


def _of_sensitivity(sensitivity: Any) -> list[str]:
    meaning = "first-order estimates of the change" if sensitivity.is_first_order else "the change"
    held = " and ".join(sensitivity.held)
    sentences = [f"Effects are {meaning} in η for a rise of 10 % in one parameter, with {held} otherwise held."]
    if error := _largest(list(sensitivity.parameters.values()), "effect_se"):
        sentences.append(f"Their standard errors were at most {number(error, 2)}.")
    if sensitivity.commitment:
        sentences.append("phi_commit was varied apart, as an assumption.")
    return sentences


def _of_kind(answer: Any, kind: str) -> list[str]:
    if kind == "sensitivity":
        return _of_sensitivity(answer)
    if kind == "boundary":
        first = answer.crossings[0]
        return [f"The value of {first.parameter} at which η crosses {first.eta:g} was found by a root search."]
    if kind == "trace" and answer.runs > 1:
        whose = "all runs, matured or not" if answer.alive is None else "the compartments still there at each time"
        return [_OF_KINDS[kind], f"There were {answer.runs:,} runs, and means are over {whose}."]
    return [_OF_KINDS.get(kind, "")]


def _of_quoted(quoted: Result, models: Sequence[Model]) -> list[str]:
    """The method of one model's η and τ. That model is named by the parameters in which the others differ."""
    own = _parameter_values([quoted.model])
    others = _parameter_values(models)
    where = _listed({name: values for name, values in own.items() if others.get(name) != values})
    return _accuracy([quoted], f"At {where}, η and τ" if where else "η and τ")


def _of_fit(fit: Any) -> list[str]:
    """A fit's parameters are its results, and belong with their intervals. Its laws are named only if they hold."""
    from vesmat.fitting.sentences import methods_in_words

    models = [group.model for group in fit if group.adequate and group.settled and group.fusion != UNDECIDED]
    return [*[_MODEL] * bool(fit.model), *(_parameters(models, ())[:1] if models else []), *methods_in_words(fit)]


def methods_paragraph(answer: Any, quoted: Result | None = None) -> str:
    """The model with its laws, the method and its accuracy, the seed, the version and the citation.

    `quoted` is the result from which the user reads η and τ, if that is not the answer's own.
    """
    kind = name_of_kind(answer)
    if kind == "fit":
        return " ".join([*_of_fit(answer), f"All was computed with vesmat {answer.version}."])
    points = kind_of(answer).points(answer)
    # A report about one model rests on its result, and an inference on the results at its solutions.
    sources = [part for point in points for part in getattr(point, "solutions", [point])]
    results = [getattr(source, "result", source) for source in sources]
    models = [result.model for result in results if getattr(result, "model", None)]
    sentences = [_MODEL]
    if models:
        sentences += _parameters(models, _solved_for(answer, kind))
    if differences := pinned_in_words(answer):
        sentences.append(f"It was compared with a second, pinned model. {differences}")
    unit = models[0].time_unit if models else getattr(answer, "time_unit", "")
    if unit:
        sentences.append(f"Times are in {plural_unit(unit)}, and rates per {unit}.")
    if quoted:
        sentences += _of_quoted(quoted, models)
    sentences += [*_of_kind(answer, kind), *_accuracy(results, _OWN_SUBJECTS.get(kind, "η") if quoted else "η and τ")]
    seed = (
        (getattr(answer, "provenance", None) or provenance_of(answer))["seed"] if models or kind == "figure" else None
    )
    if seed is not None:
        sentences.append(f"The random seed was {seed}.")
    if quoted and is_sampled(quoted) and quoted.seed != seed:
        sentences.append(f"The seed for η and τ was {quoted.seed}.")
    # The CSV file of a trace does not say what made it.
    versions = {part.version for part in (answer, *results) if hasattr(part, "version")} or {__version__}
    if any(versions):
        sentences.append(f"All was computed with vesmat {' and '.join(sorted(versions))}.")
    return " ".join(filter(None, sentences))
