"""A model as a TOML file."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.fitting.answer import Fit
from vesmat.fitting.findings import QUANTITIES
from vesmat.io.cells import LAW_FIELDS, NumberStyle, law_text
from vesmat.io.sheets import LARGEST_TABLE, NoHeader
from vesmat.io.text import PathLike, decode, name_of, read_bytes
from vesmat.model import Model, defining, require_rates, with_entered, with_what_is_complete
from vesmat.model.constants import constant_field, constants_used
from vesmat.model.entry import parse_parameters, refuse_decimal_commas
from vesmat.model.parameters import PARAMETERS
from vesmat.reporting.numbers import UNDECIDED, counted
from vesmat.solvers.settings import SETTINGS, Settings
from vesmat.version import FORMAT_VERSION, check_format

_MOST_BYTES = 1_000_000
_FIT_AND_GROUP = re.compile(r"(?P<file>.*?\.(?:json|csv|nc))#(?P<group>.*)", re.DOTALL)
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".nc", ".partial", ".xml", ".sbml")
# Whatever its name, a saved answer begins as a JSON object, as NetCDF, or with a header that has format_version.
_START_OF_ANSWER = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"|\x89HDF|[^\n#=]*[,;\t]format_version[,;\t]')


def _parse(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    try:
        # With a line end after it, an error in the last line has a number too.
        return tomllib.loads(text + "\n")
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f", in {quoted(lines[int(place[1]) - 1].strip())}" if place else ""
        raise InputError(
            f'it is not TOML: {error}{line}. Write each parameter once, as in j = 4.5 or fusion = "homotypic", with '
            "straight quotes around words, formulas, units and Greek names."
        ) from None


def _add_entries(values: dict[str, Any], entries: dict[str, Any]) -> None:
    if repeated := values.keys() & entries.keys():
        raise InputError(f"{quoted(repeated.pop())} is given twice: keep one.")
    values.update(entries)


def _parameters(document: dict[str, Any]) -> dict[str, Any]:
    """The parameters, whether they stand at the top level or in a table named [model] or [parameters].

    Constants may stand among them, or in a table named [constants].
    """
    values: dict[str, Any] = {}
    for key, value in document.items():
        is_parameter_table = isinstance(value, dict) and key.lower() in ("model", "parameters")
        _add_entries(values, value if is_parameter_table else {key: value})
    for key in [key for key, value in values.items() if isinstance(value, dict) and key.lower() == "constants"]:
        _add_entries(values, values.pop(key))
    check_format(values.pop("format_version", FORMAT_VERSION))
    if not values:
        raise InputError("no parameter is set: write each on a line, as in j = 6.")
    for key in values:
        if setting := SETTINGS.find(key):
            raise InputError(f"{quoted(key)} is not a parameter of the model: give it as {setting.flag} instead.")
    style = NumberStyle(values.values(), points_expected=True)
    laws = [key for key in values if PARAMETERS.find(key) in LAW_FIELDS]
    return {key: law_text(value, style) if key in laws else style.plain(key, value) for key, value in values.items()}


def _fitted_model(fit: Fit, source: str, group: str | None) -> Model:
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
    from vesmat.io.loading import load_bytes

    source = name_of(path)
    if stamp := read_stamp(data, source):
        return stamp.model
    try:
        answer = load_bytes(data, source)
    except NoHeader:
        models = list(dict.fromkeys(model for model, _ in read_batch(path, base, Settings(), encoding).tasks))
    else:
        if isinstance(answer, Fit):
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
    data = read_bytes(path, _MOST_BYTES if str(path).lower().endswith(".toml") else LARGEST_TABLE, encoding)
    if is_table or _START_OF_ANSWER.match(data):
        return _model_of_answer(path, data, group, base, encoding), {}
    text = decode(data, name_of(path))
    try:
        document = _parse(text)
        changes = parse_parameters(_parameters(document), vars(base))
        if "format_version" not in document:
            refuse_decimal_commas(changes)
        used = constants_used(vars(base) | changes)
        changes = {name: constant_field(name).parse(constants[name]) for name in used if name in constants} | changes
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


def to_toml(model: Model) -> str:
    import tomli_w

    return tomli_w.dumps({"format_version": FORMAT_VERSION} | defining(model))
