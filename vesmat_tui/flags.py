"""Makes a flag for each declared field, and reads the flags' values into a model and options."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.fitting.inputs import COLUMNS, INTERVAL, READING_FIELDS
from vesmat.fitting.traits import parse_free
from vesmat.model import (
    Model,
    given_parameters,
    held_pair,
    in_unit_of,
    with_changes,
    with_entered,
    with_what_is_complete,
)
from vesmat.model.axes import Axes, constants_along, rates_set_by, rates_with_units
from vesmat.model.constants import constant_field, constants_in, constants_used, unused_constant
from vesmat.model.entry import overridden, refuse_decimal_commas
from vesmat.model.fields import Field
from vesmat.model.formula import SYNTAX, canonical_name
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS, preset
from vesmat.reporting.numbers import exactly

_MODEL_FILE = re.compile(r"[^=]*\.(toml|tsv|xlsx|partial|xml|sbml|(json|csv|nc)(#.*)?)", re.IGNORECASE)
LAW_FLAGS = [PARAMETERS[event].flag for event in EVENTS]
ASCII_HELP = "Write only ASCII to the terminal."


class Flag(NamedTuple):
    """A flag with a value. The value is passed on as text, so that an error in it is worded by its field."""

    name: str
    flag: str
    metavar: str
    help: str
    choices: tuple[str, ...] = ()
    repeats: bool = False


class ParsedFlags(NamedTuple):
    """The values of a command's flags."""

    model: Model
    named: dict[str, Any]
    """The parameters that were given by a flag, and not by a preset or a config. --set is under "constants"."""
    options: dict[str, Any]
    """The other flags that were given."""
    pending: dict[str, Any]
    """The laws, constants and rates that are not in `model`, since they need those of an axis, a table or a file."""
    encoding: str | None

    def pinned(self, text: str | None, axes: Axes | None = None) -> Model | None:
        """The model of --pin, if that was given."""
        return None if text is None else parse_pin(text, self.model, axes, self.encoding)


SET = Flag("set", "--set", "NAME=VALUE", f"A constant of a formula; repeat for more. {SYNTAX}", repeats=True)
ENCODING = Flag("encoding", "--encoding", "NAME", "The encoding of a file that is misread, such as cp1251.")


def _metavar(field: Field) -> str:
    if field.takes_formula:
        return "LAW"
    if field.choices:
        return "WORD"
    return "N" if field.whole else "X"


def flag_for(field: Field) -> Flag:
    about = field.help
    if field.choices:
        about += f" {field.allowed.capitalize()}." if field.takes_formula else f" One of: {', '.join(field.choices)}."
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
    """A flag for each parameter, and the other sources of a model. A command without parameters gets none."""
    flags = [flag_for(PARAMETERS[name]) for name in parameters]
    if not flags:
        return []
    sources = [
        Flag("preset", "--preset", "NAME", "Start from one of the paper's: see vesmat presets.", tuple(PRESETS)),
        Flag(
            "config",
            "--config",
            "FILE",
            "Read parameters from a TOML file, or any saved answer about one model. Flags win over it.",
        ),
    ]
    return [*flags, SET, *sources, ENCODING]


def _parse_constants(assignments: Iterable[str]) -> dict[str, float]:
    """The values of every --set NAME=VALUE."""
    constants = {}
    for text in assignments:
        name, equals, value = text.partition("=")
        name = canonical_name(name.strip())
        if not (name and equals):
            raise InputError(f"--set {quoted(text)} is not allowed: write NAME=VALUE, as in --set half=0.7.")
        if parameter := PARAMETERS.find(name):
            raise InputError(
                f"--set {quoted(text)} names a parameter, not a constant: give it as {parameter.flag}. If you mean a "
                "constant of your own law, rename it."
            )
        if name in constants:
            raise InputError(f"--set gives {quoted(name)} twice: keep one.")
        constants[name] = constant_field(name).parse(value)
    return constants


def _first_constants(axes: Axes) -> dict[str, float]:
    """The first value of each axis that is a constant. It stands in for a value by --set."""
    return {name: values[0] for name, values in axes.items() if name not in PARAMETERS}


