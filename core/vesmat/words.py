"""Numbers and verdicts as a person reads them. An estimate shows its error, and a bound shows that it is one."""

import math

from vesmat.result import Result

EXCHANGE, MATURATION, UNDECIDED = "vesicular exchange", "compartment maturation", "undecided"
METHODS = {"closed-form": "closed form", "exact": "exact solver", "ssa": "simulation", "splitting": "splitting"}
# A relative error above this is lopsided, and is given on the logarithm.
_WIDE = 0.5
# An η this near 1, error and all, is 1 in every digit shown.
_UNSEEN_SHORTFALL = 5e-7
BOUNDED = ("eta", "tau", "log10_tau", "n_ves")
"""All that a censored result knows."""


def number(value: float | None, digits: int = 4) -> str:
    """A number to some significant digits, with a short exponent where it needs one."""
    if value is None or math.isnan(value):
        return "–"
    if 10**digits <= abs(value) < 1e6:
        return f"{value:.0f}"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def rows_in_words(lines: list[int], most: int = 10) -> str:
    """Such as "row 3" or "rows 3, 4 and 7"."""
    *others, last = [*map(str, lines[:most]), *[f"{len(lines) - most:,} more"] * (len(lines) > most)]
    return f"rows {', '.join(others)} and {last}" if others else f"row {last}"


def exactly(value: object) -> str:
    """The shortest text that reads back as the same value."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _rounded_down(value: float, digits: int) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1) if value > 0 else 1.0
    return number(math.floor(value / unit) * unit, digits)


def with_error(value: float, error: float, digits: int = 6) -> str:
    """A value, to as many digits as its standard error warrants."""
    if not error or math.isnan(value):
        return number(value, digits)
    if math.isnan(error):
        return f"{number(value)} ± ?"
    places = 1 - math.floor(math.log10(error))
    if 0 <= places <= 8 and abs(value) < 1e6:
        return f"{value:.{places}f} ± {error:.{places}f}"
    needed = places + 1 + math.floor(math.log10(abs(value) or error))
    return f"{number(value, min(max(needed, 2), 12))} ± {number(error, 2)}"


def power_of_ten(log10: float, digits: int) -> str:
    """A number from its logarithm, however large."""
    if abs(log10) < 300:
        return number(10**log10, digits)
    if log10 > 1e9:
        return f"10^{number(log10)}"
    mantissa, carry = f"{10 ** (log10 % 1):.{digits - 1}e}".split("e")
    return f"{mantissa}e{math.floor(log10) + int(carry)}"


def sure_value(result: Result, name: str) -> float:
    """An answer as it may be shown. Format 1 stored more than its bounds knew, and left their errors in them."""
    value, error = getattr(result, name), getattr(result, f"{name}_se", math.nan)
    if result.status != "censored":
        return value
    if name not in BOUNDED:
        return math.nan
    return value if math.isnan(error) or name == "log10_tau" else max(value - 3 * error, 0.0)


def stated(result: Result, name: str, digits: int = 6) -> str:
    """One answer with its relation: "= 0.9585", "= 0.9581 ± 0.0004" or "≥ 0.999"."""
    value, error = sure_value(result, name), getattr(result, f"{name}_se", 0.0)
    if math.isnan(value):
        return "= –"
    if result.status == "censored":
        return f"≥ {_rounded_down(min(value, 1 - 1e-9), 4) if name == 'eta' else _rounded_down(min(value, 1e308), 3)}"
    if name == "tau" and error and (math.isinf(value) or error > _WIDE * value):
        return f"= 10^({with_error(result.log10_tau, result.log10_tau_se)})"
    if math.isinf(value):
        return f"= {power_of_ten(result.log10_tau, min(digits, 4))}" if name == "tau" else "> 1e308"
    if name == "eta" and error and 1 - value + 3 * error < _UNSEEN_SHORTFALL:
        return f"= {1:.{min(digits, 6)}f}"
    return f"= {with_error(value, error, digits)}"


def mechanism(result: Result) -> str:
    """Which way most membrane leaves, where the result can tell."""
    if result.status == "censored":
        return EXCHANGE if sure_value(result, "eta") > 0.5 else UNDECIDED
    if result.eta - 2 * result.eta_se > 0.5:
        return EXCHANGE
    return MATURATION if result.eta + 2 * result.eta_se <= 0.5 else UNDECIDED


def share_in_words(result: Result) -> str:
    verdict = mechanism(result)
    if verdict == UNDECIDED:
        return "It is undecided which mechanism dominates."
    in_vesicles = verdict == EXCHANGE
    percent = 100 * (sure_value(result, "eta") if in_vesicles else 1 - result.eta)
    amount = "over 99" if percent > 99 else f"{'at least ' * (result.status == 'censored')}{percent:.0f}"
    route = "in vesicles" if in_vesicles else "as whole matured compartments"
    return f"{verdict.capitalize()} dominates: {amount} % of the membrane leaves {route}."


def method_in_words(result: Result) -> str:
    if result.method == "ssa":
        return f"simulation, {counted(result.runs, 'run')}"
    if result.method == "splitting":
        return f"splitting, {counted(result.runs, 'walker')}"
    if result.method == "exact" and not math.isnan(result.truncation_error):
        return f"exact solver, estimated error {number(result.truncation_error, 1)}"
    return METHODS.get(result.method, result.method)
