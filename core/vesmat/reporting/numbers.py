"""Numbers and verdicts as a person reads them. An estimate shows its error, and a bound shows that it is one."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from vesmat.model import Model
from vesmat.model.parameters import ALL_RATES
from vesmat.solvers.result import TIMES, Result

EXCHANGE = "vesicular exchange"
MATURATION = "compartment maturation"
UNDECIDED = "undecided"
METHODS = {"closed-form": "closed form", "exact": "exact solver", "ssa": "simulation", "splitting": "splitting"}
BOUNDED = ("eta", "tau", "log10_tau", "n_ves")
"""The answers for which a censored result has a lower bound. It has no others."""

# Above this relative error the uncertainty of τ is far from symmetric, so it is given for log₁₀ τ.
_LARGE_RELATIVE_ERROR = 0.5
# An η that is this near 1, even three standard errors down, is 1 to six decimals.
_INVISIBLE_GAP_TO_ONE = 5e-7
# A lower bound is capped, so that one on η never reads "≥ 1" and no other reads "≥ inf".
_GREATEST_ETA_BOUND = 1 - 1e-9
_GREATEST_BOUND = 1e308
# Numbers below this are written out in full.
_EXPONENT_FROM = 1e6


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


def rows_in_words(lines: list[int], most: int = 10) -> str:
    """Row numbers as a phrase, such as "row 3" or "rows 3, 4 and 7". Beyond the first `most`, they are only counted."""
    items = [str(line) for line in lines[:most]]
    if len(lines) > most:
        items.append(f"{len(lines) - most:,} more")
    *others, last = items
    return f"rows {', '.join(others)} and {last}" if others else f"row {last}"


def exactly(value: object) -> str:
    """The shortest text that reads back as the same value."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _decimal_exponent(value: float) -> int:
    """The power of ten of a positive number's first digit: 2 for 345, and -2 for 0.05."""
    return math.floor(math.log10(value))


def _rounded_down(value: float, digits: int) -> str:
    """A lower bound to some significant digits. Rounding it up would claim more than is known."""
    last_digit_unit = 10.0 ** (_decimal_exponent(value) - digits + 1) if value > 0 else 1.0
    return number(math.floor(value / last_digit_unit) * last_digit_unit, digits)


def at_least(value: float) -> str:
    return f"≥ {_rounded_down(min(value, _GREATEST_BOUND), 3)}"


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


def sure_value(result: Result, name: str) -> float:
    """The value of an answer; for a result that has only bounds, its lower bound, or NaN if it has none."""
    value = getattr(result, name)
    if not result.is_bound or name in ("tau_typical", "stable_states"):
        return value
    if name not in BOUNDED:
        return math.nan
    error = getattr(result, f"{name}_se", math.nan)
    if math.isnan(error) or name == "log10_tau":
        return value
    # Only a bound stored in format 1 has a standard error. That error had not yet been taken off the bound.
    return max(value - 3 * error, 0.0)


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


def stated(result: Result, name: str, digits: int = 6, error_digits: int = 2) -> str:
    """One answer with its relation and any unit: "= 0.9585", "= 0.9581 ± 0.0004", "≥ 0.999" or "= 3.2 min"."""
    text = _stated_number(result, name, digits, error_digits)
    is_time = name in TIMES and not math.isnan(sure_value(result, name))
    return with_time_unit(text, result.model) if is_time else text


def _stated_number(result: Result, name: str, digits: int, error_digits: int) -> str:
    value = sure_value(result, name)
    error = getattr(result, f"{name}_se", 0.0)
    if math.isnan(value):
        return "= –"
    if result.is_bound and name in BOUNDED:
        if name == "eta":
            return f"≥ {_rounded_down(min(value, _GREATEST_ETA_BOUND), 4)}"
        return at_least(value)
    if name == "tau":
        if error and (math.isinf(value) or error > _LARGE_RELATIVE_ERROR * value):
            return f"= 10^({with_error(result.log10_tau, result.log10_tau_se)})"
        if math.isinf(value):
            return f"= {power_of_ten(result.log10_tau, min(digits, 4))}"
    if math.isinf(value):
        return "> 1e308"
    if name == "eta" and error and 1 - value + 3 * error < _INVISIBLE_GAP_TO_ONE:
        decimals = min(digits, 6)
        return f"= {1:.{decimals}f}"
    return f"= {with_error(value, error, digits, error_digits)}"


def mechanism(result: Result) -> str:
    """The way in which most membrane leaves. It is undecided if η is within two standard errors of one half."""
    if result.is_bound:
        return EXCHANGE if sure_value(result, "eta") > 0.5 else UNDECIDED
    if result.eta - 2 * result.eta_se > 0.5:
        return EXCHANGE
    if result.eta + 2 * result.eta_se <= 0.5:
        return MATURATION
    return UNDECIDED


def share_in_words(result: Result) -> str:
    """A sentence that says which mechanism dominates, and what share of the membrane it carries."""
    verdict = mechanism(result)
    if verdict == UNDECIDED:
        return "It is undecided which mechanism dominates."
    if verdict == EXCHANGE:
        percent = 100 * sure_value(result, "eta")
        route = "in vesicles"
    else:
        percent = 100 * (1 - result.eta)
        route = "as whole matured compartments"
    if percent > 99:
        amount = "over 99"
    elif result.is_bound:
        amount = f"at least {math.floor(percent)}"
    else:
        amount = f"{percent:.0f}"
    return f"{verdict.capitalize()} dominates: {amount} % of the membrane leaves {route}."


def with_note(result: Result, note: str) -> Result:
    """The result with one more note, if that is not empty."""
    return replace(result, note="; ".join(filter(None, (result.note, note))))


def method_in_words(result: Result) -> str:
    if result.method == "ssa":
        return f"simulation, {counted(result.runs, 'run')}"
    if result.method == "splitting":
        return f"splitting, {counted(result.runs, 'walker')}"
    if result.method == "exact" and not math.isnan(result.truncation_error):
        return f"exact solver, estimated error {number(result.truncation_error, 1)}"
    return METHODS.get(result.method, result.method)
