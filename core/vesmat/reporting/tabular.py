"""An answer's rows as a table, for pandas and xarray."""

import math
import re
from typing import TYPE_CHECKING, Any

from vesmat.errors import require
from vesmat.model.axes import Axes
from vesmat.model.parameters import PARAMETERS
from vesmat.reporting.answer import Answer
from vesmat.version import KIND_COLUMN

if TYPE_CHECKING:
    import numpy as np


def with_all_constants(row: dict[str, Any], constants: list[str]) -> dict[str, Any]:
    """A row with the columns of its whole table, which has each of `constants` after the parameters."""
    return dict.fromkeys([*PARAMETERS, *constants]) | row if constants else row


def as_array(values: list[Any]) -> "np.ndarray":
    """An array of objects if any value is text. Otherwise an array of numbers, with NaN for None."""
    import numpy as np

    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else value for value in values], object)
    return np.array([math.nan if value is None else value for value in values])


def _columns(answer: Answer) -> "dict[str, np.ndarray]":
    columns: dict[str, list[Any]] = {}
    for row in answer.rows():
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    return {name: as_array(values) for name, values in columns.items()}


def _shape(axes: Axes) -> tuple[int, ...]:
    return tuple(map(len, axes.values())) or (-1,)


def dataset_of(answer: Answer) -> Any:
    """The rows of any answer as a Dataset, with a dimension for each of its axes, or else the dimension "row"."""
    xarray = require("xarray", "netcdf", "to_xarray")
    axes = answer.varied()
    variables = {
        name: (tuple(axes) or ("row",), column.reshape(_shape(axes)))
        for name, column in _columns(answer).items()
        if name not in axes
    }
    dataset = xarray.Dataset(variables, coords={name: as_array(list(values)) for name, values in axes.items()})
    if "time_unit" in dataset:
        time_unit = dataset["time_unit"].values.flat[0]
        for name in dataset.variables.keys() - set(getattr(answer, "labels", ())):
            if unit := answer.unit_of(re.sub("^pinned_|_(se|low|high)$", "", name), time_unit):
                dataset[name].attrs["units"] = unit
    return dataset


class Tabular(Answer):
    """The base of results that have rows. If there are `axes`, there is a row for each point of their grid."""

    def varied(self) -> Axes:
        return getattr(self, "axes", {})

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis. Without axes it is (-1,), which NumPy's reshape takes as one flat dimension."""
        return _shape(self.varied())

    def to_pandas(self) -> Any:
        """A DataFrame with the columns of the CSV file."""
        import pandas as pd

        return pd.DataFrame(_columns(self) | {KIND_COLUMN: self.kind})

    def to_xarray(self) -> Any:
        """A Dataset with a dimension for each axis, or with the dimension "row" if there are none."""
        return dataset_of(self)
