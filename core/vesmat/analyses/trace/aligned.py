"""Many lives, aligned and averaged as papers show measured tracks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from vesmat.analyses import treatment
from vesmat.analyses.averaging import Average, average_chart
from vesmat.io.records import Record, prefixed_parameters, with_prefixed_model
from vesmat.model import Model, held_pair
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.methods import METHODS_IN_FULL
from vesmat.reporting.numbers import counted, model_line
from vesmat.reporting.report import Report
from vesmat.reporting.tabular import Tabular
from vesmat.version import VERSIONS, __version__

_SERIES = ("t", "there", "early", "early_se", "late", "late_se")


@dataclass(frozen=True, eq=False, kw_only=True)
class AlignedTrace(Tabular):
    """The `average` has A as its `early` marker and B as its `late` one, over the times `t`."""

    kind = "aligned"
    times = ("t", "peak_to_peak")

    model: Model
    at: str
    seed: int
    unfinished: int
    """The lives that had not ended, and are left out."""
    average: Average = field(repr=False)
    version: str = __version__

    def rows(self) -> Iterator[dict[str, Any]]:
        shared = {name: value for name, value in vars(self.average).items() if name not in _SERIES}
        shared |= {"unfinished": self.unfinished, "at": self.at, "seed": self.seed} | prefixed_parameters(self.model)
        shared |= {"held": " ".join(held_pair(self.model)), **VERSIONS, "version": self.version}
        for values in zip(*(getattr(self.average, name).tolist() for name in _SERIES), strict=True):
            yield dict(zip(_SERIES, values, strict=True)) | shared

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        table = list(rows)
        series = {name: [row[name] or None for row in table] for name in _SERIES}
        return with_prefixed_model(table[0]) | {"average": {**table[0], **series}}

    def method_sentences(self) -> list[str]:
        mean = self.average
        return [
            *treatment.method_sentences(treatment.parse_treatment(self.model, self.at)),
            f"{mean.tracks:,} lives from {METHODS_IN_FULL['ssa']} were aligned at their {mean.align} and averaged, "
            f"with A and B each scaled to its peak in that life; {mean.left_out + self.unfinished:,} were left out.",
        ]

    def describe(self, most_rows: int) -> Report:
        mean = self.average
        headline = (
            f"From the peak of A to that of B takes {mean.peak_to_peak_in_words(self.model.time_unit)}, in "
            f"{counted(mean.tracks, 'run')} aligned at their {mean.align}; seed {self.seed}."
        )
        unfinished = f"Left out, since they had not ended by --until: {counted(self.unfinished, 'run')}, the longest."
        unaligned = f"Left out as too short, or with no crossover: {counted(mean.left_out, 'run')}."
        method = [unaligned * bool(mean.left_out), model_line(self.model)]
        return Report(headline, warnings=[unfinished * bool(self.unfinished)], method=method, with_data=headline)

    def draw(self, drawing: Drawing) -> Page:
        title = f"Mean of {counted(self.average.tracks, 'run')} ± one standard error"
        return Page([average_chart({"": self.average}, ("A immature", "B mature"), title=title)])
