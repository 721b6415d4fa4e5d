"""Opening a file that vesmat saved: telling its format and its kind, and handing its document to that kind's class."""

import contextlib
import csv
import io
import itertools
import logging
import os
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any

from vesmat import answer_class
from vesmat.analyses.scan.table import OWN_COLUMNS
from vesmat.errors import InputError, quoted
from vesmat.io import csv_in, journal, migrations, netcdf
from vesmat.io.config import read_toml
from vesmat.io.csv_out import PINNED_PREFIX
from vesmat.io.documents import read_json
from vesmat.io.records import check_agreement, columns_under, with_model
from vesmat.io.sheets import LARGEST_TABLE, NoHeader, read_sheet
from vesmat.io.text import PathLike, decode, name_of, open_bytes, read_bytes
from vesmat.model import Model, require_rates, with_entered, with_what_is_complete
from vesmat.reporting.numbers import UNDECIDED, counted
from vesmat.solvers.settings import SETTINGS, Settings
from vesmat.version import FORMAT_VERSION

# How the other files that vesmat writes begin, and what to tell a user who tries to open one.
_NOT_RESULTS = {
    rb"run,t_mat,": "holds single runs, for other programs: to draw them again, save --out FILE.json",
    rb"panel,title,(?!.*format_version)": "holds the points of a plot, for other programs: `vesmat figure` draws it",
    rb"\x89PNG|%PDF|(<\?xml.*)?<svg": "is a picture, with no data in it: open the .csv or .json of the same view",
    rb"<\?xml.*<sbml": "is SBML, which is for other programs: save the model as .toml to open it again",
}
# These bytes may precede the first brace of JSON: a byte-order mark, the zeros of UTF-16 or UTF-32, and white space.
_JSON_PADDING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
_WANTED_HEADER = "format_version, so it is no saved result (models go to `vesmat run --batch`, data to `vesmat fit`)"
_SIGNS_OF_DAMAGE = (LookupError, ValueError, TypeError, AttributeError, OSError, ArithmeticError, RecursionError)
# The rates of so many models at most are checked against their steady states. All of a large scan would take as long
# as computing it, and a table that is edited by hand is a short one.
_MOST_MODELS_CHECKED = 1000

_LARGEST_CONFIG = 1_000_000
_FIT_AND_GROUP = re.compile(r"(?P<file>.*?\.(?:json|csv|nc))#(?P<group>.*)", re.DOTALL)
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".nc", ".partial", ".xml", ".sbml")
# Whatever its name, a saved answer begins as a JSON object, as NetCDF, or with a header that has format_version.
_START_OF_ANSWER = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"|\x89HDF|[^\n#=]*[,;\t]format_version[,;\t]')


