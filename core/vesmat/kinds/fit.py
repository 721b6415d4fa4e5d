"""A fit of measurements. The explorer lays out a table of its own from the words here."""

import collections
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from vesmat.charts.drawing import Drawing
from vesmat.files import records
from vesmat.files.cells import is_gap
from vesmat.files.records import Record
from vesmat.kinds import Kind
from vesmat.model import Model
from vesmat.model.laws import FUSION_LAWS
from vesmat.model.parameters import STEADY
from vesmat.questions.fitting.findings import Difference, Estimate, Fit, GroupFit, Read
from vesmat.report import Block, Columns, Line, Report
from vesmat.words import EXCHANGE, MATURATION, UNDECIDED, counted, number

if TYPE_CHECKING:
    from vesmat.charts.spec import Page


class Quantity(NamedTuple):
    symbol: str
    meaning: str


QUANTITIES = {
    "eta": Quantity("η", "share that leaves in vesicles"),
    "tau": Quantity("τ", "mean lifetime"),
    "j": Quantity("J", "vesicles taken in"),
    "km": Quantity("k_m", "maturation rate"),
    "k": Quantity("K", "budding rate"),
    "size": Quantity("size", "steady, in vesicles"),
    "ratio": Quantity("ratio", "steady B over A"),
}
VERDICT_COLOURS = {EXCHANGE: "green", MATURATION: "yellow", UNDECIDED: "ink"}
_RATES = ("j", "km", "k")
_COLUMN_ROLES = {"a": "A", "b": "B", "by": "groups", "final_size": "final size"}


_LONGEST_GROUP_NAME = 24


# Reading


def _estimate(record: Record) -> Estimate:
    return Estimate(
        low=records.number(record["low"], missing=-math.inf),
        high=records.number(record["high"], missing=math.inf),
        value=records.number(record["value"]),
        prior_only=bool(record["prior_only"]),
    )


def _best_model(record: Record | None) -> Model | None:
    """None if the fit found no model, which JSON stores as null and CSV as empty cells."""
    if not record or is_gap(record["km"]):
        return None
    return records.model_from_record(record, STEADY)


def _group_fit(record: Record) -> GroupFit:
    values = {**record}
    for name in QUANTITIES:
        values[name] = _estimate(record[name])
    for name in ("p_value", "homotypic_probability"):
        values[name] = records.number(record[name])
    values["read"] = Read(**record["read"] | {"measured_mean": records.number(record["read"].get("measured_mean"))})
    values["model"] = _best_model(record["model"])
    return GroupFit(**values)


def _difference(record: Record) -> Difference:
    values = {**record}
    values["quotients"] = {name: _estimate(stored) for name, stored in record["quotients"].items()}
    values["differences"] = {name: _estimate(stored) for name, stored in record.get("differences", {}).items()}
    values["eta"] = _estimate(record["eta"])
    return Difference(**values)


def _read(record: Record) -> Fit:
    """The whole fit, as JSON stores it."""
    if not record["fits"]:
        raise ValueError("it has no group")
    stored_as_they_are = ("source", "columns", "time_unit", "assumed", "notes", "seed", "version")
    return Fit(
        fits=[_group_fit(group) for group in record["fits"]],
        differences=[_difference(difference) for difference in record["differences"]],
        seconds=records.number(record["seconds"]),
        **{name: record[name] for name in stored_as_they_are},
    )


def _nested_group(row: Record) -> dict[str, Any]:
    """One row of a fit's CSV file, rearranged as JSON stores a group."""
    prior_only = records.label(row["prior_only"]).split()
    read: dict[str, Any] = {name: int(records.number(row[f"read_{name}"])) for name in ("n", "used", "censored")}
    read["mean_duration"] = records.number(row["read_mean_duration"])
    read["measured_mean"] = records.number(row.get("read_measured_mean"))
    read["kind"] = records.label(row["read_kind"])
    estimates = {
        name: {
            "value": row[name],
            "low": row[f"{name}_low"],
            "high": row[f"{name}_high"],
            "prior_only": name in prior_only,
        }
        for name in QUANTITIES
    }
    return {
        "group": records.label(row["group"]) or None,
        "read": read,
        "adequate": None if is_gap(row["adequate"]) else records.label(row["adequate"]).lower() == "true",
        **estimates,
        "verdict": records.label(row["verdict"]),
        "behaviour": records.label(row["behaviour"]),
        "p_value": row["p_value"],
        "homotypic_probability": row["homotypic_probability"],
        "fusion": records.label(row["favoured_fusion"]),
        # Before format 4 the unit was the film's alone, and the model had none.
        "model": row if "phi_commit" in row else {**row, "time_unit": ""},
        "notes": records.notes(row["notes"]),
    }


