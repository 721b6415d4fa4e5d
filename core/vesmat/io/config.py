"""A model as a TOML file."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.io import migrations
from vesmat.io.cells import LAW_FIELDS, NumberStyle, law_text
from vesmat.model import Model, defining
from vesmat.model.constants import constant_field, constants_used
from vesmat.model.entry import parse_parameters, refuse_decimal_commas
from vesmat.model.fields import Fields
from vesmat.model.parameters import PARAMETERS
from vesmat.version import FORMAT_VERSION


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


def _parameters(document: dict[str, Any], settings: Fields) -> dict[str, Any]:
    """The parameters, whether they stand at the top level or in a table named [model] or [parameters].

    Constants may stand among them, or in a table named [constants].
    """
    values: dict[str, Any] = {}
    for key, value in document.items():
        is_parameter_table = isinstance(value, dict) and key.lower() in ("model", "parameters")
        _add_entries(values, value if is_parameter_table else {key: value})
    for key in [key for key, value in values.items() if isinstance(value, dict) and key.lower() == "constants"]:
        _add_entries(values, values.pop(key))
    values = migrations.config(values)
    if not values:
        raise InputError("no parameter is set: write each on a line, as in j = 6.")
    for key in values:
        if setting := settings.find(key):
            raise InputError(f"{quoted(key)} is not a parameter of the model: give it as {setting.flag} instead.")
    style = NumberStyle(values.values(), points_expected=True)
    laws = [key for key in values if PARAMETERS.find(key) in LAW_FIELDS]
    return {key: law_text(value, style) if key in laws else style.plain(key, value) for key, value in values.items()}


def read_toml(text: str, base: Model, constants: Mapping[str, float], settings: Fields) -> dict[str, Any]:
    """The checked changes that a config makes to `base`. `constants` has values for any that it leaves out.

    A key that names one of `settings` is refused, with its flag.
    """
    document = _parse(text)
    changes = parse_parameters(_parameters(document, settings), vars(base))
    if "format_version" not in document:
        refuse_decimal_commas(changes)
    used = constants_used(vars(base) | changes)
    return {name: constant_field(name).parse(constants[name]) for name in used if name in constants} | changes


def to_toml(model: Model) -> str:
    import tomli_w

    return tomli_w.dumps({"format_version": FORMAT_VERSION} | defining(model))
