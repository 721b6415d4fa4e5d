"""The results of a scan or a batch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vesmat.axes import Axes
from vesmat.errors import require, unknown
from vesmat.model.parameters import PARAMETERS
from vesmat.result import ANSWERS, Result
from vesmat.settings import Settings

if TYPE_CHECKING:
    import numpy as np


def as_array(values: list[Any]) -> "np.ndarray":
    """Text as objects, and numbers as numbers, with NaN for None."""
    import numpy as np

    if any(isinstance(value, str) for value in values):
        return np.array(values, object)
    return np.array([math.nan if value is None else value for value in values])


class Tabular:
    """What has a row for each point of `axes`, or simply has rows."""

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
        return tuple(map(len, self.axes.values())) or (-1,)

    def to_pandas(self) -> Any:
        """A DataFrame with the columns of the CSV file."""
        return require("pandas", "pandas", "to_pandas").DataFrame(self._columns())

    def to_xarray(self) -> Any:
        """A Dataset with a dimension for each axis, or with the dimension "row" if there are none."""
        xarray = require("xarray", "netcdf", "to_xarray")
        dimensions = tuple(self.axes) or ("row",)
        variables = {n: (dimensions, c.reshape(self.shape)) for n, c in self._columns().items() if n not in self.axes}
        return xarray.Dataset(variables, coords={name: as_array(list(values)) for name, values in self.axes.items()})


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
        if key not in PARAMETERS and key not in ANSWERS:
            raise unknown("column", key, [*self.labels, *PARAMETERS, *ANSWERS])
        values = [getattr(result.model if key in PARAMETERS else result, key) for result in self.results]
        return as_array(values).reshape(self.shape)

    def rows(self) -> Iterator[dict[str, Any]]:
        for index, result in enumerate(self.results):
            yield {name: values[index] for name, values in self.labels.items()} | result.row()
