"""Reading our own results again, from CSV, JSON or NetCDF."""

import dataclasses
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from vesmat.axes import Axes, infer_axes, parse_axes
from vesmat.boundaries import Boundary, Crossing
from vesmat.distribution import Distribution
from vesmat.errors import InputError, quoted
from vesmat.files import netcdf, stored_fits
from vesmat.files.batch import RESULT_COLUMNS
from vesmat.files.cells import is_gap, label_text
from vesmat.files.csv_out import TRACE_COLUMNS, unguard
from vesmat.files.exports import Stamp, stamp_in
from vesmat.files.numbers import NumberStyle
from vesmat.files.sheets import LARGEST_TABLE, Sheet, read_sheet
from vesmat.files.text import PathLike, decode, name_of, read_bytes
from vesmat.model import Model, restored
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.paths import SERIES, PathSettings, Trace, from_states
from vesmat.questions.fitting.findings import Fit
from vesmat.result import ANSWERS, Result, from_format_1, warn_of_old_simulations
from vesmat.settings import Settings
from vesmat.table import Table
from vesmat.version import check_format

Stored = Result | Table | Boundary | Trace | Fit

_TEXT = ("version", "method", "status", "note", "fusion", "budding")
_COUNTS = ("runs", "censored", "events", "seed", "max_events")
_KNOWN = {*PARAMETERS, *RESULT_COLUMNS, *TRACE_COLUMNS, "ratio_se", "tol"}
_NEW = ("log10_tau_se",)
_NOT_RESULTS = {
    rb"[0-9a-f]{8} \{": "is an unfinished scan: run the same command again to finish it",
    rb"run,t_mat,": "holds single runs, for other programs: to draw them again, save --out FILE.json",
    rb"panel,title,(?!.*format_version)": "holds the points of a plot, for other programs: `vesmat figure` draws it",
    rb"\x89PNG|%PDF|(<\?xml.*)?<svg": "is a picture, with no data in it: open the .csv or .json of the same view",
    rb"<\?xml.*<sbml": "is SBML, which is for other programs: save the model as .toml to open it again",
}
_REMADE_BY = {"theory": "theory", "inference": "infer", "figure": "figure"}


def _typed(name: str, value: Any) -> Any:
    if name in _TEXT:
        return "" if is_gap(value) else unguard(str(value).strip())
    if is_gap(value):
        return None if name in (*_COUNTS, "tol") else math.nan
    return int(float(value)) if name in _COUNTS else float(value)


def _model(values: Mapping[str, Any], held: Any) -> Model:
    return restored({name: values[name] for name in PARAMETERS if not is_gap(values[name])}, tuple(held))


def _result(record: Mapping[str, Any], held: Any) -> Result:
    answers = from_format_1(
        {name: _typed(name, record[name]) for name in ANSWERS if name in record or name not in _NEW}
    )
    if answers["status"] not in ("ok", "censored", "failed"):
        raise ValueError(f"the status {answers['status']!r}")
    if answers["events"] is None:
        raise ValueError("a row is cut short")
    # Only an overflow leaves these empty.
    means = {"ok": ("tau", "n_ves", "n_mat"), "censored": ("tau", "n_ves"), "failed": ()}[answers["status"]]
    means += ("tau_se", "n_ves_se") if (answers["method"], answers["status"]) == ("splitting", "ok") else ()
    answers |= {name: math.inf for name in means if math.isnan(answers[name])}
    curves = {
        name: Distribution(np.array(curve["edges"], float), np.array(curve["probability"], float), float(curve["step"]))
        for name, curve in (record.get("distributions") or {}).items()
    }
    model, seconds = _model(record.get("model", record), held), _typed("seconds", record.get("seconds"))
    return Result(model=model, seconds=seconds, distributions=curves or None, **answers)


def _crossing(record: Mapping[str, Any]) -> Crossing:
    answers = {f.name: _typed(f.name, record[f.name]) for f in dataclasses.fields(Crossing) if f.name != "model"}
    placeholder = {"ratio": 1.0} if answers["status"] == "failed" else {}
    return Crossing(model=_model({**record, **placeholder}, STEADY), **answers)


