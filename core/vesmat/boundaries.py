"""The ratios at which η crosses a level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from vesmat.axes import Axes, constant_names
from vesmat.model import Model
from vesmat.table import Tabular, with_all_constants
from vesmat.version import FORMAT_VERSION, __version__


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """Where η equals `eta`. `model` is the model there. If `status` is "failed", `ratio` is NaN and `note` says why."""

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

    def row(self) -> dict[str, Any]:
        """Every parameter, then every answer: one row of a table."""
        parameters = self.model.to_dict()
        if self.status == "failed":
            # The rates follow from the ratio, which was not found.
            parameters |= {"j": None, "k": None}
        answers = {name: value for name, value in vars(self).items() if name != "model"}
        return parameters | {"format_version": FORMAT_VERSION} | answers


@dataclass(frozen=True, eq=False)
class Boundary(Tabular):
    """A Crossing for each point of the axes."""

    crossings: list[Crossing] = field(repr=False)
    axes: Axes = field(default_factory=dict)

    def rows(self) -> Iterator[dict[str, Any]]:
        constants = constant_names(crossing.model for crossing in self.crossings)
        return (with_all_constants(crossing.row(), constants) for crossing in self.crossings)
