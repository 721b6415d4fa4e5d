"""The results of a scan or a batch."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vesmat.errors import require, unknown
from vesmat.model.axes import Axes, constant_names
from vesmat.model.parameters import ALL_RATES, PARAMETERS
from vesmat.reporting.report import Answer
from vesmat.solvers.result import COLUMNS, TIMES, Result
from vesmat.solvers.settings import Settings

if TYPE_CHECKING:
    import numpy as np


_LAW_HEADING = re.compile("maturation(_law)*", re.IGNORECASE)
# The columns with these names have a unit, and so have their errors and the ends of their ranges.
_TIME_COLUMNS = {*TIMES, "measured_tau", "stay_small", "stay_large"}
_RATE_COLUMNS = {*ALL_RATES, "critical_km", "small_cargo_rate", "large_cargo_rate"}


def maturation_column(headings: Iterable[str]) -> str | None:
    """Which of a table's columns holds the maturation law. This is the inverse of `_maturation_heading`."""
    return max(filter(_LAW_HEADING.fullmatch, headings), key=len, default=None)


def _maturation_heading(labels: Iterable[str]) -> str:
    """Tables had labels named maturation before the law existed. Such a label keeps its name, and the law gives way."""
    taken = maturation_column(labels)
    return f"{taken.lower()}_law" if taken else "maturation"


def with_all_constants(row: dict[str, Any], constants: list[str], heading: str = "maturation") -> dict[str, Any]:
    """A row with the columns of its whole table: the maturation law under `heading`, and then each of `constants`."""
    if not constants and heading == "maturation":
        return row
    aligned = {}
    for name, value in row.items():
        if name == "maturation":
            aligned[heading] = value
            aligned |= dict.fromkeys(constants)
        else:
            aligned[name] = value
    return aligned


def as_array(values: list[Any]) -> "np.ndarray":
    """An array of objects if any value is text. Otherwise an array of numbers, with NaN for None."""
    import numpy as np

    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else value for value in values], object)
    return np.array([math.nan if value is None else value for value in values])


class Tabular(Answer):
    """The base of results that have rows. If there are `axes`, there is a row for each point of their grid."""

    axes: Axes

    def rows(self) -> Iterator[dict[str, Any]]:
        raise NotImplementedError

    def _columns(self) -> "dict[str, np.ndarray]":
        columns: dict[str, list[Any]] = {}
        for row in self.rows():
            for name, value in row.items():
                columns.setdefault(name, []).append(value)
        return {name: as_array(values) for name, values in columns.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis. Without axes it is (-1,), which NumPy's reshape takes as one flat dimension."""
        if not self.axes:
            return (-1,)
        return tuple(len(values) for values in self.axes.values())

    def to_pandas(self) -> Any:
        """A DataFrame with the columns of the CSV file."""
        pandas = require("pandas", "pandas", "to_pandas")
        return pandas.DataFrame(self._columns())

    def to_xarray(self) -> Any:
        """A Dataset with a dimension for each axis, or with the dimension "row" if there are none."""
        xarray = require("xarray", "netcdf", "to_xarray")
        dimensions = tuple(self.axes) or ("row",)
        variables = {
            name: (dimensions, column.reshape(self.shape))
            for name, column in self._columns().items()
            if name not in self.axes
        }
        coordinates = {name: as_array(list(values)) for name, values in self.axes.items()}
        dataset = xarray.Dataset(variables, coords=coordinates)
        labels = getattr(self, "labels", ())
        if "time_unit" in dataset and "time_unit" not in labels:
            unit = dataset["time_unit"].values.flat[0]
            for name in dataset.variables.keys() - set(labels):
                quantity = re.sub("^pinned_|_(se|low|high)$", "", name)
                if quantity == "value" and "parameter" in dataset and "rank" not in dataset:
                    quantity = dataset["parameter"].values.flat[0]  # A boundary solves for one parameter throughout.
                if quantity in _TIME_COLUMNS | _RATE_COLUMNS:
                    dataset[name].attrs["units"] = unit if quantity in _TIME_COLUMNS else f"1/{unit}"
        return dataset


@dataclass(frozen=True, eq=False)
class Table(Tabular):
    """A Result for each point. `table[0]` is one of them, and `table["eta"]` is an array in the shape of the axes."""

    results: list[Result] = field(repr=False)
    axes: Axes = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict, repr=False)
    """The columns of a batch that are not parameters."""
    settings: Settings | None = None
    """What was asked for, where that is known."""
    seconds: float = math.nan

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, key: int | str) -> Any:
        if not isinstance(key, str):
            return self.results[key]
        if key in self.labels:
            return as_array(self.labels[key])
        constants = constant_names(result.model for result in self.results)
        if key == _maturation_heading(self.labels):
            key = "maturation"
        if key in PARAMETERS:
            values = [getattr(result.model, key) for result in self.results]
        elif key in constants:
            values = [result.model.constants.get(key) for result in self.results]
        elif key in COLUMNS:
            values = [getattr(result, key) for result in self.results]
        else:
            raise unknown("column", key, [*self.labels, *PARAMETERS, *constants, *COLUMNS])
        return as_array(values).reshape(self.shape)

    def rows(self) -> Iterator[dict[str, Any]]:
        constants = constant_names(result.model for result in self.results)
        heading = _maturation_heading(self.labels)
        for index, result in enumerate(self.results):
            labels = {name: values[index] for name, values in self.labels.items()}
            row = with_all_constants(result.row(), constants, heading)
            # A label keeps its place and its value even if one of our newer columns has its name.
            yield labels | row | labels
