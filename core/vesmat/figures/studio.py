"""What the figures have in common: one seed, one pool of threads, and the usual computations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vesmat.axes import DEFAULT_AXES, parse_axes
from vesmat.charts import maps
from vesmat.charts.spec import Chart
from vesmat.engines.control import Control
from vesmat.engines.evaluate import evaluate
from vesmat.engines.theory.closed_form import has_closed_form
from vesmat.files.batch import Batch
from vesmat.model import Model
from vesmat.result import Result, is_sampled
from vesmat.scans.jobs import Job, run_batch, run_scan
from vesmat.settings import Progress, Settings, Wishes
from vesmat.table import Table

CUT_RATIOS = (3.0, 15.0)
CUT_SIZES = "2:300:20:log"
_FINE_AXES = {"size": "2:300:80:log", "ratio": "0.1:100:80:log"}


@dataclass(frozen=True)
class Studio:
    seed: int
    control: Control
    progress: Progress | None = None

    def settings(self, **given: Any) -> Settings:
        return Settings.parse(seed=self.seed, **given)

    def run(self, model: Model, samples: int = 0, **given: Any) -> Result:
        return evaluate(model, self.settings(**given), self.control, Wishes(distributions=True, samples=samples))

    def scan(self, model: Model, axes: dict[str, Any], **given: Any) -> Table:
        return run_scan(model, parse_axes(axes), self.settings(**given), Job(self.control, progress=self.progress))

    def _sparing_clear_points(self, model: Model) -> Table:
        """The default scan, except where a quick one shows that η ≥ 0.99. The exact solver is dearest there."""
        quick, settings = self.scan(model, DEFAULT_AXES, quick=True), self.settings()
        unclear = [place for place, result in enumerate(quick) if result.status == "ok" and is_sampled(result)]
        batch = Batch([(quick[place].model, settings) for place in unclear], {})
        careful = dict(zip(unclear, run_batch(batch, settings, Job(self.control, progress=self.progress)), strict=True))
        return replace(quick, results=[careful.get(place, result) for place, result in enumerate(quick)])

    def phase_diagram(self, model: Model, title: str, estimate: bool = False, spare: bool = False) -> Chart:
        """On the paper's 20×20 points, or on a finer grid where there is a closed form."""
        if has_closed_form(model):
            table = self.scan(model, _FINE_AXES)
        else:
            table = self._sparing_clear_points(model) if spare else self.scan(model, DEFAULT_AXES)
        return maps.grid_chart(table.axes, maps.results_array(table), title, estimate)


def cut_chart(layers: list[Any], title: str) -> Chart:
    sizes = parse_axes({"size": CUT_SIZES})["size"]
    return Chart(replace(maps.axis_of("size", sizes).scale, low=1.8, high=330), maps.ETA, layers, title)


def sizes_of(table: Table) -> np.ndarray:
    return np.array(table.axes["size"])
