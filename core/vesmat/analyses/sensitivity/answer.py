"""What decides η: the effect of each parameter, and the step that it is measured by."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from vesmat.io import migrations, records
from vesmat.io.records import Record
from vesmat.model import Model, field_named
from vesmat.model.fields import to_digits
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, PARAMETERS, RATES, STEADY, shown_name
from vesmat.reporting import charts as spec
from vesmat.reporting.answer import Answer
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.methods import largest
from vesmat.reporting.numbers import (
    EXCHANGE,
    MATURATION,
    VERDICT_COLOURS,
    exactly,
    listed,
    model_line,
    names_in_words,
    number,
    with_error,
)
from vesmat.reporting.report import Columns, Line, Report
from vesmat.solvers.result import (
    MAIN_QUANTITIES,
    Result,
    brief_answers,
    method_in_words,
    quantities,
    result_body,
    share_in_words,
    warning_of,
)

_RISE = 0.1
# This is one site in twenty.
_COMMITMENT_STEP = 0.05
NOT_SEARCHED = "unfinished"
# In CSV each of these is one cell, with spaces between its values.
_LISTS = ("range", "flips", "flips_se")

Curve = dict[float, float]
"""η by the value of a parameter. It is NaN where even a rough one is unknown."""


def stepped_value(name: str, model: Model) -> float:
    value = getattr(model, name)
    if name == "phi_commit":
        stepped = max(value - _COMMITMENT_STEP, value / 2)
    elif name == "alpha":
        stepped = value + _RISE * (1 + value)
    elif name == "beta":
        stepped = (value + _RISE) / (1 + _RISE)
    else:
        stepped = value + _RISE * (abs(value) or (model.km if name in RATES else 1.0))
    return to_digits(stepped, 14)


@dataclass(frozen=True, kw_only=True)
class Effect:
    """What one parameter does. Fields that end in `_se` are standard errors, which are 0 for exact values."""

    value: float
    d_eta: float
    """The derivative of η by the parameter. It is NaN if only bounds on η could be had."""
    d_eta_se: float
    d_log_tau: float
    """The derivative of ln τ."""
    d_log_tau_se: float
    stepped_to: float
    """The value after a rise of 10 %: for α in 1 + α, and for β in 1/(1 − β). For phi_commit it is 0.05 lower.

    A parameter that is 0 rises by 0.1, or by a tenth of km if it is a rate.
    """
    effect: float
    """η at `stepped_to`, less η at `value`."""
    effect_se: float
    rank: int | None
    """1 for the largest effect. It is None if the effect is zero, or cannot be told from noise."""
    range: tuple[float, float]
    """The parameter's usual range, in which flips were sought."""
    flips: list[float]
    """The values at which η = 0.5, in rising order."""
    flips_se: list[float]
    summary: str
    """The flips in words, such as "compartment maturation below size 71"."""
    note: str = ""

    @property
    def are_flips_known(self) -> bool:
        return self.summary != NOT_SEARCHED


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity(Answer):
    kind = "sensitivity"
    subject = "The η that effects start from"

    model: Model
    held: tuple[str, ...]
    """The pair that stays fixed while another parameter changes: ("j", "k") or ("size", "ratio")."""
    result: Result
    parameters: dict[str, Effect] = field(repr=False)
    """By name, from the largest effect to the smallest."""
    commitment: Effect | None = field(default=None, repr=False)
    """How far η and the verdict rest on phi_commit, which is an assumption about when a life ends, and has no rank.

    η moves in jumps with it, so its slopes are means over its step. An old file may lack it.
    """
    seed: int | None = None
    curves: dict[str, Curve] = field(default_factory=dict, repr=False)
    """The rough η along each parameter whose flips were sought. Files do not keep these."""

    @property
    def with_commitment(self) -> dict[str, Effect]:
        return self.parameters | ({"phi_commit": self.commitment} if self.commitment else {})

    @property
    def is_first_order(self) -> bool:
        """Whether its effects are only guesses from the slopes, with no `stepped_to`, as in an old file."""
        return any(math.isnan(effect.stepped_to) for effect in self.parameters.values())

    def body(self) -> dict[str, Any]:
        own = {"seed": self.seed, "parameters": self.parameters, "commitment": self.commitment}
        return result_body(self.result) | own

    def rows(self) -> Iterator[dict[str, Any]]:
        """A row for each parameter, with phi_commit last. Each ends in the model and its η."""
        common = records.prefixed_parameters(self.model) | brief_answers(self.result)
        common |= {"seed": self.seed, "eta_note": common.pop("note")}
        for name, effect in self.with_commitment.items():
            lists = {key: " ".join(map(exactly, getattr(effect, key))) for key in _LISTS}
            yield {"parameter": name} | vars(effect) | lists | common

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        first, *others = rows
        effects = {
            row["parameter"]: {**row, **{name: row[name].split() for name in _LISTS}} for row in (first, *others)
        }
        return records.with_prefixed_model(first) | {"note": first.get("eta_note"), "parameters": effects}

    @classmethod
    def from_record(cls, record: Record, typed: records.Typed) -> "Sensitivity":
        effects = dict(record["parameters"])
        commitment = effects.pop("phi_commit", record.get("commitment"))
        return typed({**record, "parameters": effects, "commitment": commitment, "held": records.held_in(record)})

    def sources(self) -> list[Result]:
        return [self.result]

    def method_sentences(self) -> list[str]:
        meaning = "first-order estimates of the change" if self.is_first_order else "the change"
        held = names_in_words(self.held)
        sentences = [f"Effects are {meaning} in η for a rise of 10 % in one parameter, with {held} otherwise held."]
        if error := largest(list(self.parameters.values()), "effect_se"):
            sentences.append(f"Their standard errors were at most {number(error, 2)}.")
        if self.commitment:
            sentences.append("φ_c was varied apart, as an assumption.")
        return sentences

    def describe(self, most_rows: int) -> Report:
        result = self.result
        effects = self.parameters
        ranked = [["", "x", "value", effect_heading(self), "where the verdict flips"]]
        for name, effect in effects.items():
            step = " → ".join(number(value) for value in (effect.value, effect.stepped_to) if not math.isnan(value))
            findings = effect_in_words(effect), flips_in_words(effect)
            ranked.append([number(effect.rank), shown_name(name), step, *findings])
        slopes = [["x", "dη/dx", "d ln τ/dx"]]
        for name, effect in effects.items():
            # Adding 0 turns −0 into 0.
            d_eta = with_error(effect.d_eta + 0.0, effect.d_eta_se, 4)
            slopes.append([shown_name(name), d_eta, with_error(effect.d_log_tau + 0.0, effect.d_log_tau_se, 4)])
        held, following = map(names_in_words, (self.held, OTHER_PAIR[self.held]))
        notes = {name: effect.note for name, effect in self.with_commitment.items()}
        seed = "" if self.seed is None else f"; simulations have seed {self.seed}"
        return Report(
            headline=f"{share_in_words(result)} {leaders_in_words(self)}".strip(),
            numbers=[
                *quantities(result, MAIN_QUANTITIES),
                Columns(ranked, ("muted", "blue", "ink", "ink", "ink"), (3, 4)),
                *_commitment_lines(self),
            ],
            warnings=[
                warning_of(result.status, result.note),
                migrations.EFFECTS_FROM_SLOPES.format(result.version) * self.is_first_order,
                *(f"Note on {shown_name(name)}: {note}." for name, note in notes.items() if note),
            ],
            method=[
                f"Held: {held}, so {following} follow. For α the 10 % is of 1 + α, and for β of 1/(1 − β).",
                model_line(result.model),
                f"Method for η: {method_in_words(result)}{seed}",
            ],
            details=[Line("The slopes:"), Columns(slopes, ("blue", "ink", "ink"), (1, 2))],
        )

    def is_worth_drawing(self) -> bool:
        return False

    def draw(self, drawing: Drawing) -> spec.Page:
        """A stem for each parameter, up or down by its effect."""
        effects = self.parameters.values()
        heights = [effect.effect for effect in effects]
        x = spec.Scale("parameter", -0.5, len(effects) - 0.5, names=tuple(map(shown_name, self.parameters)))
        layers: list[spec.Layer] = [spec.Line([x.low, x.high], [0, 0], "_no change", "muted", dashed=True)]
        for place, effect in enumerate(effects):
            verdict = EXCHANGE if effect.effect > 0 else MATURATION
            label, colour = (f"towards {verdict}", VERDICT_COLOURS[verdict]) if effect.rank else ("_effect", "muted")
            layers.append(spec.Line([place] * 2, [0, effect.effect], "_stem", colour))
            layers.append(spec.Dots([place], [effect.effect], label, colour, error=[effect.effect_se]))
        return spec.Page([spec.Chart(x, spec.fitted(effect_heading(self), heights, 0), layers)])

    def curve_chart(self, name: str) -> spec.Chart:
        """η along one of the `curves`, with the model and the flips marked."""
        from vesmat.reporting.maps import ETA, UNITS, axis_label

        effect = self.with_commitment[name]
        low, high = effect.range
        is_log = field_named(name, self.model).logarithmic and low > 0
        x = spec.Scale(axis_label(name), low, high, is_log, unit=UNITS.get(name, ""))
        etas = self.curves[name] | dict.fromkeys(effect.flips, 0.5)
        layers: list[spec.Layer] = [
            spec.Line(effect.range, [0.5, 0.5], "_half", "muted", dashed=True),
            spec.Line(sorted(etas), [etas[value] for value in sorted(etas)], "_η", "blue"),
            spec.Dots(effect.flips, [0.5] * len(effect.flips), "flip" * bool(effect.flips), "ink", "ring"),
            spec.Dots([effect.value], [self.result.eta], "model", "red", "diamond"),
        ]
        return spec.Chart(x, ETA, layers)