def _trace(document: Mapping[str, Any]) -> Trace:
    def arrays(series: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {name: np.array(series[name], float) for name in SERIES}

    settings = document["settings"]
    return Trace(
        model=document["model"] and _model(document["model"], document["held"]),
        settings=settings and PathSettings(**settings | {"start": tuple(settings["start"])}),
        t=np.array(document["t"], float),
        paths=document["paths"] and arrays(document["paths"]),
        mean=arrays(document["mean"]),
        sd=arrays(document["sd"]),
        **{name: document[name] for name in ("runs", "events", "matured", "censored", "thinned")},
    )


def _axes(document: Mapping[str, Any], points: int) -> Axes:
    axes = parse_axes(document["axes"])
    if not points or (axes and math.prod(map(len, axes.values())) != points):
        raise ValueError("its points do not fill its axes")
    return axes


def _only_a_plot(stamp: Stamp) -> InputError:
    return InputError(
        "it holds the points of a plot, not a result: open it in vesmat-tui, or make it again by "
        f"{quoted(stamp.command)}."
    )


def _from_document(document: Mapping[str, Any]) -> Stored:
    check_format(document["format_version"])
    kind = document["kind"]
    if kind == "run":
        return _result(document, document["held"])
    if kind == "table":
        results = [_result(record, document["held"]) for record in document["results"]]
        settings = document["settings"] and Settings(**document["settings"])
        seconds = _typed("seconds", document["seconds"])
        return Table(results, _axes(document, len(results)), document["labels"], settings, seconds)
    if kind == "boundary":
        return Boundary(list(map(_crossing, document["crossings"])), _axes(document, len(document["crossings"])))
    if kind == "fit":
        return stored_fits.fit_from_document(document)
    if kind == "trace":
        return _trace(document)
    if stamp := stamp_in(document.get("stamp", {})):
        raise _only_a_plot(stamp)
    raise InputError(f"it is a report for other programs to read: `vesmat {_REMADE_BY[kind]}` draws it again.")


def _trace_from_rows(rows: list[dict[str, Any]]) -> Trace:
    table = np.array([[_typed("t", row[name]) for name in TRACE_COLUMNS] for row in rows])
    runs = table.reshape(len(np.unique(table[:, 0])), -1, len(TRACE_COLUMNS))
    if not (runs[:, :, 1] == runs[0, :, 1]).all():
        raise ValueError("its runs are not on one grid of times")
    if (stamp := stamp_in(rows[0])) is None:
        return from_states(None, None, runs[0, :, 1], runs[:, :, 2:])
    settings, matured = PathSettings.parse(stamp.model, seed=stamp.seed), int(runs[0, -1, 2] == 0)
    return from_states(stamp.model, settings, runs[0, :, 1], runs[:, :, 2:], matured=matured)


def _from_sheet(sheet: Sheet) -> Stored:
    names = [name.lower() if name.lower() in _KNOWN else name for name in sheet.header]
    is_trace = "format_version" not in names or ("status" not in names and set(names) >= set(TRACE_COLUMNS))
    known = set(TRACE_COLUMNS) if is_trace else _KNOWN - {"run", "t", "a", "b"}
    numeric = [column for column, name in enumerate(names) if name in known and name not in _TEXT]
    style = NumberStyle((cells[column] for _, cells in sheet.rows for column in numeric), sheet.points_expected)
    rows = [
        dict(zip(names, cells, strict=True)) | {names[c]: style.plain(names[c], cells[c]) for c in numeric}
        for _, cells in sheet.rows
    ]
    if is_trace:
        return _trace_from_rows(rows)
    if stamp := stamp_in(rows[0]):
        raise _only_a_plot(stamp)
    for version in {row["format_version"] for row in rows}:
        check_format(version)
    if stored_fits.MARK in names:
        return stored_fits.fit_from_rows(rows)
    if "ratio_se" in names and "tau" not in names:
        crossings = list(map(_crossing, rows))
        return Boundary(crossings, infer_axes([crossing.model.replace(ratio=1.0) for crossing in crossings]))
    labels = {unguard(n): [unguard(label_text(row[n])) for row in rows] for n in names if n and n not in known}
    results = [_result(row, RATES) for row in rows]
    if len(rows) == 1 and not labels:
        return results[0]
    axes = {} if labels else infer_axes([result.model for result in results])
    if set(axes) & set(STEADY) or not (set(axes) & set(RATES) or len({(r.model.j, r.model.k) for r in results}) == 1):
        results = [dataclasses.replace(result, model=restored(result.model.to_dict(), STEADY)) for result in results]
    return Table(results, axes, labels)


def _header_score(cells: list[Any]) -> int:
    names = {str(cell).strip().lower() for cell in cells}
    return len(names & _KNOWN) if "format_version" in names or names >= set(TRACE_COLUMNS) else 0


def load(path: PathLike) -> Stored:
    """A run, scan, batch, boundary, trace or fit that vesmat saved as CSV, JSON or NetCDF."""
    return load_bytes(read_bytes(path, LARGEST_TABLE), name_of(path))


def load_bytes(data: bytes, source: str) -> Stored:
    stored = _parse(data, source)
    if isinstance(stored, Result | Table):
        warn_of_old_simulations(stored if isinstance(stored, Table) else [stored], source)
    return stored


def _parse(data: bytes, source: str) -> Stored:
    for start, explanation in _NOT_RESULTS.items():
        if re.match(start, data[:2000], re.DOTALL):
            raise InputError(f"{source} {explanation}.")
    sheet = None
    if not data.startswith(netcdf.SIGNATURE) and not data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(
        b"{"
    ):
        wanted = "format_version, so it is no saved result (models go to `vesmat run --batch`, data to `vesmat fit`)"
        sheet = read_sheet(data, source, _header_score, wanted)
    try:
        if sheet:
            return _from_sheet(sheet)
        is_netcdf = data.startswith(netcdf.SIGNATURE)
        return _from_document(netcdf.read_netcdf(data) if is_netcdf else json.loads(decode(data, source)))
    except InputError as error:
        raise InputError(f"in {source}: {error}") from None
    except (LookupError, ValueError, TypeError, AttributeError, OSError, ArithmeticError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"{source} is not a whole vesmat result ({problem}): use a file written by --out.") from None
