"""How long cargo stays."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from vesmat.analyses.cargo.stays import STAYS, Cargo, Change, Comparison, changes, differing_parameters
from vesmat.analyses.scan.table import Table
from vesmat.io import records
from vesmat.io.csv_out import PINNED_PREFIX
from vesmat.io.records import Record, label
from vesmat.kinds import Kind
from vesmat.model import Model, held_pair, in_unit_of
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, RATES, STEADY
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import (
    EXCHANGE,
    MATURATION,
    Amount,
    counted,
    mechanism,
    number,
    parameter_text,
    share_in_words,
    stated,
    with_rate_unit,
    with_time_unit,
)
from vesmat.reporting.report import Block, Columns, Line, Report
from vesmat.solvers import run

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page


def _own_fields(cargo: Cargo) -> dict[str, Any]:
    return {name: getattr(cargo, name) for name in (*STAYS, "note")}


def _body(cargo: Cargo) -> dict[str, Any]:
    return run.result_body(cargo.result) | _own_fields(cargo) | {"pulse_chase": cargo.pulse_chase}


def _row(cargo: Cargo) -> dict[str, Any]:
    return cargo.model.to_dict() | run.brief_answers(cargo.result) | _own_fields(cargo)


def _read(record: Record) -> Cargo:
    result = records.embedded_result(record)
    curves = record.get("pulse_chase")
    if curves:
        import numpy as np

        curves = {name: np.array(curves[name], float) for name in ("t", "small", "large")}
    stays = {name: records.number(record[name]) for name in STAYS}
    return Cargo.beside(result, note=result.note, pulse_chase=curves, **stays)


def _with_relation(amount: Amount) -> str:
    if math.isnan(amount.value):
        return "unknown"
    text = amount.in_words(6)
    return text if text.startswith(("≥", ">")) else f"= {text}"


def _report(cargo: Cargo, most_rows: int) -> Report:
    small, large, ratio = cargo.amounts
    rows = [
        ("small cargo", with_time_unit(_with_relation(small), cargo.model), "mean stay, if it can bud, as VSVG can"),
        (
            "large cargo",
            with_time_unit(_with_relation(large), cargo.model),
            "mean stay, if it cannot, like procollagen",
        ),
        ("large/small", _with_relation(ratio), "the ratio of the stays"),
    ]
    for columns in run.quantities(cargo.result, run.MAIN_QUANTITIES):
        rows += columns.rows  # type: ignore[arg-type]
    comparison = "" if math.isnan(ratio.value) else f" Large cargo stays {ratio.in_words(3)} times as long as small."
    return Report(
        headline=share_in_words(cargo.result) + comparison,
        numbers=[Columns(rows)],
        warnings=[run.warning_of(cargo.status, cargo.note, "the stays")],
        method=[run.model_line(cargo.model), run.method_line(cargo.result)],
    )


def _page(cargo: Cargo, drawing: Drawing, bins: int) -> "Page":
    from vesmat.analyses.trace.charts import cargo_chart
    from vesmat.reporting.charts import Page

    return Page([cargo_chart(cargo, drawing.pinned or (cargo.comparison.pinned if cargo.comparison else None))])


KIND = Kind(
    body=_body,
    read=_read,
    rows=lambda cargo: [_row(cargo)],
    read_rows=lambda rows: _read(rows[0]),
    report=_report,
    page=_page,
    points=lambda cargo: [cargo.result],
    is_worth_drawing=lambda cargo: bool(cargo.pulse_chase),
)


# What a run or the stays of cargo gain from a pinned model: further keys, further columns, and a table of changes.


_DIGITS = 4
_FACTOR_DIGITS = 3
# Exact values that agree to this differ only by the solver's error.
_SAME = 1e-7
_NO_DIFFERENCE = "The pinned model does not differ from this one."
_LABELS = {
    "eta": "η",
    "tau": "τ",
    "size": "size",
    "ratio": "ratio",
    "stay_small": "small cargo's stay",
    "stay_large": "large cargo's stay",
}


class Row(NamedTuple):
    label: str
    pinned: str
    current: str
    change: str
    """The difference for η, and the factor for the rest. It is empty if a value is unknown, or only a bound."""


# Files


def _amount(amount: Amount) -> dict[str, Any]:
    return {"value": amount.value, "se": amount.error, "is_lower_bound": amount.is_lower_bound}


def _side(stays: Cargo) -> dict[str, Any]:
    """Beside a closed form, the stays have a status of their own."""
    return KIND.body(stays) | {"distributions": stays.result.distributions, "stays_status": stays.status}


def comparison_body(comparison: Comparison) -> dict[str, Any]:
    pinned, current, seed = comparison
    amounts = ("pinned", "current", "difference", "factor")
    return {
        "pinned_model": pinned.model,
        "seed": seed,
        "differing": differing_parameters(pinned.model, current.model),
        "changes": {
            change.name: {name: _amount(getattr(change, name)) for name in amounts}
            | {"is_within_noise": change.is_within_noise}
            for change in changes(pinned, current)
        },
        "sides": [_side(pinned), _side(current)],
    }


def comparison_columns(comparison: Comparison) -> dict[str, Any]:
    """The stays of the model itself, and then a row of `cargo` for the pinned one, with a prefix on each column."""
    pinned, current, _ = comparison
    (row,) = KIND.rows(pinned)
    columns = {name: getattr(current, name) for name in STAYS} | {"stays_status": current.status}
    return columns | {PINNED_PREFIX + name: value for name, value in {**row, "stays_status": pinned.status}.items()}


def read_comparison(sides: Iterable[Record], seed: int | None = None) -> Comparison:
    """From the records of the pinned model and of the model itself."""
    pinned, current = (replace(KIND.read(side), status=label(side["stays_status"])) for side in sides)
    comparison = Comparison.of(pinned, current)
    return comparison if seed is None else comparison._replace(seed=seed)


# Words


def _factor_in_words(factor: Amount, error_digits: int = 2) -> str:
    """A factor near 1 gets more digits, so that a small change does not read "× 1"."""
    gap = abs(factor.value - 1)
    leading_zeros = max(-math.ceil(math.log10(gap)), 0) if 0 < gap < 1 else 0
    return f"× {factor.in_words(_FACTOR_DIGITS + leading_zeros, error_digits)}"


def _change_in_words(change: Change, error_digits: int) -> str:
    if not change.is_known:
        return ""
    if change.is_within_noise:
        return "within noise"
    if math.isclose(change.pinned.value, change.current.value, rel_tol=_SAME):
        return "same"
    if change.name == "eta":
        sign = "+" if change.difference.value > 0 else ""
        return sign + change.difference.in_words(_FACTOR_DIGITS, error_digits)
    return _factor_in_words(change.factor, error_digits)


def _parameter_row(name: str, pinned: Any, current: Any, model: Model) -> Row:
    change = ""
    if isinstance(pinned, float) and isinstance(current, float) and 0 < pinned < math.inf and 0 < current < math.inf:
        change = _factor_in_words(Amount(current / pinned))
    before, after = map(parameter_text, (pinned, current))
    if name in ALL_RATES:
        before, after = (with_rate_unit(text, model) for text in (before, after))
    return Row(name, before, after, change)


def _answer_row(change: Change, sides: Iterable[Cargo], error_digits: int) -> Row:
    if change.name in ("eta", "tau"):
        # A Result can also state a τ that is too large for a float.
        before, after = (stated(side.result, change.name, _DIGITS, error_digits).removeprefix("= ") for side in sides)
    else:
        before, after = (amount.in_words(_DIGITS, error_digits) for amount in (change.pinned, change.current))
        if change.name.startswith("stay"):
            before, after = (
                with_time_unit(text, side.model) for text, side in zip((before, after), sides, strict=True)
            )
    return Row(_LABELS[change.name], before, after, _change_in_words(change, error_digits))


def held_remark(pinned: Model, current: Model) -> str:
    """A caution if only the steady state was kept, since a mutant usually keeps its other rates instead."""
    differing = differing_parameters(pinned, current).keys()
    followed = [name for name in RATES if name in differing]
    if not followed or held_pair(current) != STEADY or not differing.isdisjoint(STEADY):
        return ""
    j, k = (with_rate_unit(number(rate, 6), pinned) for rate in (pinned.j, pinned.k))
    return (
        f"Size and ratio are held, so {' and '.join(followed)} changed too. "
        f"To keep the pinned rates instead, give --j {j} --k {k}."
    )


def differences_in_words(pinned: Model, current: Model, varied: Collection[str] = ()) -> str:
    """What the pinned model has that this one has not. `varied` are parameters that both take from a scan's axes."""

    def value(name: str, model: Model) -> str:
        text = parameter_text(getattr(model, name, None))
        return with_rate_unit(text, model) if name in ALL_RATES else text

    pinned = in_unit_of(pinned, current) if pinned.time_unit and current.time_unit else pinned
    # The pair that follows is left out, and so is vesicle_sites, which changes no answer.
    followers = OTHER_PAIR[held_pair(current)] if held_pair(pinned) == held_pair(current) else ()
    left_out = {*varied, *followers, "vesicle_sites"}
    names = [name for name in differing_parameters(pinned, current) if name not in left_out]
    if not names:
        return _NO_DIFFERENCE
    listed = ", ".join(f"{name} {value(name, pinned)} (here {value(name, current)})" for name in names)
    return f"The pinned model has {listed}."


