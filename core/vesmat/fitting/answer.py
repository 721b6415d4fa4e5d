"""A fit of measurements, as a user gets it: its findings with their report, charts and rows."""

import collections
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vesmat.fitting import sentences as words
from vesmat.fitting.findings import QUANTITIES, Difference, Estimate, Findings, GroupFit, Read
from vesmat.fitting.traits import TRAITS
from vesmat.io import records
from vesmat.io.cells import is_gap
from vesmat.io.documents import plain
from vesmat.io.records import Record
from vesmat.model import Model, law_name
from vesmat.model.parameters import PARAMETERS, STEADY
from vesmat.reporting import methods
from vesmat.reporting.answer import Answer
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import UNDECIDED, counted, number
from vesmat.reporting.report import Block, Columns, Line, Report
from vesmat.version import FORMAT_VERSION

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

_LONGEST_GROUP_NAME = 24
# This column of a CSV file holds, as JSON, what the report needs and has no column of its own.
_DETAILS = "fit_details"
_DETAILS_OF_THE_FIT = ("source", "columns", "assumed", "notes", "seconds", "abridged")
_ABRIDGED = (
    "This CSV file is from an earlier version, which stored neither the comparison of groups nor all that was assumed. "
    "The fit's JSON file has both."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Findings, Answer):
    """A fit for each group. `fit[0]` and `fit["wild type"]` each give one."""

    kind = "fit"

    def _plain_rows(self) -> Iterator[dict[str, Any]]:
        """A row for each group. The parameters are those of its best model, so that a row can go to `batch`."""
        unfitted = {name: Estimate(low=math.nan, high=math.nan) for fit in self.fits for name in fit.traits}
        for fit in self.fits:
            traits = unfitted | fit.traits
            estimates: dict[str, Estimate] = {name: getattr(fit, name) for name in QUANTITIES} | traits
            parameters = fit.model.to_dict() if fit.model else dict.fromkeys((self.model or Model()).to_dict())
            parameters.pop("time_unit", None)  # The fit's own comes below.
            intervals = {}
            for name, estimate in estimates.items():
                intervals[f"{name}_low"] = estimate.low
                intervals[f"{name}_high"] = estimate.high
            yield {
                "group": fit.group,
                "adequate": fit.adequate,
                "verdict": fit.verdict,
                "finished": fit.finished,
                "settled": fit.settled,
                "eta": fit.eta.value,
                "tau": fit.tau.value,
                **parameters,
                **{f"{name}_median": estimate.value for name, estimate in traits.items()},
                **intervals,
                "prior_only": " ".join(name for name, estimate in estimates.items() if estimate.prior_only),
                "favoured_fusion": fit.fusion,
                "homotypic_probability": fit.homotypic_probability,
                "behaviour": fit.behaviour,
                "p_value": fit.p_value,
                **{f"read_{name}": value for name, value in vars(fit.read).items() if name != "left_out"},
                "time_unit": self.time_unit,
                "notes": " | ".join(fit.notes),
                "seed": self.seed,
                "format_version": FORMAT_VERSION,
                "version": self.version,
            }

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each row is whole, so that a user may keep only some of them."""
        shared = {name: getattr(self, name) for name in _DETAILS_OF_THE_FIT}
        for row, group in zip(self._plain_rows(), self, strict=True):
            differences = [each for each in self.differences if each.group == group.group]
            own = {"left_out": group.read.left_out, "habits": group.habits, "differences": differences}
            yield row | {_DETAILS: json.dumps(plain(shared | own), ensure_ascii=False)}

    def body(self) -> dict[str, Any]:
        return ({"verdict": self[0].verdict} if len(self) == 1 else {}) | vars(self)

    @classmethod
    def read(cls, record: Record) -> "Fit":
        """The whole fit, as JSON stores it."""
        if not record["fits"]:
            raise ValueError("it has no group")
        stored_as_they_are = ("source", "columns", "time_unit", "assumed", "notes", "seed", "version")
        return Fit(
            fits=[_group_fit(group) for group in record["fits"]],
            differences=[_difference(difference) for difference in record["differences"]],
            seconds=records.number(record["seconds"]),
            abridged=record.get("abridged", False),
            **{name: record[name] for name in stored_as_they_are},
        )

    @classmethod
    def read_rows(cls, rows: Sequence[Record]) -> "Fit":
        """The fit in a CSV file, which has a row for each group, and everything but the curves."""
        first = rows[0]
        details = [json.loads(records.label(row.get(_DETAILS)) or "{}") for row in rows]
        groups = list(map(_nested_group, rows, details))
        names = [group["group"] for group in groups]
        lacking: dict[str, Any] = {"source": "", "columns": {}, "notes": [], "seconds": None, "abridged": True}
        return cls.read(
            (details[0] or lacking | {"assumed": _surely_assumed(groups)})
            | {
                "fits": groups,
                "differences": [
                    each for own in details for each in own.get("differences", []) if each["reference"] in names
                ],
                "seed": records.field_value("seed", first["seed"]),
                "version": records.label(first["version"]),
                "time_unit": records.label(first["time_unit"]) or None,
            }
        )

    def points(self) -> list[GroupFit]:
        return self.fits

    def unit_of_time(self) -> str:
        return ""  # Each number has its own.

    def methods_paragraph(self, quoted: Any = None) -> str:
        """Its parameters are its results, and belong with their intervals. Its laws are named only if they hold."""
        described = [group for group in self if group.adequate and group.settled and group.fusion != UNDECIDED]
        sentences = [methods.MODEL] if self.model else []
        if models := [group.model for group in described if group.model]:
            sentences.append(methods.laws_in_words(models))
        return " ".join([*sentences, *words.methods_in_words(self), f"All was computed with vesmat {self.version}."])

    def describe(self, most_rows: int) -> Report:
        if self.seed is None:
            headline = f"Read {counted(sum(group.read.n for group in self), 'compartment')}. Nothing was fitted."
            return Report(
                headline,
                [Columns(words.preview_rows(self), ("blue", "ink")), Line(words.columns_in_words(self))],
                _warnings(self),
            )
        numbers: list[Block] = []
        details: list[Block] = []
        if len(self) > 1:
            headline, numbers, details = _of_groups(self)
        else:
            (group,) = self
            headline = words.verdict_in_words(group)
            numbers = (
                [Line(f"The measured mean lifetime is {mean}.")]
                if (mean := words.measured_mean(group, self.time_unit))
                else []
            )
            if group.adequate:
                law = words.law_in_words(group, self)
                numbers = [
                    Columns(words.estimate_rows(group, self.time_unit)),
                    Line(f"{words.traits_in_words(group)} {law}".strip()),
                ]
        if all(group.adequate for group in self):
            p_value = f"p {'≥' if len(self) > 1 else '='} {number(min(group.p_value for group in self), 2)}"
            details.append(Line(f"The model describes these data: films simulated from it look alike ({p_value})."))
        read = [
            ("" if group.group is None else f"{group.group}: ") + f"{words.read_in_words(group)}." for group in self
        ]
        columns = words.columns_in_words(self)
        method = [" ".join(read), f"{columns} Intervals are 95 %. {words.assumed_in_words(self)}"]
        return Report(headline, numbers, _warnings(self), method, details, with_data=columns)

    def draw(self, drawing: Drawing) -> "Page":
        from vesmat.fitting.charts import fit_page

        return fit_page(self)


def _estimate(record: Record) -> Estimate:
    return Estimate(
        low=records.number(record["low"], missing=-math.inf),
        high=records.number(record["high"], missing=math.inf),
        value=records.number(record["value"]),
        prior_only=bool(record["prior_only"]),
    )


def _estimates(record: Record, key: str) -> dict[str, Estimate]:
    """Older formats lack some of these."""
    return {name: _estimate(stored) for name, stored in record.get(key, {}).items()}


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
    values["traits"] = _estimates(record, "traits")
    values["model"] = _best_model(record["model"])
    return GroupFit(**values)


def _difference(record: Record) -> Difference:
    values = {**record, **{key: _estimates(record, key) for key in ("quotients", "differences", "traits")}}
    values["eta"] = _estimate(record["eta"])
    return Difference(**values)


def _nested_group(row: Record, details: Record) -> dict[str, Any]:
    """One row of a fit's CSV file, rearranged as JSON stores a group."""
    prior_only = records.label(row["prior_only"]).split()
    read: dict[str, Any] = {name: int(records.number(row[f"read_{name}"])) for name in ("n", "used", "censored")}
    read["mean_duration"] = records.number(row["read_mean_duration"])
    read["measured_mean"] = records.number(row.get("read_measured_mean"))
    read["kind"] = records.label(row["read_kind"])
    read["left_out"] = details.get("left_out", {})

    def estimate(name: str, column: str) -> dict[str, Any]:
        return {
            "value": row[column],
            "low": row[f"{name}_low"],
            "high": row[f"{name}_high"],
            "prior_only": name in prior_only,
        }

    traits = [
        column.removesuffix("_median") for column in row if column.endswith("_median") and not is_gap(row[column])
    ]
    return {
        "group": records.label(row["group"]) or None,
        "read": read,
        "adequate": None if is_gap(row["adequate"]) else records.label(row["adequate"]).lower() == "true",
        **{name: estimate(name, name) for name in QUANTITIES},
        "traits": {name: estimate(name, f"{name}_median") for name in traits},
        **{name: records.label(row.get(name, "")).lower() != "false" for name in ("finished", "settled")},
        "habits": details.get("habits", {}),
        "verdict": records.label(row["verdict"]),
        "behaviour": records.label(row["behaviour"]),
        "p_value": row["p_value"],
        "homotypic_probability": row["homotypic_probability"],
        "fusion": records.label(row["favoured_fusion"]),
        # Before format 4 the unit was the film's alone, and the model had none.
        "model": row if "phi_commit" in row else {**row, "time_unit": ""},
        "notes": records.notes(row["notes"]),
    }


