"""Numbers and verdicts as a person reads them. An estimate shows its error, and a bound shows that it is one."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from vesmat.model import Model, departures
from vesmat.model.parameters import ALL_RATES, STEADY, shown_name
from vesmat.reporting.charts import IN_COMPARTMENTS, IN_VESICLES

EXCHANGE = "vesicular exchange"
MATURATION = "compartment maturation"
UNDECIDED = "undecided"
VERDICT_COLOURS = {EXCHANGE: IN_VESICLES, MATURATION: IN_COMPARTMENTS}
METHODS = {"closed-form": "closed form", "exact": "exact solver", "ssa": "simulation", "splitting": "splitting"}
SAMPLED = ("ssa", "splitting")
"""The methods whose answers depend on a seed."""


# A lower bound is capped, so that it never reads "≥ inf".
_GREATEST_BOUND = 1e308
# Numbers below this are written out in full.
_EXPONENT_FROM = 1e6
_MOST_ROWS_NAMED = 10


def number(value: float | None, digits: int = 4) -> str:
    """A number to some significant digits, with a short exponent where it needs one."""
    if value is None or math.isnan(value):
        return "–"
    if 10**digits <= abs(value) < _EXPONENT_FROM:
        return f"{value:.0f}"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def counted(count: float, noun: str) -> str:
    """A count with its noun, such as "1 run" or "2,000 runs"."""
    ending = "" if count == 1 else "s"
    return f"{count:,.0f} {noun}{ending}"


def listed(items: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def rows_in_words(lines: list[int]) -> str:
    """Row numbers as a phrase, such as "row 3" or "rows 3, 4 and 7". Beyond the first few, they are only counted."""
    items = [str(line) for line in lines[:_MOST_ROWS_NAMED]]
    if len(lines) > len(items):
        items.append(f"{len(lines) - len(items):,} more")
    return f"row{'s' * (len(items) > 1)} {listed(items)}"


def exactly(value: object) -> str:
    """The shortest text that reads back as the same value."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _decimal_exponent(value: float) -> int:
    """The power of ten of a positive number's first digit: 2 for 345, and -2 for 0.05."""
    return math.floor(math.log10(value))


def rounded_down(value: float, digits: int) -> str:
    """A lower bound to some significant digits. Rounding it up would claim more than is known."""
    last_digit_unit = 10.0 ** (_decimal_exponent(value) - digits + 1) if value > 0 else 1.0
    return number(math.floor(value / last_digit_unit) * last_digit_unit, digits)


def at_least(value: float) -> str:
    return f"≥ {rounded_down(min(value, _GREATEST_BOUND), 3)}"


def with_error(value: float, error: float, digits: int = 6, error_digits: int = 2) -> str:
    """A value, to as many digits as its standard error warrants."""
    if not error or math.isnan(value):
        return number(value, digits)
    if math.isnan(error):
        return f"{number(value)} ± ?"
    # The value is shown to the same decimal place as the error.
    places = error_digits - 1 - _decimal_exponent(error)
    if 0 <= places <= 8 and abs(value) < _EXPONENT_FROM:
        return f"{value:.{places}f} ± {error:.{places}f}"
    value_digits = places + 1 + _decimal_exponent(abs(value) or error)
    value_digits = min(max(value_digits, 2), 12)
    return f"{number(value, value_digits)} ± {number(error, error_digits)}"


class Amount(NamedTuple):
    value: float
    """NaN if there is none, as for the size of a model without a steady state."""
    error: float = 0.0
    is_lower_bound: bool = False

    def in_words(self, digits: int = 4, error_digits: int = 2) -> str:
        """Such as "2.5", "2.51 ± 0.03" or "≥ 2.5"."""
        if self.is_lower_bound and not math.isnan(self.value):
            return at_least(self.value)
        return "> 1e308" if math.isinf(self.value) else with_error(self.value, self.error, digits, error_digits)


def parameter_text(value: str | float | None) -> str:
    return value if isinstance(value, str) else number(value, 6)


def named_value(name: str, value: str | float | None) -> str:
    """Such as "k_m 0.5"."""
    return f"{shown_name(name)} {parameter_text(value)}"


def names_in_words(names: Iterable[str]) -> str:
    """Such as "J and K"."""
    return listed([shown_name(name) for name in names])


def power_of_ten(log10: float, digits: int) -> str:
    """The number with this logarithm, even if it is too large for a float."""
    if abs(log10) < 300:
        return number(10**log10, digits)
    if log10 > 1e9:
        # So large a logarithm has too few decimals left to give a mantissa.
        return f"10^{number(log10)}"
    # Rounding can take the mantissa from 9.99… to 10, which carries 1 into the exponent.
    unrounded_mantissa = 10 ** (log10 % 1)
    mantissa, carry = f"{unrounded_mantissa:.{digits - 1}e}".split("e")
    return f"{mantissa}e{math.floor(log10) + int(carry)}"


def with_units(parameters: dict[str, Any], text_of: Callable[[Any], str] = exactly) -> dict[str, Any]:
    """A model's parameters, with its `time_unit` written on each rate, as a user types it."""
    unit = parameters.get("time_unit")
    rates = {name: f"{text_of(parameters[name])}/{unit}" for name in ALL_RATES if unit and name in parameters}
    return {name: value for name, value in parameters.items() if name != "time_unit"} | rates


def with_rate_unit(text: str, model: Model) -> str:
    return f"{text}/{model.time_unit}".rstrip("/")


def plural_unit(time_unit: str) -> str:
    return time_unit.replace("frame", "frames")


def with_time_unit(text: str, model: Model) -> str:
    return f"{text} {plural_unit(model.time_unit)}".rstrip()


def model_line(model: Model) -> str:
    """The main parameters, and any others that are not at their defaults."""
    shown = {name: getattr(model, name) for name in ("j", "km", "k", *STEADY, "fusion")} | departures(model)
    shown = with_units(shown, parameter_text)
    return "  ".join(named_value(name, value) for name, value in shown.items() if value is not None)
