"""The flags that follow from declared fields, and the model that they name."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vesmat.model import Model
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS, preset
from vesmat.words import exactly

ASCII_HELP = "Write only ASCII to the terminal."


class Flag(NamedTuple):
    """Its value is taken as text, so that its field, not a parser, words any complaint."""

    name: str
    flag: str
    metavar: str
    help: str
    choices: tuple[str, ...] = ()


class Given(NamedTuple):
    """What the declared flags said."""

    model: Model
    named: dict[str, str]
    """The parameters that had a flag of their own."""
    options: dict[str, Any]


def flag_for(field: Field) -> Flag:
    about = field.help
    if field.choices:
        about += f" One of: {', '.join(field.choices)}."
    if field.default is not None:
        about += f" Default: {exactly(field.default)}."
    return Flag(field.name, field.flag, "WORD" if field.choices else "N" if field.whole else "X", about, field.choices)


def flags_for_model(parameters: Iterable[str]) -> list[Flag]:
    flags = [flag_for(PARAMETERS[name]) for name in parameters]
    sources = [
        Flag("preset", "--preset", "NAME", "Start from one of the paper's: see vesmat presets.", tuple(PRESETS)),
        Flag("config", "--config", "FILE", "Read parameters from a TOML file or a saved fit. Flags win over it."),
    ]
    return flags and flags + sources


def read_flags(values: Mapping[str, Any], parameters: Iterable[str]) -> Given:
    """Later wins: the defaults, a preset, a config, and the parameters' own flags."""
    options = {name: value for name, value in values.items() if value is not None}
    named = {name: options.pop(name) for name in parameters if name in options}
    model = preset(options.pop("preset")) if "preset" in options else Model()
    if "config" in options:
        from vesmat.files.config import load_model

        model = load_model(options.pop("config"), model)
    return Given(model.replace(**named) if named else model, named, options)
