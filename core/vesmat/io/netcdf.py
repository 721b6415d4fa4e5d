"""Answers as NetCDF, through xarray: the document, with its bulky parts as variables."""

import json
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import IO, TYPE_CHECKING, Any

from vesmat.errors import require
from vesmat.io import migrations
from vesmat.io.csv_out import SERIES
from vesmat.io.documents import to_document
from vesmat.reporting.tabular import dataset_of

if TYPE_CHECKING:
    import numpy as np
    from xarray import Dataset

SIGNATURE = b"\x89HDF"
# These parts of a document are stored as variables, and so are left out of the header.
_STORED_AS_VARIABLES = ("results", "pinned_results", "crossings", "labels", "t", "paths", "mean", "sd", "alive")
# Columns become Python values this many rows at a time, which keeps the memory small.
_ROWS_PER_BLOCK = 4096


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


def write_netcdf(answer: Any, path: Path) -> None:
    """The variables are the columns of the CSV file. The rest of the JSON document goes in the attribute `vesmat`."""
    require_netcdf()
    dataset = answer.to_xarray() if hasattr(answer, "to_xarray") else dataset_of(answer)
    if answer.kind == "run":
        dataset = dataset.squeeze("row")
    variables = {
        label: _label_variable(label, position) for position, label in enumerate(getattr(answer, "labels", ()))
    }
    dataset = dataset.rename({label: variable for label, variable in variables.items() if variable != label})
    header = to_document(answer, without=_STORED_AS_VARIABLES) | {"label_variables": variables}
    dataset.attrs = {name: header[name] for name in ("format_version", "version", "kind")}
    dataset.attrs["vesmat"] = json.dumps(header)
    # The file is built in memory, since HDF5 handles a full disk badly, and wants locks that a cluster may not have.
    path.write_bytes(bytes(dataset.to_netcdf(engine="h5netcdf")))


def _series(dataset: "Dataset") -> dict[str, Any]:
    return {
        "mean": {name: dataset[f"{name}_mean"].values for name in SERIES},
        "sd": {name: dataset[f"{name}_sd"].values for name in SERIES},
        "paths": {name: dataset[name].values for name in SERIES} if "a" in dataset else None,
        "alive": dataset["alive"].values if "alive" in dataset else None,
        "t": dataset["t"].values,
    }


def _rows(columns: "dict[str, np.ndarray]") -> Iterator[dict[str, Any]]:
    import numpy as np

    for start in range(0, len(columns["status"]), _ROWS_PER_BLOCK):
        block = (column[start : start + _ROWS_PER_BLOCK].astype(object) for column in columns.values())
        cells = [np.where(values != values, np.array(None), values).tolist() for values in block]  # NaN is null.
        yield from (dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True))


def read_netcdf(file: IO[bytes]) -> tuple[dict[str, Any], Iterator[dict[str, Any]] | None]:
    """The document, and the rows that it lacks if it has axes."""
    with require("h5py", "netcdf", "NetCDF").File(file) as stored:
        header = json.loads(stored.attrs["vesmat"])
        if "axes" not in header and "t" not in stored:
            return header, None  # It is the whole document, so there is no need to wait for xarray.
    xarray = require_netcdf()
    with xarray.open_dataset(file, engine="h5netcdf", cache=False) as dataset:
        if "axes" not in header:
            return (header | _series(dataset) if "t" in dataset.dims else header), None
        # The values of each axis are repeated for every point of the grid.
        sizes = dict(dataset["status"].sizes)
        columns = {str(name): variable.set_dims(sizes).values.ravel() for name, variable in dataset.variables.items()}
    labels = {label: columns.pop(variable).tolist() for label, variable in header["label_variables"].items()}
    return header | {"labels": labels}, _rows(migrations.netcdf_columns(columns))