def _read_rows(rows: Sequence[Record]) -> Fit:
    """The fit in a CSV file, which has a row for each group but neither curves nor differences."""
    first = rows[0]
    return Fit(
        seed=records.field_value("seed", first["seed"]),
        version=records.label(first["version"]),
        fits=[_group_fit(_nested_group(row)) for row in rows],
        time_unit=records.label(first["time_unit"]) or None,
    )


# Words


def _rounded(value: float) -> str:
    return number(value, 3 if abs(value) >= 1 else 2)


def _plural(time_unit: str) -> str:
    return time_unit.replace("frame", "frames")


def _with_interval(estimate: Estimate, unit: str = "", largest_possible: float = math.inf) -> str:
    """An estimate such as "0.31 (0.2 to 0.44)". One without a value is an upper bound, or unknown."""
    if math.isnan(estimate.value):
        return f"below {_rounded(estimate.high)}" if estimate.high < largest_possible else "unknown"
    if estimate.high < math.inf:
        interval = f"{_rounded(estimate.low)} to {_rounded(estimate.high)}"
    elif estimate.low:
        interval = f"above {_rounded(estimate.low)}"
    else:
        interval = "unbounded"
    return f"{_rounded(estimate.value)}{unit} ({interval})"


def said(fit: GroupFit, name: str, unit: str | None) -> str:
    """The estimate of one of the QUANTITIES, with its unit and its interval. `unit` is the unit of time."""
    estimate = getattr(fit, name)
    if name == "eta":
        return _with_interval(estimate, largest_possible=1)
    if unit and name == "tau":
        return _with_interval(estimate, f" {_plural(unit)}")
    if unit and name in _RATES:
        return _with_interval(estimate, f" /{unit}")
    return _with_interval(estimate)


def symbol_with_unit(name: str, unit: str | None) -> str:
    """The symbol of one of the QUANTITIES, as in "k_m (/s)". `unit` is the unit of time."""
    symbol = QUANTITIES[name].symbol
    if unit and name == "tau":
        return f"{symbol} ({_plural(unit)})"
    if unit and name in _RATES:
        return f"{symbol} (/{unit})"
    return symbol


def measured_mean(fit: GroupFit, unit: str | None = None) -> str:
    mean = fit.read.measured_mean
    return "" if math.isnan(mean) else f"{number(mean, 3)} {_plural(unit or '')}".strip()


def meaning(fit: GroupFit, name: str) -> str:
    mean = measured_mean(fit) if name == "tau" else ""
    return f"mean lifetime; measured {mean}" if mean else QUANTITIES[name].meaning


def estimate_rows(fit: GroupFit, unit: str | None) -> list[tuple[str, str, str]]:
    """Each quantity's symbol, estimate and meaning."""
    rows = []
    for name, quantity in QUANTITIES.items():
        remark = "not learnt from the data" if getattr(fit, name).prior_only else meaning(fit, name)
        rows.append((quantity.symbol, said(fit, name, unit), remark))
    return rows


def columns_in_words(fit: Fit) -> str:
    """Which column of the file was taken for what, and the unit of time."""
    times = f"Times are in {_plural(fit.time_unit)}." if fit.time_unit else "Times are in the file's unit."
    if not fit.columns:
        return times
    columns = ", ".join(f"{_COLUMN_ROLES.get(role, role)} = {heading}" for role, heading in fit.columns.items())
    return f"Columns: {columns}. {times}"


def _assumed_value(value: list[float] | str | float) -> str:
    if isinstance(value, list):
        return " to ".join(map(number, value))
    if isinstance(value, str):
        return value
    return number(value)


