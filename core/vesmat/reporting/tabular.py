"""The base of answers whose rows make a table, for pandas and xarray."""

import math
import re
from typing import TYPE_CHECKING, Any

from vesmat.errors import require
from vesmat.model.axes import Axes
from vesmat.model.parameters import ALL_RATES, PARAMETERS
from vesmat.reporting.answer import Answer
from vesmat.version import KIND_COLUMN

if TYPE_CHECKING:
    import numpy as np

# The columns with these names have a unit, and so have their errors and the ends of their ranges.
_TIME_COLUMNS = {"tau", "tau_typical", "t_mat_sd", "measured_tau", "stay_small", "stay_large"}
_RATE_COLUMNS = {*ALL_RATES, "critical_km", "small_cargo_rate", "large_cargo_rate"}


def with_all_constants(row: dict[str, Any], constants: list[str]) -> dict[str, Any]:
    """A row with the columns of its whole table, which has each of `constants` after the parameters."""
    return dict.fromkeys([*PARAMETERS, *constants]) | row if constants else row


def as_array(values: list[Any]) -> "np.ndarray":
    """An array of objects if any value is text. Otherwise an array of numbers, with NaN for None."""
    import numpy as np

    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else value for value in values], object)
    return np.array([math.nan if value is None else value for value in values])


class Tabular(Answer):
    """The base of results that have rows. If there are `axes`, there is a row for each point of their grid."""

    axes: Axes

    def varied(self) -> Axes:
        return self.axes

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
        return pandas.DataFrame(self._columns() | {KIND_COLUMN: self.kind})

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
        if "time_unit" in dataset:
            unit = dataset["time_unit"].values.flat[0]
            for name in dataset.variables.keys() - set(labels):
                quantity = re.sub("^pinned_|_(se|low|high)$", "", name)
                if quantity == "value" and "parameter" in dataset and "rank" not in dataset:
                    quantity = dataset["parameter"].values.flat[0]  # A boundary solves for one parameter throughout.
                if quantity in _TIME_COLUMNS | _RATE_COLUMNS:
                    dataset[name].attrs["units"] = unit if quantity in _TIME_COLUMNS else f"1/{unit}"
        return dataset