def _surely_assumed(groups: Sequence[Record]) -> dict[str, Any]:
    """What an abridged fit must have assumed: its written laws, and the traits without an interval."""
    for group in groups:
        if model := _best_model(group["model"]):
            names = [name for name in TRAITS if name in PARAMETERS and name not in group["traits"]]
            written = [event for event in ("fusion", "maturation") if not law_name(model, event)]
            return {name: getattr(model, name) for name in (*names, "budding", *written)}
    return {}


def _warnings(fit: Fit) -> list[str]:
    """Each note once, with the groups that it is about unless that is all of them."""
    groups_by_note: dict[str, list[str]] = {}
    for group in fit:
        for note in group.notes:
            groups_by_note.setdefault(note, []).append(str(group.group))
    # The first note of a group without a verdict says why it has none. Those notes come first.
    reasons = {group.notes[0] for group in fit if not (group.adequate and group.settled) and group.notes}
    warnings = []
    for note in sorted(groups_by_note, key=lambda note: note not in reasons):
        groups = groups_by_note[note]
        warnings.append(f"{', '.join(groups)}: {note}" if len(groups) < len(fit) else note)
    return warnings + fit.notes + [_ABRIDGED] * fit.abridged


def _group_row(group: GroupFit, time_unit: str | None) -> tuple[str, ...]:
    eta, tau, fusion = (
        (words.said(group, "eta", time_unit), words.said(group, "tau", time_unit), group.fusion)
        if group.adequate or not group.finished
        else "–––"
    )
    return (
        str(group.group)[:_LONGEST_GROUP_NAME],
        eta,
        tau,
        words.measured_mean(group),
        fusion,
        words.short_verdict(group),
    )