def _pop_base_model(
    options: dict[str, Any], constants: Mapping[str, float], encoding: str | None
) -> tuple[Model, dict[str, Any]]:
    """The model of --preset and --config, which are taken out of `options`, and any rates that await the others."""
    model = preset(options.pop("preset")) if "preset" in options else Model()
    if "config" not in options:
        return model, {}
    from vesmat.opening import read_config

    return read_config(options.pop("config"), model, constants, encoding, may_await_rates=True)


def read_flags(
    values: Mapping[str, Any],
    parameters: Iterable[str],
    axes: Axes | None = None,
    awaits_file: bool = False,
    varied: Collection[str] = (),
    reads_data: bool = False,
) -> ParsedFlags:
    """Build the model from the defaults, a preset, a config and the parameters' own flags. A later one wins.

    `axes` are those of a command that varies the model, and `varied` names what else it sets itself. `awaits_file` says
    that a file, such as a batch table, may yet bring rates, formulas for the constants, or constants for the formulas.
    If the command `reads_data` from a file, --encoding is for that file and not for the config.
    """
    options = {name: value for name, value in values.items() if value is not None}
    named = {name: options.pop(name) for name in parameters if name in options}
    constants = _parse_constants(options.pop(SET.name, ()))
    # A constant that is to be fitted needs no value of its own, so the middle of its range stands in.
    free = {name: sum(span) / 2 for name, span in parse_free(options.get("free")).items()}
    available = _first_constants(axes or {}) | free | constants
    encoding = options.pop(ENCODING.name, None)
    model, waiting = _pop_base_model(options, available, None if reads_data else encoding)

    # An axis with a unit stands in for its rate, which may be the km that other rates with units need.
    typed = PARAMETERS.parse(named)
    refuse_decimal_commas(typed)
    changes = overridden(waiting, typed) | rates_with_units(axes or {})
    if "fusion" in options:
        # The fit has a --fusion of its own, but the constants of its formula must be in the model.
        fusion = PARAMETERS["fusion"].parse(options["fusion"])
        if constants_in("fusion", fusion):
            changes["fusion"] = fusion
    pending = {}
    if awaits_file:
        for event in EVENTS:
            if event in changes and not set(constants_in(event, changes[event])) <= {*available, *model.constants}:
                pending[event] = changes.pop(event)
    used = constants_used(vars(model) | changes)
    changes |= {name: value for name, value in available.items() if name in used}
    if awaits_file:
        model, waiting = with_what_is_complete(model, changes, may_lack_rates=True)
        pending |= waiting
    elif changes:
        # A scan may never visit this model's own size and ratio, so they need not be a steady state of its laws.
        model = with_entered(model, changes, axes is not None, supplied=rates_set_by([*(axes or ()), *varied]))

    spare = {name: value for name, value in constants.items() if name not in used}
    for name in spare:
        if not awaits_file and name not in constants_along(axes or {}, model):
            raise unused_constant(name, used)
    if constants:
        named["constants"] = constants
    return ParsedFlags(model, named, options, pending | spare, encoding)


def _pinned_file(path: str, model: Model, constants: Mapping[str, float], encoding: str | None) -> Model:
    from vesmat.opening import load_model

    pinned = load_model(path, constants=constants, encoding=encoding)
    has_own_rates = {"km", *held_pair(pinned)} <= given_parameters(pinned)
    if path.lower().endswith(".toml") and has_own_rates and not pinned.time_unit:
        return pinned.replace(time_unit=model.time_unit)
    return pinned


def parse_pin(text: str, model: Model, axes: Axes | None = None, encoding: str | None = None) -> Model:
    """The model that --pin names, in the unit of `model`: a preset, a model's file, or changes to `model`.

    `axes` are those of a scan, which may supply constants, and may never visit the model's own size and ratio.
    """
    constants = _first_constants(axes or {})
    try:
        if _MODEL_FILE.fullmatch(text):
            return in_unit_of(_pinned_file(text, model, constants, encoding), model)
        if "=" in text:
            return with_changes(model, text, constants, may_lack_rates=axes is not None)
        if "." in text:  # No preset has a dot, so that would be a mistyped file.
            raise InputError(
                f"{quoted(text)} is not allowed: give changes such as k=0.3, a preset, or a file that ends in .toml, "
                ".json, .csv or .nc."
            )
        return in_unit_of(preset(text), model)
    except InputError as error:
        raise InputError(f"in --pin, {error}") from None