def with_label(name: str) -> str:
    shown = shown_name(name)
    return f"{shown} ({PARAMETERS[name].label})" if shown != name else name


def leaders_in_words(sensitivity: Sensitivity) -> str:
    """The parameters with the largest effect and, if none of them is a rate, the rate with the largest."""
    ranks = {name: effect.rank for name, effect in sensitivity.parameters.items() if effect.rank}
    leaders = [name for name, rank in ranks.items() if rank == 1]
    if not leaders:
        return ""
    text = f"η depends most on {listed([with_label(name) for name in leaders])}"
    of_rates = min((rank for name, rank in ranks.items() if name in ALL_RATES), default=1)
    if of_rates > 1 and not set(leaders) & set(STEADY):
        rates = [with_label(name) for name in ALL_RATES if ranks.get(name) == of_rates]
        text += f", and among the rates on {listed(rates)}"
    return f"{text}."


def effect_in_words(effect: Effect, digits: int = 3) -> str:
    if math.isnan(effect.effect):
        return "unknown"
    if effect.rank is None:
        return "within noise" if effect.effect_se else "none"
    sign = "+" if effect.effect > 0 else ""
    return sign + with_error(effect.effect, effect.effect_se, digits, digits - 1)


def flips_in_words(effect: Effect) -> str:
    if any(effect.flips_se):
        return f"{effect.summary} (± {', '.join(number(error, 2) for error in effect.flips_se)})"
    return effect.summary


def effect_heading(sensitivity: Sensitivity) -> str:
    return "first-order guess of Δη for +10 %" if sensitivity.is_first_order else "Δη for +10 %"


def eta_at_earlier_commitment(sensitivity: Sensitivity) -> str:
    effect = sensitivity.commitment
    if effect is None or math.isnan(effect.effect):
        return ""
    eta = with_error(sensitivity.result.eta + effect.effect, effect.effect_se, 3, 1)
    return f"η would be {eta} at {number(effect.stepped_to)}"


def _commitment_lines(sensitivity: Sensitivity) -> Iterator[Line]:
    """How far the verdict depends on the assumption about the end of a life."""
    if effect := sensitivity.commitment:
        findings = "; ".join(filter(None, [eta_at_earlier_commitment(sensitivity), flips_in_words(effect)]))
        yield Line(f"This assumes that lives end at φ_c {number(effect.value)}: {findings}.")
