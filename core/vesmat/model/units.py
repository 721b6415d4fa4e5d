"""Measured times and rates as people write them: a value or a range, with or without a unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.model.fields import Field, unwrapped

Measured = float | str | Sequence[float | str]

_SECONDS = {
    word: seconds
    for words, seconds in (
        ("ms millisecond", 1e-3),
        ("s sec second", 1.0),
        ("min minute", 60.0),
        ("h hr hour", 3600.0),
        ("d day", 86400.0),
    )
    for word in words.split()
}
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*(/|per\s)?\s*([a-z]*)\s*(\^?-1|⁻¹)?")


class Span(NamedTuple):
    low: float
    high: float


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time such as "min" or "Seconds"; None for any other word."""
    unit = unit.strip().lower()
    return _SECONDS.get(unit) or (_SECONDS.get(unit.removesuffix("s")) if len(unit) > 2 else None)


def rate_unit(text: str) -> float | None:
    """The seconds in the unit of time of "1/s", "per min", "h-1" or "Hz"; None for any other text."""
    match = re.fullmatch(r"(?:1?\s*/|per\s)\s*([a-z]+)|([a-z]+)\s*(?:\^?-1|⁻¹)", text.lower().replace("hz", "/s"))
    return seconds_in(match[1] or match[2]) if match else None


def _split(field: Field, given: float | str, is_rate: bool) -> tuple[float, float | None]:
    """The number, and the factor that turns its unit into seconds if it has one."""
    match = _QUANTITY.fullmatch(given.strip().lower()) if isinstance(given, str) else None
    if match and not any(match.groups()[1:]):
        return field.parse(match[1]), None
    if not isinstance(given, str):
        return field.parse(given), None
    if match and is_rate and match.groups()[1:] == (None, "hz", None):
        return field.parse(match[1]), 1.0
    unit = match and seconds_in(match[3])
    if not (match and unit) or bool(match[2]) + bool(match[4]) != is_rate:
        example = "a rate such as 0.05, 3/min or 0.01:0.1" if is_rate else "a time such as 100, 2min or 1:2min"
        raise InputError(f"{field.name} = {quoted(given)} is not allowed: give {example} (units: ms, s, min, h, d).")
    return field.parse(match[1]), 1 / unit if is_rate else unit


def parse_span(field: Field, given: Measured, is_rate: bool) -> Span:
    """A range in seconds, or per second. A unit after the second end serves for both: 1:2min."""
    given = unwrapped(given)
    is_pair = isinstance(given, Sequence) or getattr(given, "ndim", 0) == 1
    ends = given.split(":") if isinstance(given, str) else list(map(unwrapped, given)) if is_pair else [given]  # type: ignore[arg-type]
    if len(ends) not in (1, 2):
        raise InputError(f"{field.name} = {quoted(given)} is not allowed: give one value, or a range LOW:HIGH.")
    (low, low_unit), (high, high_unit) = _split(field, ends[0], is_rate), _split(field, ends[-1], is_rate)
    if low_unit and not high_unit:
        raise InputError(
            f"{field.name} = {quoted(given)} has a unit on its first end only: give one on the second too."
        )
    span = Span(field.parse(low * (low_unit or high_unit or 1)), field.parse(high * (high_unit or 1)))
    if span.low > span.high:
        raise InputError(f"{field.name} = {quoted(given)} runs backwards: put the lower end first.")
    return span
