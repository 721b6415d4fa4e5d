"""Makes a flag for each declared field, and reads the flags' values into a model and options."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vesmat.model import Model
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS, preset
from vesmat.questions.fitting.inputs import COLUMNS, INTERVAL, READING_FIELDS
from vesmat.words import exactly

ASCII_HELP = "Write only ASCII to the terminal."


class Flag(NamedTuple):
    """A flag with a value. The value is passed on as text, so that an error in it is worded by its field."""

    name: str
    flag: str
    metavar: str
    help: str
    choices: tuple[str, ...] = ()


class ParsedFlags(NamedTuple):
    """The values of a command's flags."""

    model: Model
    named: dict[str, str]
    """The parameters that were given by a flag of their own, and not by a preset or a config."""
    options: dict[str, Any]
    """The other flags that were given."""


def _metavar(field: Field) -> str:
    if field.choices:
        return "WORD"
    return "N" if field.whole else "X"


def flag_for(field: Field) -> Flag:
    about = field.help
    if field.choices:
        about += f" One of: {', '.join(field.choices)}."
    if field.default is not None:
        about += f" Default: {exactly(field.default)}."
    return Flag(field.name, field.flag, _metavar(field), about, field.choices)


READING_FLAGS = [
    *(Flag(name, f"--{name.replace('_', '-')}", "COLUMN", about) for name, about in COLUMNS.items()),
    *map(flag_for, READING_FIELDS),
    flag_for(INTERVAL)._replace(metavar="TIME"),
]
"""The flags that say how measurements are read."""


def flags_for_model(parameters: Iterable[str]) -> list[Flag]:
    """A flag for each parameter, and --preset and --config. A command without parameters gets none of them."""
    flags = [flag_for(PARAMETERS[name]) for name in parameters]
    if not flags:
        return []
    sources = [
        Flag("preset", "--preset", "NAME", "Start from one of the paper's: see vesmat presets.", tuple(PRESETS)),
        Flag("config", "--config", "FILE", "Read parameters from a TOML file or a saved fit. Flags win over it."),
    ]
    return flags + sources


def read_flags(values: Mapping[str, Any], parameters: Iterable[str]) -> ParsedFlags:
    """Build the model from the defaults, a preset, a config and the parameters' own flags. A later one wins."""
    options = {name: value for name, value in values.items() if value is not None}
    named = {name: options.pop(name) for name in parameters if name in options}
    model = preset(options.pop("preset")) if "preset" in options else Model()
    if "config" in options:
        from vesmat.files.config import load_model

        model = load_model(options.pop("config"), model)
    if named:
        model = model.replace(**named)
    return ParsedFlags(model, named, options)
