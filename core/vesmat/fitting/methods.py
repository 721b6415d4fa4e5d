"""The methods paragraph of a fit. It is for a paper, so it has symbols and words, and no names of flags or fields."""

import math
from typing import Any

from vesmat.fitting import sentences as words
from vesmat.fitting.findings import Findings, GroupFit
from vesmat.fitting.traits import TRAITS
from vesmat.model.laws import EVENTS, NAMED_FORMULAS
from vesmat.reporting.methods import MODEL, law_in_words
from vesmat.reporting.numbers import counted, listed, number, plural_unit

_NAMES = {
    "nv": "the number of sites in a vesicle",
    "alpha": "the cooperativity α",
    "beta": "the exponent β",
    "steps": "the number of steps in maturation",
    "phi_commit": "the mature fraction that ends a life",
    "spread_j": "the spread of influx between compartments",
    "spread_speed": "the spread of speed between compartments",
    "phi_half": "the mature fraction that half saturates budding",
    "vesicle_sites": "the most sites in a vesicle",
    "k": "the budding rate",
    "follows_b": "tracking beyond the loss of the early marker",
    "threshold": "a threshold of detection",
    "scaled": "scaling of the traces",
    "smoothed": "the number of frames in a moving average",
    "bleed": "bleed-through",
    "bleaching": "bleaching",
    "shortest": "the shortest detectable life",
}
_ANSWERS = {"yes": "present", "no": "absent", "inf": "infinite"}


def _name(name: str) -> str:
    return _NAMES.get(name, f"the constant {name}")


def _time(value: float, fit: Findings) -> str:
    return f"{number(value)} {plural_unit(fit.time_unit or 'units of time')}"


def _laws(fit: Findings) -> list[str]:
    """Its laws are named only if they hold."""
    models = [group.model for group in fit if group.model and words.has_a_law(group)]
    laws = {event: dict.fromkeys(getattr(model, event) for model in models) for event in EVENTS}
    factors = [
        f"{event} by {' or '.join(law_in_words(event, law) for law in own)}"
        for event, own in laws.items()
        if own.keys() - {"constant"}
    ]
    return [f"The rates were multiplied as follows: {listed(factors)}."] * bool(factors)


def _data(group: GroupFit, fit: Findings) -> str:
    read = group.read
    text = f"{words.of_group(group, 'For {}, we', 'We')} used {counted(read.used, read.kind.removesuffix('s'))}"
    if read.interval > 0 and fit.time_unit != "frame":
        # Lifetimes may only have been rounded to such steps.
        text += f", {'imaged every' if read.kind == 'tracks' else 'given in steps of'} {_time(read.interval, fit)}"
    if read.censored:
        text += f", with {read.censored:,} censored"
    discarded = [f"{count:,} that {reason}" for reason, count in read.left_out.items()]
    text += (
        f". Of the {read.n:,} that were read, we discarded {listed(discarded)}."
        if discarded
        else "; none was discarded."
    )
    if read.stride > 1:
        text += f" One frame in {read.stride} was fitted."
    if "follows_b" in group.habits:
        text += " The frames after the early marker had gone were not fitted."
    return text


def _measurements(fit: Findings) -> list[str]:
    sentences = [_data(group, fit) for group in fit]
    if words.marker_names(fit) != words.UNNAMED_MARKERS:
        sentences.insert(
            0, "The early marker (A) was {}, and the late marker (B) was {}.".format(*words.marker_names(fit))
        )
    if counts := [f"{group.read.averaged:,}{words.of_group(group, ' for {}')}" for group in fit if group.read.averaged]:
        sentences.append(
            "For averaged traces, each marker was scaled to its peak, and the uncensored tracks in which the late "
            f"marker overtakes the early one ({listed(counts)}) were aligned at that moment. The time from peak to "
            "peak is their mean, with a 95 % confidence interval from Student's t."
        )
    return sentences


def _assumption(name: str, value: Any, fit: Findings) -> str:
    if name in EVENTS:
        return f"the {name} law, {value if value in NAMED_FORMULAS[name] else law_in_words(name, value)}"
    text = _time(value, fit) if name == "shortest" else words.assumed_value(value)
    per_time = f" per {fit.time_unit}" if name == "k" and fit.time_unit else ""
    return f"{_name(name)}, {_ANSWERS.get(text, text)}{per_time}"


def _outcome(group: GroupFit, fit: Findings) -> str:
    the_fit = words.of_group(group, "The fit of {}", "The fit")
    if not group.finished:
        return f"{the_fit} was stopped before its end, and was not checked."
    if group.adequate is None:
        return f"{the_fit} was not checked: too few {'data' if words.has_too_few(group) else 'usable films'}."
    check = f"{the_fit} was checked against films simulated from the posterior (p = {number(group.p_value, 2)}). "
    found = words.law_in_words(group, fit) if group.adequate and group.settled else words.verdict_in_words(group)
    return (words.of_group(group, "{}: ") if math.isnan(group.p_value) else check) + found


def _fitting(fit: Findings) -> list[str]:
    traits = dict.fromkeys(name for group in fit for name in group.traits)
    chose_fusion = "fusion" not in fit.assumed and not fit.abridged
    fitted = ["the three rates", *["the fusion law"] * chose_fusion]
    fitted += [_name(name) for name in sorted(traits, key=lambda name: name not in TRAITS)]
    sentences = [
        "The model was fitted by simulation-based Bayesian inference, from the summary statistics of thousands of "
        "simulated films. Estimates are those of the median compartment, with 95 % credible intervals.",
        f"We fitted {listed(fitted)}.",
    ]
    if fit.assumed:
        assumed = (_assumption(name, value, fit) for name, value in fit.assumed.items())
        sentences.append(f"These were fixed: {'; '.join(assumed)}.")
    sentences += [_outcome(group, fit) for group in fit]
    if fit.differences:
        reference = fit.differences[0].reference
        sentences.append(
            f"Groups were fitted separately, and their posterior samples compared with those of {reference}."
        )
    return [*sentences, f"The random seed was {fit.seed}."]


def paragraph(fit: Findings) -> str:
    """It claims only the steps that were really taken. The parameters are results, and belong with their intervals."""
    sentences = _measurements(fit)
    if fit.seed is None:
        sentences.append("The data were only read, and no model was fitted.")
    elif fit.model:
        sentences = [MODEL, *_laws(fit), *sentences, *_fitting(fit)]
    elif all(group.finished for group in fit):
        sentences.append("The data gave no estimates.")
    else:
        sentences.append("The work was stopped before it gave a result.")
    return " ".join([*sentences, f"All was computed with vesmat {fit.version}."])