def pinned_in_words(answer: Any, drawn_beside: Any = None) -> str:
    """What sets apart the pinned model of any answer. It is empty if there is none."""
    comparison = getattr(answer, "comparison", None)
    pinned = comparison.pinned if comparison and drawn_beside is None else drawn_beside
    if isinstance(pinned, Table):
        return differences_in_words(pinned[0].model, answer[0].model, answer.axes)
    model = getattr(answer, "pinned", None) if pinned is None else pinned.model
    return differences_in_words(model, answer.model) if model else ""


def scan_comparison(pinned: Table, current: Table) -> list[Block]:
    """What differs between the models of two scans, and what that does to η and the verdict."""
    from vesmat.reporting.maps import pinned_on_axes_of

    lines: list[Block] = [Line(pinned_in_words(current, pinned))]
    pairs = zip(pinned_on_axes_of(current, pinned), current, strict=True)
    known = [(before, now) for before, now in pairs if before.status == now.status == "ok"]
    if known:
        shifts = [now.eta - before.eta for before, now in known]
        flipped = sum({mechanism(before), mechanism(now)} == {EXCHANGE, MATURATION} for before, now in known)
        lines.append(
            Line(
                f"Where both have an η, this model's differs by {min(shifts):+.3f} to {max(shifts):+.3f}, and its "
                f"verdict at {flipped:,} of {counted(len(known), 'point')}."
            )
        )
    return lines


def comparison_rows(pinned: Cargo, current: Cargo, error_digits: int = 2) -> list[Row]:
    """The parameters that differ. Then always six rows: η, τ, the steady size and ratio, and the two stays."""
    differing = differing_parameters(pinned.model, current.model)
    rows = [_parameter_row(name, *values, current.model) for name, values in differing.items() if name not in STEADY]
    return rows + [_answer_row(change, (pinned, current), error_digits) for change in changes(pinned, current)]


def comparison_blocks(comparison: Comparison) -> list[Block]:
    pinned, current, seed = comparison
    heading = ("" if seed is None else f"seed {seed}", "pinned", "this model", "change")
    table = Columns([heading, *comparison_rows(pinned, current)], ("blue", "pink", "ink", "ink"), (1, 2, 3))
    differs = differing_parameters(pinned.model, current.model)
    remark = held_remark(pinned.model, current.model) if differs else _NO_DIFFERENCE
    return [table, Line(remark)] if remark else [table]