def assumed_in_words(fit: Fit) -> str:
    """What was given and not fitted, and the seed."""
    seed = f"Seed {fit.seed}."
    if not fit.assumed:
        return seed
    assumed = ", ".join(f"{name} {_assumed_value(value)}" for name, value in fit.assumed.items())
    return f"Assumed: {assumed}. {seed}"


def read_in_words(fit: GroupFit) -> str:
    """How many tracks or lifetimes were read, and how many were censored or left out."""
    read = fit.read
    singular = read.kind.removesuffix("s")
    text = f"{read.used:,} of {read.n:,} {read.kind}" if read.used < read.n else counted(read.n, singular)
    if read.censored:
        text += f", {read.censored:,} censored"
    if read.left_out:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in read.left_out.items())
        text += f"; left out: {reasons}"
    return text


def law_in_words(fit: GroupFit, is_assumed: bool) -> str:
    """The fusion law, how sure it is, and the class of behaviour."""
    if fit.fusion == UNDECIDED:
        return f"Either fusion law fits; class: {fit.behaviour}."
    probability = max(fit.homotypic_probability, 1 - fit.homotypic_probability)
    if is_assumed:
        certainty = "assumed"
    elif probability > 0.99:
        certainty = "probability over 0.99"
    else:
        certainty = f"probability {probability:.2f}"
    law = f"{fit.fusion.capitalize()} fusion" if fit.fusion in FUSION_LAWS else f"Fusion = {fit.fusion}"
    return f"{law} ({certainty}); class: {fit.behaviour}."


def verdict_in_words(fit: GroupFit) -> str:
    if fit.adequate is None:
        return "Undecided: too few data."
    if not fit.adequate:
        return "Undecided: the model does not describe these data."
    if fit.verdict == UNDECIDED:
        return "Undecided: these data allow η on both sides of 0.5."
    route = "in vesicles" if fit.verdict == EXCHANGE else "as whole compartments"
    return f"{fit.verdict.capitalize()}: most membrane leaves {route}."


def short_verdict(fit: GroupFit) -> str:
    if fit.adequate is None:
        return "too few"
    return fit.verdict.split()[-1] if fit.adequate else "misfit"


def _changes(estimate: Estimate, unchanged: float) -> bool:
    """Whether the interval of a difference or a quotient leaves out the value for no change."""
    return not estimate.prior_only and not estimate.low <= unchanged <= estimate.high


def difference_in_words(difference: Difference) -> str:
    """How a group differs from the reference in η, and which rates have clearly changed."""
    eta = f"η differs by {_with_interval(difference.eta)}"
    if math.isnan(difference.eta.value):
        eta = "the difference in η is unknown"
    text = f"{difference.group} against {difference.reference}: {eta}."
    known_rates = [name for name in _RATES if not difference.quotients[name].prior_only]
    changed = [QUANTITIES[name].symbol for name in known_rates if _changes(difference.quotients[name], 1)]
    if changed:
        return f"{text} Clearly changed: {', '.join(changed)}."
    return f"{text} No rate has clearly changed." if known_rates else text


def means_in_words(fit: Fit) -> str:
    """The quotient of each group's measured mean over the first's, beside that of τ."""
    first, *others = fit
    fitted = {each.group: each.quotients["tau"] for each in fit.differences if each.reference == first.group}
    phrases = [
        f"{group.group} × {number(group.read.measured_mean / first.read.measured_mean, 3)}"
        + (f", and τ × {_with_interval(fitted[group.group])}" if group.group in fitted else "")
        for group in others
        if first.read.measured_mean > 0
    ]
    return f"Measured mean against {first.group}: {'; '.join(phrases)}." if phrases else ""


def difference_rows(difference: Difference, unit: str | None) -> list[tuple[str, str, str]]:
    """The symbol, the difference and the quotient of each quantity that the data determine."""
    rows = []
    for name, quotient in difference.quotients.items():
        if not quotient.prior_only:
            # A fit that 0.2.0 stored has only the quotients.
            change = _with_interval(difference.differences[name]) if difference.differences else ""
            rows.append((symbol_with_unit(name, unit), change, f"× {_with_interval(quotient)}"))
    return rows