def _from_document(stored: dict[str, Any]) -> Any:
    from vesmat.io.structuring import structure  # A TOML file need not wait for cattrs.

    document = migrations.document(stored)
    answer = structure(document, answer_class(document["kind"]))
    points = answer.points()
    for point in points[:: len(points) // (_MOST_MODELS_CHECKED + 1) + 1]:
        if point.model:
            check_agreement(point.model)
    if "comparison" in document:
        from vesmat.analyses.comparison import Comparison

        return Comparison.from_record(document["comparison"]).attached_to(answer)
    return answer


def _from_rows(kind: str, rows: Iterator[dict[str, Any]]) -> Any:
    first = next(rows)
    rows = itertools.chain([first], rows)
    head = {"format_version": first.get("format_version", FORMAT_VERSION), "kind": kind}
    if PINNED_PREFIX + "format_version" in first and kind != "table":
        sides = [with_model(columns_under(PINNED_PREFIX, first)), with_model(first)]
        return _from_document(with_model(first) | head | {"comparison": {"sides": sides}})
    if kind == "run":
        # A user may have joined the files of several runs, or have given them labels.
        table = _from_rows("table", rows)
        return table if table.labels or len(table) > 1 else table[0]
    return _from_document(answer_class(kind).document_from_rows(rows) | head)


def _from_netcdf(file: IO[bytes]) -> Any:
    header, rows = netcdf.read_netcdf(file)
    return _from_document(header if rows is None else answer_class(header["kind"]).document_from_rows(rows) | header)


@contextlib.contextmanager
def _damage_explained(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in {source}: {error}") from None
    except _SIGNS_OF_DAMAGE as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"{source} is not a whole vesmat result ({problem}): use a file written by --out.") from None


def _from_table(file: IO[bytes], source: str) -> Any:
    # A file as we wrote it is read row by row. Any other takes the way that allows for spreadsheets and words errors.
    with contextlib.suppress(csv.Error, *_SIGNS_OF_DAMAGE):
        return _from_rows(*csv_in.read_as_written(file))
    file.seek(0)
    sheet = read_sheet(file.read(), source, lambda cells: csv_in.header_score(cells, OWN_COLUMNS), _WANTED_HEADER)
    with _damage_explained(source):
        return _from_rows(*csv_in.read_sheet_rows(sheet, OWN_COLUMNS))


def _from_any_format(file: IO[bytes], source: str) -> Any:
    start = file.read(2000)
    file.seek(0)
    for pattern, explanation in _NOT_RESULTS.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{source} {explanation}.")
    with _damage_explained(source):
        if journal.is_journal(start):
            from vesmat.analyses.scan.resuming import unfinished_table

            return unfinished_table(journal.parse(file))
        if start.startswith(netcdf.SIGNATURE):
            return _from_netcdf(file)
        if start.lstrip(_JSON_PADDING).startswith(b"{"):
            return _from_document(read_json(file, source))
    return _from_table(file, source)


def _answer_in(file: IO[bytes], source: str) -> Any:
    answer = _from_any_format(file, source)
    migrations.warn_of_old_simulations(answer.points(), source)
    return answer


def load_bytes(data: bytes, source: str) -> Any:
    """`load` for a file that is already read. `source` names it in messages."""
    return _answer_in(io.BytesIO(data), source)


def load(path: PathLike, *, encoding: str | None = None) -> Any:
    """An answer that was saved as CSV, JSON or NetCDF, the .partial file of a scan, or a model's .toml file."""
    if str(path).lower().endswith(".toml"):
        return load_model(path, encoding=encoding)
    source = name_of(path)
    with open_bytes(path, LARGEST_TABLE, encoding) as file:
        return _answer_in(file, source)


def _fitted_model(fit: Any, source: str, group: str | None) -> Model:
    from vesmat.fitting.findings import QUANTITIES

    model = fit.best_model(group)
    chosen = fit[group or 0]
    if chosen.verdict == UNDECIDED or any(getattr(chosen, name).prior_only for name in QUANTITIES):
        doubt = "the data leave part of it open" if chosen.adequate else "it does not describe the data"
        whose = source if len(fit) == 1 else f"group {quoted(chosen.group)} of {source}"
        logging.getLogger("vesmat").warning(
            "the model from %s is only a guess, since %s. The fit's own verdict is: %s.", whose, doubt, chosen.verdict
        )
    return model


def _model_of_answer(path: PathLike, data: bytes, group: str | None, base: Model, encoding: str | None) -> Model:
    """The one model in a saved answer, in an export of the explorer, or in a table of parameters."""
    from vesmat.analyses.scan.batch import read_batch
    from vesmat.io.exports import read_stamp

    source = name_of(path)
    if stamp := read_stamp(data, source):
        return stamp.model
    try:
        answer = load_bytes(data, source)
    except NoHeader:
        models = list(dict.fromkeys(model for model, _ in read_batch(path, base, Settings(), encoding).tasks))
    else:
        if answer.kind == "fit":
            return _fitted_model(answer, source, group)
        models = answer.models()
    if len(models) != 1 or group is not None:
        problem = counted(len(models), "model") if group is None else f"no group {quoted(group)}, since it is no fit"
        raise InputError(f"{source} holds {problem}: give a file with one model, such as `vesmat run --out` saves.")
    require_rates(models[0])
    return models[0]


def _file_and_group(path: PathLike) -> tuple[PathLike, str | None]:
    """The two parts of "fit.json#mutant", unless a file has that whole name."""
    match = _FIT_AND_GROUP.fullmatch(str(path))
    if match and not os.path.exists(path):
        return match["file"], match["group"]
    return path, None


def read_config(
    path: PathLike, base: Model, constants: Mapping[str, float], encoding: str | None, may_await_rates: bool = False
) -> tuple[Model, dict[str, Any]]:
    """The model in a file, and those of its rates that cannot be used until the others are given with units too.

    Without `may_await_rates`, such rates are an error.
    """
    path, group = _file_and_group(path)
    is_table = str(path).lower().endswith(_TABLE_SUFFIXES)
    data = read_bytes(path, _LARGEST_CONFIG if str(path).lower().endswith(".toml") else LARGEST_TABLE, encoding)
    if is_table or _START_OF_ANSWER.match(data):
        return _model_of_answer(path, data, group, base, encoding), {}
    try:
        changes = read_toml(decode(data, name_of(path)), base, constants, SETTINGS)
        return with_what_is_complete(base, changes) if may_await_rates else (with_entered(base, changes), {})
    except InputError as error:
        raise InputError(f"in {name_of(path)}: {error}") from None


def load_model(
    path: PathLike,
    base: Model | None = None,
    *,
    constants: Mapping[str, float] | None = None,
    encoding: str | None = None,
) -> Model:
    """The model in a TOML file, or in any saved answer about one model. Of a fit's groups, name one: "fit.json#mutant".

    What a TOML file leaves out is as in `base`, or at its default. `constants` has values for any constants of its
    formulas that it leaves out.
    """
    model, _ = read_config(path, base or Model(), constants or {}, encoding)
    return model
