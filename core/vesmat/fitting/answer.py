"""A fit of measurements, as a user gets it: its findings with their report, charts and rows."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vesmat.fitting import methods
from vesmat.fitting import sentences as words
from vesmat.fitting.findings import QUANTITIES, Estimate, Findings, GroupFit
from vesmat.fitting.headline import headline_of_groups
from vesmat.io import records
from vesmat.io.cells import is_gap
from vesmat.io.documents import plain
from vesmat.io.records import Record
from vesmat.model import Model
from vesmat.model.parameters import STEADY
from vesmat.reporting.answer import Answer
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import counted, listed, number
from vesmat.reporting.report import Block, Columns, Line, Report
from vesmat.version import FORMAT_VERSION

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

_LONGEST_GROUP_NAME = 24
_IGNORED_SHOWN = 6
# This column of a CSV file holds, as JSON, what the report needs and has no column of its own.
_DETAILS = "fit_details"
_DETAILS_OF_THE_FIT = ("source", "columns", "markers", "assumed", "notes", "seconds", "abridged")


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Findings, Answer):
    """A fit for each group. `fit[0]` and `fit["wild type"]` each give one."""

    kind = "fit"

    def rows(self) -> Iterator[dict[str, Any]]:
        """A whole row for each group. The parameters are those of its best model, so that a row can go to `batch`."""
        shared = {name: getattr(self, name) for name in _DETAILS_OF_THE_FIT}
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
            differences = [each for each in self.differences if each.group == fit.group]
            details = shared | {"left_out": fit.read.left_out, "habits": fit.habits, "differences": differences}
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
                "peak_to_peak": fit.peak_to_peak.value,
                "peak_to_peak_low": fit.peak_to_peak.low if fit.read.averaged else math.nan,
                "peak_to_peak_high": fit.peak_to_peak.high if fit.read.averaged else math.nan,
                **{f"read_{name}": value for name, value in vars(fit.read).items() if name != "left_out"},
                "time_unit": self.time_unit,
                "notes": " | ".join(fit.notes),
                "seed": self.seed,
                "format_version": FORMAT_VERSION,
                "version": self.version,
                _DETAILS: json.dumps(plain(details), ensure_ascii=False),
            }

    def body(self) -> dict[str, Any]:
        return ({"verdict": self[0].verdict} if len(self) == 1 else {}) | vars(self)

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        """Each row has a group, and everything but its curves."""
        stored = [(row, json.loads(row[_DETAILS])) for row in rows]
        groups = [_nested_group(row, details) for row, details in stored]
        names = [group["group"] for group in groups]
        differences = [each for _, own in stored for each in own.get("differences", []) if each["reference"] in names]
        first, details = stored[0]
        shared = {name: first[name] for name in ("seed", "version", "time_unit")}
        return details | shared | {"fits": groups, "differences": differences}

    @classmethod
    def from_record(cls, record: Record, typed: records.Typed) -> "Fit":
        if not record["fits"]:
            raise ValueError("it has no group")
        return typed(record)

    def points(self) -> list[GroupFit]:
        return self.fits

    def unit_of_time(self) -> str:
        return ""  # Each number has its own.

    def methods_paragraph(self, quoted: Any = None) -> str:
        return methods.paragraph(self)

    def describe(self, most_rows: int) -> Report:
        ignored = [Line(text) for text in [words.ignored_in_words(self)] if text]
        peaks = [Line(text) for text in [words.peak_to_peak_in_words(self)] if text]
        if self.seed is None:
            count = counted(sum(group.read.n for group in self), "compartment")
            headline = f"{words.format_in_words(self)} Read {count}. Nothing was fitted.".strip()
            columns = f"{words.columns_in_words(self)} {words.ignored_in_words(self, _IGNORED_SHOWN)}".strip()
            counts: list[Block] = [Columns(words.preview_rows(self), ("blue", "ink")), *peaks, Line(columns)]
            return Report(headline, counts, _warnings(self), details=ignored)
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
                if absent := words.absent_traits(group):
                    numbers.append(Line(words.absent_traits_in_words(group)))
                    details.append(Columns(words.estimate_rows(group, self.time_unit, absent)))
        if all(group.adequate for group in self):
            p_value = f"p {'≥' if len(self) > 1 else '='} {number(min(group.p_value for group in self), 2)}"
            details.append(Line(f"The model describes these data: films simulated from it look alike ({p_value})."))
        read = [
            ("" if group.group is None else f"{group.group}: ") + f"{words.read_in_words(group)}." for group in self
        ]
        columns = words.columns_in_words(self)
        method = [
            " ".join([words.format_in_words(self), *read]).strip(),
            f"{columns} Intervals are 95 %. {words.assumed_in_words(self)}",
        ]
        return Report(headline, [*numbers, *peaks], _warnings(self), method, [*details, *ignored], with_data=columns)

    def draw(self, drawing: Drawing) -> "Page":
        from vesmat.fitting.charts import fit_page

        return fit_page(self)


def _nested_group(row: Record, details: Record) -> dict[str, Any]:
    """One row of a fit's CSV file, rearranged as JSON stores a group."""

    def estimate(name: str, column: str) -> dict[str, Any]:
        ends = {end: row[f"{name}_{end}"] for end in ("low", "high")}
        return {"value": row[column], **ends, "prior_only": name in row["prior_only"].split()}

    traits = [
        column.removesuffix("_median") for column in row if column.endswith("_median") and not is_gap(row[column])
    ]
    return {
        **records.with_model(row),
        **{name: estimate(name, name) for name in QUANTITIES},
        "peak_to_peak": Estimate() if is_gap(row.get("peak_to_peak")) else estimate("peak_to_peak", "peak_to_peak"),
        "group": row["group"] or None,
        "read": records.columns_under("read_", row) | {"left_out": details.get("left_out", {})},
        "traits": {name: estimate(name, f"{name}_median") for name in traits},
        "habits": details.get("habits", {}),
        "fusion": row["favoured_fusion"],
        "model": None if is_gap(row["km"]) else row,
        "held": STEADY,
        "notes": records.notes_in(row["notes"]),
    }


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
    return warnings + fit.notes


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
    tested = [group for group in fit if group.adequate and not all(each.prior_only for each in group.traits.values())]
    numbers += [Line(f"{group.group}: {traits}") for group in tested if (traits := words.traits_in_words(group))]
    if plain_groups := [str(group.group) for group in tested if not words.traits_in_words(group)]:
        numbers.append(Line(f"No trait clearly differs from the paper's model in {listed(plain_groups)}."))
    for difference in fit.differences:
        numbers.append(Line(words.difference_in_words(difference)))
        heading = (str(difference.group), "median difference", "median quotient")
        details.append(Columns([heading, *words.difference_rows(difference, fit.time_unit)]))
    for group in fit:
        if group.adequate:
            details += [
                Line(f"{group.group}:"),
                Columns(words.estimate_rows(group, fit.time_unit, [*QUANTITIES, *group.traits])),
            ]
    return headline_of_groups(fit), numbers, details