def _warnings(fit: Fit) -> list[str]:
    """Each note once, with the groups that it is about unless that is all of them."""
    groups_by_note: dict[str, list[str]] = {}
    for group in fit:
        for note in group.notes:
            groups_by_note.setdefault(note, []).append(str(group.group))
    # The first note of a group without a verdict says why it has none. Those notes come first.
    reasons = {group.notes[0] for group in fit if not group.adequate and group.notes}
    warnings = []
    for note in sorted(groups_by_note, key=lambda note: note not in reasons):
        groups = groups_by_note[note]
        warnings.append(f"{', '.join(groups)}: {note}" if len(groups) < len(fit) else note)
    return warnings + fit.notes


def _group_row(group: GroupFit, time_unit: str | None) -> tuple[str, ...]:
    eta, tau, fusion = (
        (said(group, "eta", time_unit), said(group, "tau", time_unit), group.fusion) if group.adequate else "–––"
    )
    return str(group.group)[:_LONGEST_GROUP_NAME], eta, tau, measured_mean(group), fusion, short_verdict(group)


def _of_groups(fit: Fit) -> tuple[str, list[Block], list[Block]]:
    """The headline, the numbers and the details for several groups."""
    rows = [("", "η", "τ", "measured", "fusion", "verdict"), *(_group_row(group, fit.time_unit) for group in fit)]
    numbers: list[Block] = [Columns(rows, ("blue", "ink", "ink", "ink", "muted", "ink")), Line(means_in_words(fit))]
    details: list[Block] = []
    for difference in fit.differences:
        numbers.append(Line(difference_in_words(difference)))
        heading = (str(difference.group), "median difference", "median quotient")
        details.append(Columns([heading, *difference_rows(difference, fit.time_unit)]))
    for group in fit:
        if group.adequate:
            details += [Line(f"{group.group}:"), Columns(estimate_rows(group, fit.time_unit))]
    verdicts = collections.Counter(group.verdict for group in fit)
    counts = ", ".join(f"{verdict} in {count}" for verdict, count in verdicts.items())
    return f"{len(fit)} groups: {counts}.", numbers, details


def preview_rows(fit: Fit) -> list[tuple[str, str]]:
    return [
        (group.group or "", f"{read_in_words(group)}; mean lifetime {measured_mean(group, fit.time_unit)}")
        for group in fit
    ]


def _report(fit: Fit, most_rows: int) -> Report:
    if fit.seed is None:
        headline = f"Read {counted(sum(group.read.n for group in fit), 'compartment')}. Nothing was fitted."
        return Report(
            headline, [Columns(preview_rows(fit), ("blue", "ink")), Line(columns_in_words(fit))], _warnings(fit)
        )
    numbers: list[Block] = []
    details: list[Block] = []
    if len(fit) > 1:
        headline, numbers, details = _of_groups(fit)
    else:
        (group,) = fit
        headline = verdict_in_words(group)
        numbers = (
            [Line(f"The measured mean lifetime is {mean}.")] if (mean := measured_mean(group, fit.time_unit)) else []
        )
        if group.adequate:
            numbers = [Columns(estimate_rows(group, fit.time_unit)), Line(law_in_words(group, "fusion" in fit.assumed))]
    if all(group.adequate for group in fit):
        p_value = f"p {'≥' if len(fit) > 1 else '='} {number(min(group.p_value for group in fit), 2)}"
        details.append(Line(f"The model describes these data: films simulated from it look alike ({p_value})."))
    read = [("" if group.group is None else f"{group.group}: ") + f"{read_in_words(group)}." for group in fit]
    columns = columns_in_words(fit)
    method = [" ".join(read), f"{columns} Intervals are 95 %. {assumed_in_words(fit)}"]
    return Report(headline, numbers, _warnings(fit), method, details, with_data=columns)


def _page(fit: Fit, drawing: Drawing, bins: int) -> "Page":
    from vesmat.charts.fits import fit_page

    return fit_page(fit)


def _body(fit: Fit) -> dict[str, Any]:
    return ({"verdict": fit[0].verdict} if len(fit) == 1 else {}) | vars(fit)


KIND = Kind(_body, _read, _read_rows, _report, _page, points=lambda fit: fit.fits)
