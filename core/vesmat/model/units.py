"""Measured times and rates as people write them: a value or a range, with or without a unit."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.model.fields import Field, unwrapped

Measured = float | str | Sequence[float | str]

_SECONDS = {
    **dict.fromkeys(("ms", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}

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
# These match the unit of a rate: "1/s" or "per s", and "s-1" or "s⁻¹".
_PER_UNIT = re.compile(r"(?:1?\s*/|per\s)\s*(?P<unit>[a-z]+)")
_INVERSE_UNIT = re.compile(r"(?P<unit>[a-z]+)\s*(?:\^?-1|⁻¹)")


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


def rate_unit(text: str) -> float | None:
    """The seconds in the unit of time of "1/s", "per min", "h-1" or "Hz"; None for any other text."""
    text = text.lower().replace("hz", "/s")
    match = _PER_UNIT.fullmatch(text) or _INVERSE_UNIT.fullmatch(text)
    return seconds_in(match["unit"]) if match else None


def _parse_quantity(field: Field, given: float | str, is_rate: bool) -> tuple[float, float | None]:
    """The number, and the factor that converts it to seconds or to per second. The factor is None without a unit."""
    if not isinstance(given, str):
        return field.parse(given), None
    match = _QUANTITY.fullmatch(given.strip().lower())
    if match is None:
        raise _bad_quantity(field, given, is_rate)
    # A time has no mark of division. A rate has exactly one, before its unit or after it, unless the unit is Hz.
    division_marks = [mark for mark in (match["per"], match["inverse"]) if mark]
    if not match["unit"] and not division_marks:
        return field.parse(match["number"]), None
    if is_rate and match["unit"] == "hz" and not division_marks:
        return field.parse(match["number"]), 1.0
    seconds = seconds_in(match["unit"])
    expected_marks = 1 if is_rate else 0
    if seconds is None or len(division_marks) != expected_marks:
        raise _bad_quantity(field, given, is_rate)
    factor = 1 / seconds if is_rate else seconds
    return field.parse(match["number"]), factor


def _bad_quantity(field: Field, given: str, is_rate: bool) -> InputError:
    example = "a rate such as 0.05, 3/min or 0.01:0.1" if is_rate else "a time such as 100, 2min or 1:2min"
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
    low, low_factor = _parse_quantity(field, ends[0], is_rate)
    high, high_factor = _parse_quantity(field, ends[-1], is_rate)
    if low_factor and not high_factor:
        raise InputError(
            f"{field.name} = {quoted(given)} has a unit on its first end only: give one on the second too."
        )
    high_factor = high_factor or 1
    low_factor = low_factor or high_factor
    span = Span(field.parse(low * low_factor), field.parse(high * high_factor))
    if span.low > span.high:
        raise InputError(f"{field.name} = {quoted(given)} runs backwards: put the lower end first.")
    return span
