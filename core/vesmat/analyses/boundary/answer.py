"""The ratios, or the values of another parameter, at which η crosses a level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from vesmat.io.cells import is_gap
from vesmat.io.records import Record, Typed, checked_axes, with_model
from vesmat.model import Model, field_named, held_pair, with_checked
from vesmat.model.axes import Axes, constant_names, infer_axes
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, STEADY, shown_name
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import METHODS, Amount, counted, names_in_words, number, parameter_text, with_error
from vesmat.reporting.report import Columns, Report
from vesmat.reporting.tabular import Tabular, with_all_constants
from vesmat.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """Where η equals `eta`. `model` is the model there.

    `value` is that of the `parameter` that was solved for. If `status` is "failed", it is NaN and `note` says why. If
    it is "unfinished", it is rough or NaN.
    """

    ACCURACY: ClassVar[dict[str, str]] = {"runs": "{} runs", "value_se": "a standard error on the crossing of {}"}

    model: Model
    version: str = __version__
    method: str
    status: str = "ok"
    eta: float
    ratio: float = math.nan
    ratio_se: float = math.nan
    runs: int | None = None
    tol: float | None = None
    seed: int | None = None
    max_events: int | None = None
    note: str = ""
    parameter: str = "ratio"
    value: float = math.nan
    value_se: float = math.nan
    eta_rises: bool | None = field(default=None, compare=False)
    """Whether η rises with the parameter there, if that is known. It is not stored."""

    def __post_init__(self) -> None:
        if self.parameter == "ratio":
            vars(self).update(value=self.ratio, value_se=self.ratio_se, eta_rises=False)

    def row(self) -> dict[str, Any]:
        """Every parameter, then every answer: one row of a table."""
        parameters = self.model.to_dict()
        held = held_pair(self.model)
        if math.isnan(self.value):
            # The other pair follows from the parameter that was not found.
            parameters |= dict.fromkeys((self.parameter, *OTHER_PAIR[held]))
        answers = {name: value for name, value in vars(self).items() if name not in ("model", "eta_rises")}
        if self.parameter == "ratio":
            answers = {name: value for name, value in answers.items() if name not in ("parameter", "value", "value_se")}
        else:
            del answers["ratio"], answers["ratio_se"]
            answers["held"] = " ".join(held)
        return parameters | {"format_version": FORMAT_VERSION} | answers


@dataclass(frozen=True, eq=False)
class Boundary(Tabular):
    """A Crossing for each point of the axes."""

    kind = "boundary"

    crossings: list[Crossing] = field(repr=False)
    axes: Axes = field(default_factory=dict)

    @property
    def fixed_parameter(self) -> str:
        """A held parameter that was not solved for. It names the one point of a boundary without axes."""
        first = self.crossings[0]
        return next(name for name in held_pair(first.model) if name != first.parameter)

    def rows(self) -> Iterator[dict[str, Any]]:
        constants = constant_names(crossing.model for crossing in self.crossings)
        return (with_all_constants(crossing.row(), constants) for crossing in self.crossings)

    def body(self) -> dict[str, Any]:
        return {"axes": self.axes, "crossings": self.rows()}

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        return {"crossings": list(rows), "axes": None}

    @classmethod
    def from_record(cls, record: Record, typed: Typed) -> "Boundary":
        crossings = typed({"crossings": map(_nested, record["crossings"])}).crossings
        parameter = crossings[0].parameter
        if not all(parameter in (*PARAMETERS, *each.model.constants) for each in crossings):
            raise ValueError(f"the parameter {parameter!r}")
        if record["axes"] is not None:
            return cls(crossings, checked_axes(record["axes"], [crossing.model for crossing in crossings]))
        # The parameter that was solved for is the answer at each point, so it must not be taken for an axis.
        same_value = {parameter: _stand_in(parameter)}
        models = [with_checked(crossing.model, same_value, may_lack_rates=True) for crossing in crossings]
        return cls(crossings, infer_axes(models, (OTHER_PAIR[held_pair(models[0])],)))

    def points(self) -> list[Crossing]:
        return self.crossings

    def amounts(self) -> list[Amount]:
        return [Amount(crossing.value, crossing.value_se) for crossing in self.crossings]

    def unit_of(self, quantity: str, time_unit: str) -> str:
        return super().unit_of(self.crossings[0].parameter if quantity == "value" else quantity, time_unit)

    def solved_for(self) -> list[str]:
        """Where no crossing was found, the model has only stand-ins for these."""
        first = self.crossings[0]
        return [first.parameter, *OTHER_PAIR[held_pair(first.model)]]

    def method_sentences(self) -> list[str]:
        first = self.crossings[0]
        return [
            f"The value of {shown_name(first.parameter)} at which η crosses {first.eta:g} was found by a root search."
        ]

    def describe(self, most_rows: int) -> Report:
        crossings = self.crossings
        first = crossings[0]
        # If there are more crossings than rows, evenly spaced ones are listed.
        listed = crossings[:: math.ceil(len(crossings) / max(most_rows, 1))]
        parameters = list(self.axes) or [self.fixed_parameter]
        rows = [[*map(shown_name, parameters), f"{shown_name(first.parameter)} at η = {first.eta:g}", "method"]]
        for crossing in listed:
            row = [parameter_text(getattr(crossing.model, name, None)) for name in parameters]
            rows.append([*row, with_error(crossing.value, crossing.value_se, 5), _method_or_note(crossing)])
        wrapping = [column for column, name in enumerate(rows[0]) if name in (*EVENTS, "method")]
        columns = Columns(rows, [*["ink"] * len(parameters), "blue", "muted"], wrapping)

        overview = counted(len(crossings), "point")
        if seeds := [crossing.seed for crossing in crossings if crossing.seed is not None and crossing.status == "ok"]:
            overview += f", seed {seeds[0]}"
        method = [overview + f"; {len(listed)} are listed, and --out FILE saves all" * (len(listed) < len(crossings))]
        if first.parameter != "ratio":
            held = names_in_words(name for name in held_pair(first.model) if name != first.parameter)
            method.append(f"Held while {shown_name(first.parameter)} changes: {held}.")
        unfinished = sum(crossing.status == "unfinished" for crossing in crossings)
        warnings = [f"{unfinished:,} unfinished, with a rough crossing or none."] * bool(unfinished)
        return Report(_headline(crossings), [columns], warnings, method, with_data=overview)

    def draw(self, drawing: Drawing) -> "Page":
        from vesmat.analyses.boundary.charts import boundary_page

        first = self.crossings[0]
        axes = self.axes or {self.fixed_parameter: (getattr(first.model, self.fixed_parameter),)}
        directions = {crossing.eta_rises for crossing in self.crossings if not math.isnan(crossing.value)}
        eta_rises = directions.pop() if len(directions) == 1 else None
        return boundary_page(axes, self.amounts(), field_named(first.parameter, first.model), first.eta, eta_rises)


def _stand_in(parameter: str) -> float:
    """A value for the parameter of a boundary where it has none, since a Model needs one."""
    default = PARAMETERS[parameter].default if parameter in PARAMETERS else None
    return 1.0 if default is None else float(default)


def _nested(row: Record) -> dict[str, Any]:
    """A crossing's row, with the parameters under "model". One in the ratio has no columns for another parameter."""
    parameter = row.get("parameter", "ratio")
    value = row["ratio" if parameter == "ratio" else "value"]
    if is_gap(value) and row["status"] == "ok":
        raise ValueError("a crossing has no value")
    parameters = {**row, parameter: _stand_in(parameter) if is_gap(value) else value}
    return with_model(row) | {"model": parameters, "held": STEADY if parameter == "ratio" else row["held"]}


def _headline(crossings: list[Crossing]) -> str:
    level, name = crossings[0].eta, shown_name(crossings[0].parameter)
    found = [crossing for crossing in crossings if not math.isnan(crossing.value)]
    if not found:
        return f"No crossing of η = {level:g} was found."
    if len(found) == 1:
        return f"η crosses {level:g} at {name} {with_error(found[0].value, found[0].value_se, 5)}."
    values = [crossing.value for crossing in found]
    return f"η crosses {level:g} at {name} {number(min(values), 3)} to {number(max(values), 3)}."


def _method_or_note(crossing: Crossing) -> str:
    if crossing.status != "ok":
        return crossing.note
    return "; ".join(filter(None, (METHODS[crossing.method], crossing.note)))
