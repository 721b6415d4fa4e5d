"""The ratios, or the values of another parameter, at which η crosses a level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from vesmat.analyses.scan.table import Tabular, with_all_constants
from vesmat.model import Model, held_pair
from vesmat.model.axes import Axes, constant_names
from vesmat.model.parameters import OTHER_PAIR
from vesmat.version import FORMAT_VERSION, __version__


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """Where η equals `eta`. `model` is the model there.

    `value` is that of the `parameter` that was solved for. If `status` is "failed", it is NaN and `note` says why. If
    it is "unfinished", it is rough or NaN.
    """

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

    def __post_init__(self) -> None:
        if self.parameter == "ratio":
            vars(self).update(value=self.ratio, value_se=self.ratio_se)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from before format 3 is always of the ratio."""
        vars(self).update(state)
        vars(self).setdefault("parameter", "ratio")
        self.__post_init__()

    def row(self) -> dict[str, Any]:
        """Every parameter, then every answer: one row of a table."""
        parameters = self.model.to_dict()
        held = held_pair(self.model)
        if math.isnan(self.value):
            # The other pair follows from the parameter that was not found.
            parameters |= dict.fromkeys((self.parameter, *OTHER_PAIR[held]))
        answers = {name: value for name, value in vars(self).items() if name != "model"}
        if self.parameter == "ratio":
            answers = {name: value for name, value in answers.items() if name not in ("parameter", "value", "value_se")}
        else:
            del answers["ratio"], answers["ratio_se"]
            answers["held"] = " ".join(held)
        return parameters | {"format_version": FORMAT_VERSION} | answers


@dataclass(frozen=True, eq=False)
class Boundary(Tabular):
    """A Crossing for each point of the axes."""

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
