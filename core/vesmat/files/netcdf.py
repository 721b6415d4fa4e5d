"""Results as NetCDF, through xarray."""

import json
from pathlib import Path
from typing import Any

from vesmat.errors import require
from vesmat.files.documents import to_document
from vesmat.paths import SERIES
from vesmat.result import Result
from vesmat.table import Table

SIGNATURE = b"\x89HDF"
_BULK = ("results", "crossings", "labels", "t", "paths", "mean", "sd")


def require_netcdf() -> Any:
    for module in ("h5py", "h5netcdf"):
        require(module, "netcdf", "NetCDF")
    return require("xarray", "netcdf", "NetCDF")


def write_netcdf(thing: Any, path: Path) -> None:
    """The variables are the columns of the CSV file. What is left of the JSON form goes in the attribute `vesmat`."""
    require_netcdf()
    dataset = Table([thing]).to_xarray().squeeze("row") if isinstance(thing, Result) else thing.to_xarray()
    header = to_document(thing, without=_BULK)
    # A label may be any text, which a variable's name may not.
    labels = {name: f"label_{i}" for i, name in enumerate(getattr(thing, "labels", ())) if not _is_name(name)}
    header["label_variables"] = {name: labels.get(name, name) for name in getattr(thing, "labels", ())}
    dataset = dataset.rename(labels)
    dataset.attrs = {name: header[name] for name in ("format_version", "version", "kind")}
    dataset.attrs["vesmat"] = json.dumps(header)
    # In memory first: HDF5 handles a full disk badly, and wants locks that a cluster may not have.
    path.write_bytes(bytes(dataset.to_netcdf(engine="h5netcdf")))


def _is_name(name: str) -> bool:
    return name.isascii() and name.isidentifier() and name != "row" and not name.startswith(("_", "label_"))


def read_netcdf(data: bytes) -> dict[str, Any]:
    """The same document that the JSON file would hold, with flat rows."""
    import io

    with require_netcdf().open_dataset(io.BytesIO(data), engine="h5netcdf") as dataset:
        document = json.loads(dataset.attrs["vesmat"])
        if document["kind"] == "trace":
            moments = {kind: {name: dataset[f"{name}_{kind}"].values for name in SERIES} for kind in ("mean", "sd")}
            paths = {name: dataset[name].values for name in SERIES} if "a" in dataset else None
            return document | moments | {"t": dataset["t"].values, "paths": paths}
        if document["kind"] == "run":
            return document
        like = dataset["status"]
        columns = {
            str(name): dataset[name].broadcast_like(like).transpose(*like.dims).values.ravel().tolist()
            for name in dataset.variables
        }
    labels = {name: columns.pop(variable) for name, variable in document["label_variables"].items()}
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return document | {"labels": labels, "results": rows, "crossings": rows}
