"""A population's means through time, and its compartments, in files, words and charts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vesmat.analyses import treatment
from vesmat.analyses.population import charts, story
from vesmat.io.csv_out import PINNED_PREFIX
from vesmat.io.records import Record, Typed, columns_under, number, prefixed_parameters, with_prefixed_model
from vesmat.model import Model, held_pair
from vesmat.reporting.answer import fields_by_name
from vesmat.reporting.charts import Page
from vesmat.reporting.differences import held_remark
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.methods import METHODS_IN_FULL
from vesmat.reporting.numbers import Amount, counted, model_line, with_rate_unit, with_time_unit
from vesmat.reporting.report import Columns, Report
from vesmat.reporting.tabular import Tabular
from vesmat.solvers.distribution import Distribution
from vesmat.version import VERSIONS, __version__

FLUXES = ("vesicle_flux", "compartment_flux")
_MEANINGS = {
    "occupied": "share of the places",
    "size": "mean, in vesicles",
    "phi": "mean mature fraction",
    "vesicle_flux": "vesicles budded by a place",
    "compartment_flux": "vesicles' worth that leaves whole",
    "age": "mean time since birth",
}
_COLUMNS = ("t", *(name + ending for name in _MEANINGS for ending in ("", "_se")))
# The model has a size of its own, so in CSV its columns have this prefix.
_MODEL_PREFIX = "model_"
_SAMPLES_FOR_A_PICTURE = 2000
_STARTS = {
    "lives": "whole lives, each seen in proportion to its length",
    "settled": "compartments that had settled about the steady state",
    "exact": "the exact solution for the time that a life spends in each state",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Population(Tabular):
    """`course` has the times "t", and for each the means "occupied", "size", "phi", "vesicle_flux", "compartment_flux"
    and "age", each with its "_se". The first are those of the steady population. `population["size"]` is short for one.

    `distributions` and `samples` are of the compartments at the last time. A CSV file has neither.
    """

    kind = "population"
    takes_pinned = True
    times = ("t", "age")
    rates = (*FLUXES, "model_j", "model_km", "model_k")

    model: Model
    at: str
    """The treatment, with its times in the model's unit."""
    start: str
    """What the steady places were drawn from: "lives", "settled" or "exact"."""
    status: str
    runs: int
    seed: int
    course: dict[str, np.ndarray] = field(repr=False)
    distributions: dict[str, Distribution] | None = field(default=None, repr=False)
    """Those of "size", "phi" and "age", as far as they are known."""
    samples: dict[str, np.ndarray] | None = field(default=None, repr=False)
    """The "a", "b", "size", "phi" and "age" of single compartments."""
    pinned: "Population | None" = field(default=None, repr=False)
    version: str = __version__

    def __getitem__(self, name: str) -> np.ndarray:
        return self.course[name]

    @property
    def changes(self) -> list[treatment.Change]:
        return treatment.parse_treatment(self.model, self.at)

    @staticmethod
    def for_a_picture(samples: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: values[:_SAMPLES_FOR_A_PICTURE].copy() for name, values in samples.items()}

    def body(self) -> dict[str, Any]:
        return fields_by_name(self) | {"samples": self.samples and self.for_a_picture(self.samples)}

    def _own_rows(self) -> Iterator[dict[str, Any]]:
        shared = {name: getattr(self, name) for name in ("at", "start", "status", "runs", "seed")}
        shared |= {_MODEL_PREFIX + name: value for name, value in prefixed_parameters(self.model).items()}
        shared["held"] = " ".join(held_pair(self.model))
        for values in zip(*(self.course[name].tolist() for name in _COLUMNS), strict=True):
            yield dict(zip(_COLUMNS, values, strict=True)) | shared

    def rows(self) -> Iterator[dict[str, Any]]:
        unit = {"time_unit": self.model.time_unit} if self.model.time_unit else {}
        pinned_rows = self.pinned._own_rows() if self.pinned else iter(())
        for row in self._own_rows():
            row |= {PINNED_PREFIX + name: value for name, value in next(pinned_rows, {}).items()}
            yield row | unit | VERSIONS | {"version": self.version}

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        table = sorted(rows, key=lambda row: number(row["t"]))
        document = {**table[0], "model": with_prefixed_model(columns_under(_MODEL_PREFIX, table[0]))["model"]}
        document["course"] = {name: [number(row[name]) for row in table] for name in _COLUMNS}
        if PINNED_PREFIX + "t" in document:
            document["pinned"] = cls.document_from_rows(columns_under(PINNED_PREFIX, row) for row in table)
        return document

    @classmethod
    def from_record(cls, record: Record, typed: Typed) -> "Population":
        found = typed(record)
        if {found[name].shape for name in _COLUMNS} != {(len(found["t"]),)} or found.start not in _STARTS:
            raise ValueError("its course is not one of a population")
        if found["t"][0] != 0 or bool(found.changes) != (len(found["t"]) > 1):
            raise ValueError("rows of its course are missing")
        return found

    def pinned_model(self) -> Model | None:
        return self.pinned.model if self.pinned else None

    def method_sentences(self) -> list[str]:
        return [
            f"A steady population was made of {self.runs:,} places, each of which holds one compartment, and is empty "
            f"after it has left until a vesicle arrives. They were drawn from {_STARTS[self.start]}.",
            *treatment.method_sentences(self.changes),
            f"Places were followed by {METHODS_IN_FULL['ssa']}, and errors are standard errors.",
        ]

    def _in_words(self, name: str, place: int) -> str:
        amount = Amount(self[name][place], self[f"{name}_se"][place])
        if math.isnan(amount.value):
            return "unknown"
        # An error far below the digits that anyone reads would only lengthen them.
        text = (amount if amount.error > 1e-6 * amount.value else amount._replace(error=0)).in_words(4, 1)
        if name in FLUXES:
            return with_rate_unit(text, self.model)
        return with_time_unit(text, self.model) if name == "age" else text

    def _table(self) -> Columns:
        shown = {"steady": (self, 0)}
        if self.at:
            shown[f"at {treatment.time_in_words(self['t'][-1], self.model)}"] = (self, -1)
        if self.pinned:
            shown = {"this model" if not self.at else name: each for name, each in shown.items()}
            shown |= {
                "pinned" if not self.at else f"pinned, {name}": (self.pinned, place)
                for name, (_, place) in shown.items()
            }
        rows = [
            [
                name.replace("_", " ").replace("phi", "φ"),
                *(each._in_words(name, place) for each, place in shown.values()),
            ]
            + [meaning] * (len(shown) == 1)
            for name, meaning in _MEANINGS.items()
        ]
        if len(shown) == 1:
            return Columns(rows)
        return Columns([["", *shown], *rows], ["blue"] + ["ink"] * len(shown))

    def describe(self, most_rows: int) -> Report:
        changes = self.changes
        headline = story.headline(self.course, changes, self.model)
        if self.pinned and changes:
            headline += f" Pinned: {story.effect(self.pinned.course, changes, self.model)}"
        elif self.pinned:
            headline += f" {story.against_pinned(self.course, self.pinned.course)}"
        effort = f"{counted(self.runs, 'place')}, seed {self.seed}"
        warnings = ["Unfinished: the errors are those of the places so far." * (self.status == "unfinished")]
        if self.pinned:
            warnings.append(held_remark(self.pinned.model, self.model))
        method = [self.pinned_in_words(), f"{model_line(self.model)}; {effort}"]
        # With a treatment the plots say more than the table, and a small screen has no room for both.
        numbers, details = ([], [self._table()]) if changes else ([self._table()], [])
        return Report(headline, numbers, warnings, method, details, with_data=f"{headline} ({effort})")

    def is_worth_drawing(self) -> bool:
        return bool(self.at or self.distributions)

    def draw(self, drawing: Drawing) -> Page:
        pinned = drawing.pinned or self.pinned
        if self.at:
            # A report names the treatment, so only the author of a journal's figure needs it again.
            caption = f"Shaded: {treatment.in_words(self.changes)}." * (drawing.style != "plain")
            return Page(
                charts.course_charts(self.course, pinned.course if pinned else None, self.changes), caption=caption
            )
        if not (self.distributions and self.samples):
            return Page([charts.means_chart(self.course)])
        return Page(charts.cell_charts(self, pinned, replace(drawing, bins=min(drawing.bins, 40))), columns=2)
