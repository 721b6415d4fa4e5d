"""Results as NetCDF, through xarray."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from vesmat.analyses.scan.table import maturation_column
from vesmat.analyses.trace.settings import SERIES
from vesmat.errors import require
from vesmat.io.documents import to_document
from vesmat.reporting.tabular import Tabular
from vesmat.solvers.result import Result

if TYPE_CHECKING:
    from xarray import Dataset

SIGNATURE = b"\x89HDF"
# These parts of a document are stored as variables, and so are left out of the header.
_STORED_AS_VARIABLES = ("results", "crossings", "labels", "t", "paths", "mean", "sd", "alive")


def require_netcdf() -> ModuleType:
    """The xarray module, once everything that it needs for NetCDF is known to be installed."""
    for module in ("h5py", "h5netcdf"):
        require(module, "netcdf", "NetCDF")
    return require("xarray", "netcdf", "NetCDF")


def _label_variable(label: str, position: int) -> str:
    """The name of the variable that stores a column of labels. A heading may be any text, but such a name may not."""
    is_reserved = label == "row" or label.startswith(("_", "label_"))
    if label.isascii() and label.isidentifier() and not is_reserved:
        return label
    return f"label_{position}"


class _RowsOf(Tabular):
    """The table of an answer that has no grid of its own."""

    def __init__(self, answer: Any) -> None:
        self.axes = {}
        self._answer = answer

    def rows(self) -> Iterator[dict[str, Any]]:
        return map(dict, self._answer.rows())


def write_netcdf(thing: Any, path: Path) -> None:
    """The variables are the columns of the CSV file. The rest of the JSON document goes in the attribute `vesmat`."""
    require_netcdf()
    dataset = thing.to_xarray() if hasattr(thing, "to_xarray") else _RowsOf(thing).to_xarray()
    if isinstance(thing, Result):
        dataset = dataset.squeeze("row")
    labels = getattr(thing, "labels", ())
    variables = {label: _label_variable(label, position) for position, label in enumerate(labels)}
    dataset = dataset.rename({label: variable for label, variable in variables.items() if variable != label})
    header = to_document(thing, without=_STORED_AS_VARIABLES)
    header["label_variables"] = variables
    dataset.attrs = {name: header[name] for name in ("format_version", "version", "kind")}
    dataset.attrs["vesmat"] = json.dumps(header)
    # The file is built in memory, since HDF5 handles a full disk badly, and wants locks that a cluster may not have.
    path.write_bytes(bytes(dataset.to_netcdf(engine="h5netcdf")))


def _trace_parts(dataset: "Dataset") -> dict[str, Any]:
    has_paths = "a" in dataset
    return {
        "mean": {name: dataset[f"{name}_mean"].values for name in SERIES},
        "sd": {name: dataset[f"{name}_sd"].values for name in SERIES},
        "paths": {name: dataset[name].values for name in SERIES} if has_paths else None,
        "alive": dataset["alive"].values if "alive" in dataset else None,
        "t": dataset["t"].values,
    }


def _table_parts(dataset: "Dataset", header: dict[str, Any]) -> dict[str, Any]:
    """The labels and rows of a table or boundary. The values of each axis are repeated for every point of the grid."""
    grid = dataset["status"]
    columns = {}
    for name in dataset.variables:
        on_grid = dataset[name].broadcast_like(grid).transpose(*grid.dims)
        columns[str(name)] = on_grid.values.ravel().tolist()
    labels = {label: columns.pop(variable) for label, variable in header["label_variables"].items()}
    if heading := maturation_column(columns):
        columns["maturation"] = columns.pop(heading)
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    rows_key = "crossings" if header["kind"] == "boundary" else "results"
    return {"labels": labels, rows_key: rows}


def read_netcdf(data: bytes) -> dict[str, Any]:
    """The document that the JSON file would hold, except that a row has its parameters beside its answers."""
    xarray = require_netcdf()
    with xarray.open_dataset(io.BytesIO(data), engine="h5netcdf") as dataset:
        header = json.loads(dataset.attrs["vesmat"])
        if header["kind"] == "trace":
            return header | _trace_parts(dataset)
        return header | _table_parts(dataset, header) if header["kind"] in ("table", "boundary") else header
