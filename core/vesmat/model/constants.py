"""The constants of written rate laws: names that the user chooses, each with a value."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from vesmat.errors import InputError, nearest, quoted
from vesmat.model import formula
from vesmat.model.fields import LARGEST, Field
from vesmat.model.laws import EVENTS, NAMED_FORMULAS, named_law
from vesmat.model.parameters import PARAMETERS

# A constant is a column of tables and a key of files, so it cannot have the name of any other column or key.
# A test holds this list against the fields of results and settings.
# fmt: off
RESERVED = frozenset({
    "eta", "tau", "log10_tau", "n_ves", "n_mat", "t_mat", "t_mat_sd", "eta_no_direct", "eta_no_unit",
    "truncation_error",
    "method", "status", "note", "notes", "version", "format_version", "kind", "seconds", "distributions", "samples",
    "runs", "run", "tol", "seed", "max_events", "quick", "censored", "events", "workers", "row", "axes", "held",
    "until", "points", "start", "keep_going", "thinned", "matured", "group", "adequate", "verdict", "behaviour",
    "model", "preset", "constants", "set", "self", "replace", "to_dict", "stay_small", "stay_large", "inf", "nan",
    "view", "command", "p_value", "prior_only", "time_unit", "favoured_fusion", "homotypic_probability", "read_n",
    "read_used", "read_censored", "read_mean_duration", "read_kind", "maturation_law",
    "stays", "stay_ratio", "value", "parameter", "answer_kind",
})
# fmt: on
_ERROR_SUFFIXES = ("_se", "_low", "_high")
_RATE_OF_EVENT = {"fusion": "j", "maturation": "km", "budding": "k"}


class Constants(Mapping[str, float]):
    """Values by name, in alphabetical order. It cannot be changed, so that a Model can be hashed."""

    def __init__(self, values: Mapping[str, float] | None = None) -> None:
        self._values = dict(sorted((values or {}).items()))

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(tuple(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


NO_CONSTANTS = Constants()


def constant_field(name: str, value: float = 1.0) -> Field:
    """The Field of a constant. Its usual range is around `value`: a factor of 4 each way, if that is positive."""
    if value > 0:
        span = (value / 4, value * 4)
    else:
        reach = max(abs(value), 1.0)
        span = (value - reach, value + reach)
    help_text = "A constant of a written rate law."
    return Field(name, name, "constant", help_text, low=-LARGEST, span=span, logarithmic=value > 0)


def _clash(name: str) -> str | None:
    """Why a constant cannot have this name, if it cannot."""
    if name in ("t", "time"):
        return "a rate cannot depend on time"
    if name.lower() in formula.VARIABLES:
        return f"the variable is written {name.lower()}"
    if name == "N":
        return "N is our symbol for the size, which a formula calls size"
    parameter = PARAMETERS.find(name)
    if parameter:
        return f"it names the parameter {parameter.name}, which a formula cannot use"
    stem = name.rpartition("_")[0] if name.endswith(_ERROR_SUFFIXES) else ""
    if name.lower() in RESERVED or stem in RESERVED or stem in PARAMETERS or name.startswith("_"):
        return "our files use that name"
    return None


def _remedy_for_clash(event: str, name: str) -> str:
    if name in ("t", "time"):
        return "to change a rate or a constant at some time, give --at TIME:CHANGES to population or trace"
    if name.lower() in formula.VARIABLES:
        return "write it in lower case"
    parameter = PARAMETERS.find(name)
    if parameter and parameter.name == _RATE_OF_EVENT[event]:
        return f"leave it out, as the formula is multiplied by {parameter.name} anyway"
    return "rename it"


@functools.lru_cache(maxsize=1024)
def constants_in(event: str, law: str) -> tuple[str, ...]:
    """The names of a law's constants."""
    if named_law(event, law):
        return ()
    names = tuple(name for name in formula.names_in(formula.parse(law)) if name not in formula.VARIABLES)
    for name in names:
        reason = _clash(name)
        if reason:
            remedy = _remedy_for_clash(event, name)
            raise InputError(f"{event} = {quoted(law)} cannot have a constant {name}, since {reason}: {remedy}.")
    return names


def constants_used(values: Mapping[str, Any]) -> list[str]:
    """The names of the constants in the three laws among `values`."""
    return list(dict.fromkeys(name for event in EVENTS for name in constants_in(event, values[event])))


def _unset(event: str, law: str, name: str, given: Iterable[str]) -> InputError:
    if name == law:
        # One word alone is more likely a misspelt name of a law than a formula.
        names = NAMED_FORMULAS[event]
        guess = nearest(name, [*names, *formula.VARIABLES])
        hint = f" (did you mean '{guess}'?)" if guess else ""
        return InputError(
            f"{event} = {quoted(law)} is not allowed: give one of {', '.join(names)}{hint}, or a formula whose "
            f"constants have values, as by --set {name}=VALUE."
        )
    guess = nearest(name, [*formula.VARIABLES, *given])
    hint = f" Or did you mean {guess}?" if guess else ""
    if name == "e":
        hint = " For the exponential function, write exp(x)."
    return InputError(f"{event} = {quoted(law)} has a constant {name} with no value: give --set {name}=VALUE.{hint}")


def unused_constant(name: str, used: Iterable[str]) -> InputError:
    guess = nearest(name, used)
    hint = f" Did you mean {guess}?" if guess else ""
    return InputError(f"{quoted(name)} is given a value, but no rate law has that constant: remove it.{hint}")


def resolve_constants(values: Mapping[str, Any], inherited: Constants, given: Mapping[str, float]) -> Constants:
    """The constants of the laws among `values`. One that a law no longer needs is dropped, unless it was just given."""
    used = constants_used(values)
    known = {**inherited, **given}
    for event in EVENTS:
        for name in constants_in(event, values[event]):
            if name not in known:
                raise _unset(event, values[event], name, [other for other in given if other not in used])
    for name in given:
        if name not in used:
            raise unused_constant(name, used)
    return Constants({name: known[name] for name in used}) if used else NO_CONSTANTS