def _of_groups(fit: Fit) -> tuple[str, list[Block], list[Block]]:
    """The headline, the numbers and the details for several groups."""
    rows = [("", "η", "τ", "measured", "fusion", "verdict"), *(_group_row(group, fit.time_unit) for group in fit)]
    numbers: list[Block] = [
        Columns(rows, ("blue", "ink", "ink", "ink", "muted", "ink"), (0, 1, 2)),
        Line(words.means_in_words(fit)),
    ]
    details: list[Block] = []
    for group in fit:
        if group.adequate and not all(estimate.prior_only for estimate in group.traits.values()):
            traits = words.traits_in_words(group) or "No trait clearly differs from the paper's model."
            numbers.append(Line(f"{group.group}: {traits}"))
    for difference in fit.differences:
        numbers.append(Line(words.difference_in_words(difference)))
        heading = (str(difference.group), "median difference", "median quotient")
        details.append(Columns([heading, *words.difference_rows(difference, fit.time_unit)]))
    for group in fit:
        if group.adequate:
            details += [Line(f"{group.group}:"), Columns(words.estimate_rows(group, fit.time_unit))]
    verdicts = collections.Counter(group.verdict for group in fit)
    counts = ", ".join(f"{verdict} in {count}" for verdict, count in verdicts.items())
    return f"{len(fit)} groups: {counts}.", numbers, details
