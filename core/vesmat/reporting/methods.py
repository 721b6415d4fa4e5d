"""The sentences that the methods paragraphs of all answers share.

A point is anything with a `model`, a `method` and a `status`. Its class has the words for its errors in `ACCURACY`.
"""

import collections
import math
import re
from collections.abc import Sequence
from typing import Any

from vesmat.model import Model, idle_parameters
from vesmat.model.laws import EVENTS, NAMED_FORMULAS
from vesmat.model.parameters import shown_name
from vesmat.reporting.numbers import counted, number, parameter_text

MODEL = (
    "We used the stochastic model of organelle maturation of Vagne and Sens (arXiv:1606.01075). A compartment has A "
    "immature and B mature sites, and the mature fraction φ = B/(A + B). Vesicles of n_v sites fuse at the rate "
    "J·size^β, each immature site matures at the rate k_m·(1 + αφ), and vesicles bud at the rate K·B, until φ reaches "
    "φ_c. Maturation takes a number of equal steps. The size is counted in vesicles; as parameters, it and the ratio "
    "B/A are those of the steady state. η is the share of membrane that leaves in vesicles, and τ the mean lifetime."
)
METHODS_IN_FULL = {
    "closed-form": "a closed form, accurate to 1e-10",
    "exact": "a numerical solution of the first-passage equations",
    "ssa": "stochastic simulation with Gillespie's direct method",
    "splitting": "stochastic simulation with splitting and forward flux sampling",
}
# Up to so many values of a parameter are listed, and more are given as a range.
_MOST_LISTED = 4


def _values_in_words(values: Sequence[Any]) -> str:
    if len(values) <= _MOST_LISTED or any(isinstance(value, str) for value in values):
        return " or ".join(map(parameter_text, values))
    return f"{parameter_text(min(values))} to {parameter_text(max(values))}"


def _parameter_values(models: Sequence[Model]) -> dict[str, list[Any]]:
    """Both the rates and the steady state are given, whichever pair was held."""
    values: dict[str, dict[Any, None]] = collections.defaultdict(dict)
    for model in models:
        idle = idle_parameters(model)
        for name, value in model.to_dict().items():
            is_known = isinstance(value, str) or not (value is None or math.isnan(value))
            if is_known and (name not in idle or name in EVENTS):
                values[name][value] = None
    return {name: list(each) for name, each in values.items()}


def _listed(values: dict[str, list[Any]]) -> str:
    return ", ".join(f"{shown_name(name)} = {_values_in_words(each)}" for name, each in values.items())


def law_in_words(event: str, law: str) -> str:
    """A law's formula in the symbols of the text about it, and its name if it has one."""
    formula = NAMED_FORMULAS[event].get(law, law)
    formula = re.sub(r"\w+", lambda word: "φ" if word[0] == "phi" else shown_name(word[0]), formula)
    return f"{formula} ({law})" if law in NAMED_FORMULAS[event] else formula


def laws_in_words(models: Sequence[Model]) -> str:
    values = _parameter_values(models)
    laws = (f"{event} by {' or '.join(law_in_words(event, law) for law in values[event])}" for event in EVENTS)
    return f"The rates were multiplied as follows: {', '.join(laws)}."


def parameters_in_words(models: Sequence[Model], left_out: Sequence[str]) -> str:
    unlisted = ("time_unit", *EVENTS, *left_out)
    values = {name: each for name, each in _parameter_values(models).items() if name not in unlisted}
    return f"The parameters were {_listed(values)}."


def largest(points: Sequence[Any], name: str) -> float:
    return max((value for point in points if (value := getattr(point, name, 0)) and not math.isnan(value)), default=0)


def _method(method: str, points: Sequence[Any], subject: str) -> str:
    """A sentence on the points that one method answered, and their accuracy."""
    most = "at most " * (len(points) > 1)
    accuracy = {text: largest(points, name) for name, text in points[0].ACCURACY.items()}
    phrases = [
        text.format(most + (f"{value:,}" if isinstance(value, int) else number(value, 2)))
        for text, value in accuracy.items()
        if value
    ]
    return f"{subject} came from {', with '.join(filter(None, [METHODS_IN_FULL[method], ' and '.join(phrases)]))}."


def accuracy_in_words(points: Sequence[Any], subject: str) -> list[str]:
    by_method = collections.defaultdict(list)
    for point in points:
        if getattr(point, "method", "") in METHODS_IN_FULL and point.status not in ("failed", "unfinished"):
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


def quoted_in_words(quoted: Any, models: Sequence[Model]) -> list[str]:
    """The method of one model's η and τ. That model is named by the parameters in which the others differ."""
    own = _parameter_values([quoted.model])
    others = _parameter_values(models)
    where = _listed({name: values for name, values in own.items() if others.get(name) != values})
    return accuracy_in_words([quoted], f"At {where}, η and τ" if where else "η and τ")
