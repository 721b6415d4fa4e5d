"""A model as a TOML file."""

import json
import logging
import os
import re
import tomllib
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.files.numbers import NumberStyle
from vesmat.files.text import PathLike, decode, name_of, read_bytes
from vesmat.model import Model, defining, with_checked
from vesmat.model.parameters import PARAMETERS
from vesmat.questions.fitting.findings import QUANTITIES, Fit
from vesmat.settings import SETTINGS
from vesmat.version import FORMAT_VERSION, check_format
from vesmat.words import UNDECIDED

_LIMIT = 1_000_000
_QUOTES = "\"'“”‘’„"
_ASSIGNMENT = re.compile(r"([^=#\[]+?)\s*=\s*([^#]*?)\s*(?:#.*)?")


def _as_strings(text: str) -> str:
    """The file with every key and value quoted, which mends bare words, Greek keys, curly quotes and decimal commas.

    A fence of backticks, as comes with text that was pasted, is dropped.
    """
    lines = []
    for line in map(str.strip, re.sub(r"(?m)^```.*", "", text).split("\n")):
        match = _ASSIGNMENT.fullmatch(line)
        sides = [json.dumps(side.strip(_QUOTES), ensure_ascii=False) for side in match.groups()] if match else [line]
        lines.append(" = ".join(sides))
    return "\n".join(lines)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        try:
            return tomllib.loads(_as_strings(text))
        except (ValueError, RecursionError) as error:
            problem = str(error).replace("Cannot overwrite a value", "a key is given twice")
            raise InputError(f"it is not TOML ({problem}): write each parameter once, as in j = 6.") from None


def _parameters(document: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in document.items():
        inner = value if isinstance(value, dict) and key.lower() in ("model", "parameters") else {key: value}
        if twice := values.keys() & inner.keys():
            raise InputError(f"{quoted(twice.pop())} is given twice: keep one.")
        values |= inner
    check_format(values.pop("format_version", FORMAT_VERSION))
    for key in values:
        if setting := SETTINGS.find(key):
            raise InputError(f"{quoted(key)} is not a parameter of the model: give it as {setting.flag} instead.")
    style = NumberStyle(values.values(), points_expected=True)
    return {key: style.plain(key, value) for key, value in values.items()}


def _fitted_model(text: str, source: str, group: str | None) -> Model:
    from vesmat.files.loading import load_bytes

    fit = load_bytes(text.encode(), source)
    if not isinstance(fit, Fit):
        raise InputError(f"{source} is a result, but no fit: give a TOML model, or the JSON that `vesmat fit` saved.")
    model, chosen = fit.best_model(group), fit[group or 0]
    if chosen.verdict == UNDECIDED or any(getattr(chosen, name).prior_only for name in QUANTITIES):
        doubt = "the data leave part of it open" if chosen.adequate else "it does not describe the data"
        logging.getLogger("vesmat").warning(
            "the model from %s is only a guess, since %s. The fit's own verdict is: %s.", source, doubt, chosen.verdict
        )
    return model


def load_model(path: PathLike, base: Model | None = None) -> Model:
    """The model in a TOML file, or the best one of a saved fit: "fit.json", or for a group "fit.json#mutant".

    What a TOML file leaves out is as in `base`, or at its default.
    """
    grouped = None if os.path.exists(path) else re.fullmatch(r"(.*?\.(?:json|csv))#(.*)", os.fspath(path), re.DOTALL)
    path, group = (grouped[1], grouped[2]) if grouped else (path, None)
    text = decode(read_bytes(path, _LIMIT), name_of(path))
    if re.match(r'\s*(\{\s*"|group,adequate,)', text):
        return _fitted_model(text, name_of(path), group)
    try:
        parameters = _parameters(_parse(text))
        if not parameters:
            logging.getLogger("vesmat").warning("%s sets no parameter.", name_of(path))
        return with_checked(base or Model(), PARAMETERS.parse(parameters))
    except InputError as error:
        raise InputError(f"in {name_of(path)}: {error}") from None


def to_toml(model: Model) -> str:
    import tomli_w

    return tomli_w.dumps({"format_version": FORMAT_VERSION} | defining(model))
