"""What the figures have in common: one seed, one pool of threads, and the usual computations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vesmat.analyses.scan.charts import grid_chart, results_array
from vesmat.analyses.scan.jobs import Job, run_scan
from vesmat.analyses.scan.table import Table
from vesmat.model import Model
from vesmat.model.axes import DEFAULT_AXES, parse_axes
from vesmat.reporting import maps
from vesmat.reporting.charts import Chart, Layer
from vesmat.solvers.choice import evaluate
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Outputs, Progress, RoughSettings, Settings

# A cut is a line across the phase diagram: η against size, at one ratio B/A.
CUT_RATIOS = (3.0, 15.0)
CUT_SIZES = "2:300:20:log"
_FINE_AXES = {"size": "2:300:80:log", "ratio": "0.1:100:80:log"}


@dataclass(frozen=True)
class FigureContext:
    """Runs the computations of one figure, all with the same seed, threads and progress callback."""

    seed: int
    control: Control
    progress: Progress | None = None

    def settings(self, **given: Any) -> Settings:
        return RoughSettings.parse(seed=self.seed, **given)

    def run(self, model: Model, samples: int = 0, **given: Any) -> Result:
        return evaluate(
            model,
            effort_for(Settings.parse(seed=self.seed, **given), Purpose.VALUE),
            self.control,
            Outputs(distributions=True, samples=samples),
        )

    def scan(self, model: Model, axes: dict[str, Any], **given: Any) -> Table:
        return run_scan(model, parse_axes(axes), self.settings(**given), Job(self.control, progress=self.progress))

    def phase_diagram(self, model: Model, title: str, estimate: bool = False) -> Chart:
        """The map of η on the paper's 20×20 points, or on a finer grid if the model has a closed form."""
        table = self.scan(model, _FINE_AXES if has_closed_form(model) else DEFAULT_AXES)
        return grid_chart(table.axes, results_array(table.results, table.axes), title, estimate)


def cut_chart(layers: list[Layer], title: str) -> Chart:
    """Axes of η against size, a little wider than the cuts so that the end points show whole."""
    sizes = parse_axes({"size": CUT_SIZES})["size"]
    x = replace(maps.axis_of("size", sizes).scale, low=1.8, high=330)
    return Chart(x, maps.ETA, layers, title)


def sizes_of(table: Table) -> np.ndarray:
    return np.array(table.axes["size"])
