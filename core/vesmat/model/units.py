"""Measured times and rates as people write them: a value or a range, with or without a unit."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.model.fields import Field, to_digits, unwrapped

Measured = float | str | Sequence[float | str]

_SECONDS = {
    **dict.fromkeys(("ms", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}

FRAME = "frame"
"""The unit of times that are counted in frames."""
TIME_UNIT = Field("time_unit", "", "", "", choices=("ms", "s", "min", "h", "d", FRAME))
_NAMES_A_UNIT = re.compile(r"(?i)\d.*(/|[a-df-z])")

# This matches a number with an optional unit, such as "100", "2min", "3/min", "3 per min" or "0.05 s^-1".
_QUANTITY = re.compile(
    r"""
    (?P<number> [-+]? [\d.,]+ (?: e [-+]? \d+ )? ) \s*
    (?P<per> / | per\s )? \s*
    (?P<unit> [a-z]* ) \s*
    (?P<inverse> \^?-1 | ⁻¹ )?
    """,
    re.VERBOSE,
)
# These match the unit of a rate: "1/s", "per s" or "vesicles/s", and "s-1", "s⁻¹" or "vesicles s⁻¹".
_COUNTED = r"(?:(?:1|#|ves\.?|vesicles?|events?|fusions?)\s*)?"
_PER_UNIT = re.compile(_COUNTED + r"(?:/|per\s)\s*(?P<unit>[a-z]+)\.?")
_INVERSE_UNIT = re.compile(_COUNTED + r"[·*]?\s*(?P<unit>[a-z]+)\s*(?:\^?[-−]1|\^[{(]-1[})]|⁻¹)")


class Span(NamedTuple):
    """A range of values. A single value has equal ends."""

    low: float
    high: float


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time such as "min" or "Seconds"; None for any other word."""
    unit = unit.strip().lower()
    # Only a word has a plural: "hrs" is hours, but "ds" is not days.
    if unit not in _SECONDS and len(unit) > 2:
        unit = unit.removesuffix("s")
    return _SECONDS.get(unit)


def short_name(seconds: float | None) -> str | None:
    """The usual name of the unit of time that is so long."""
    return next((name for name, length in _SECONDS.items() if length == seconds), None)


def parse_time_unit(text: object) -> str:
    return TIME_UNIT.parse(short_name(seconds_in(str(text))) or text)


class Rate(float):
    """A number that was given with a unit, as in "12/min"."""

    unit: str

    def __new__(cls, value: float, unit: str = "s") -> "Rate":
        rate = super().__new__(cls, value)
        rate.unit = unit
        return rate


def converted(time: float, unit: str, new_unit: str) -> float:
    """A time in another unit."""
    if unit == new_unit:
        return float(time)
    if FRAME in (unit, new_unit):
        raise InputError(f"{unit} cannot be converted to {new_unit}: fit the film again, with its interval.")
    return to_digits(time * _SECONDS[unit] / _SECONDS[new_unit], 15)


def per(unit: str, value: Any) -> Any:
    """A Rate as a plain number per this unit. Anything else is left as it is."""
    return converted(value, unit, value.unit) if isinstance(value, Rate) else value


class RateField(Field):
    """A rate, which may have a unit."""

    def parse(self, value: object) -> Any:
        if isinstance(value, Rate):
            return Rate(super().parse(float(value)), value.unit)
        if not (isinstance(value, str) and _NAMES_A_UNIT.search(value)):
            return super().parse(value)
        number, unit = parse_quantity(self, value, is_rate=True)
        return Rate(number, unit) if unit else number


def rate_unit(text: str) -> str | None:
    """The short name of the unit of time of "1/s", "vesicles per min", "h-1" or "Hz"; None for any other text."""
    text = text.lower().replace("hz", "/s")
    match = _PER_UNIT.fullmatch(text) or _INVERSE_UNIT.fullmatch(text)
    return short_name(seconds_in(match["unit"])) if match else None


def parse_quantity(field: Field, given: float | str, is_rate: bool) -> tuple[float, str | None]:
    """The number, and the short name of its unit of time, if it has one."""
    if not isinstance(given, str):
        return field.parse(given), None
    match = _QUANTITY.fullmatch(given.strip().lower())
    if match is None:
        raise _bad_quantity(field, given, is_rate)
    if match["unit"] in (FRAME, "frames") and isinstance(field, RateField) and match["per"]:
        return field.parse(match["number"]), FRAME
    # A time has no mark of division. A rate has exactly one, before its unit or after it, unless the unit is Hz.
    division_marks = [mark for mark in (match["per"], match["inverse"]) if mark]
    if not match["unit"] and not division_marks:
        return field.parse(match["number"]), None
    if is_rate and match["unit"] == "hz" and not division_marks:
        return field.parse(match["number"]), "s"
    seconds = seconds_in(match["unit"])
    expected_marks = 1 if is_rate else 0
    if seconds is None or len(division_marks) != expected_marks:
        raise _bad_quantity(field, given, is_rate)
    return field.parse(match["number"]), short_name(seconds)


def _bad_quantity(field: Field, given: str, is_rate: bool) -> InputError:
    example = "a rate such as 0.05 or 3/min" if is_rate else "a time such as 100 or 2min"
    return InputError(f"{field.name} = {quoted(given)} is not allowed: give {example} (units: ms, s, min, h, d).")


def _ends(given: Any) -> Sequence[float | str]:
    """The ends of a range that is given as text, as a sequence or as an array. A single value is its only end."""
    if isinstance(given, str):
        return given.split(":")
    if isinstance(given, Sequence) or getattr(given, "ndim", 0) == 1:
        return [unwrapped(end) for end in given]
    return [given]


def parse_span(field: Field, given: Measured, is_rate: bool) -> Span:
    """A range in seconds, or per second. A unit after the second end serves for both: 1:2min."""
    given = unwrapped(given)
    ends = _ends(given)
    if len(ends) not in (1, 2):
        raise InputError(f"{field.name} = {quoted(given)} is not allowed: give one value, or a range LOW:HIGH.")
    low, low_unit = parse_quantity(field, ends[0], is_rate)
    high, high_unit = parse_quantity(field, ends[-1], is_rate)
    if low_unit and not high_unit:
        raise InputError(
            f"{field.name} = {quoted(given)} has a unit on its first end only: give one on the second too."
        )
    seconds = (_SECONDS[unit or high_unit or "s"] for unit in (low_unit, high_unit))
    low_factor, high_factor = (1 / each if is_rate else each for each in seconds)
    span = Span(field.parse(low * low_factor), field.parse(high * high_factor))
    if span.low > span.high:
        raise InputError(f"{field.name} = {quoted(given)} runs backwards: put the lower end first.")
    return span
