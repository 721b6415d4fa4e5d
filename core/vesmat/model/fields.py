"""Describes and checks one named input. Flags, forms, config keys and table columns are all made from Fields."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError, nearest, quoted, unknown
from vesmat.model import formula

# Products of a few values of this magnitude, and of site counts, still fit in a float.
LARGEST = 1e100
SMALLEST = 1e-100

# This table for `str.translate` turns full-width characters, such as the ４．１６ of an East Asian keyboard, and the
# typographic minus into ASCII. Unicode's NFKC normalisation is not used, because it would also turn 10² into 102.
_FULL_WIDTH_OFFSET = ord("！") - ord("!")
_FULL_WIDTH = {code + _FULL_WIDTH_OFFSET: code for code in range(ord("!"), ord("~") + 1)}
NARROW = _FULL_WIDTH | {ord("−"): ord("-")}

# These are NumPy's dtype kinds for booleans, integers, floats, text and Python objects.
_PLAIN_KINDS = "biufUOT"


def to_digits(value: float, digits: int) -> float:
    """The value rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")


def unwrapped(value: Any) -> Any:
    """The Python number or word in a NumPy scalar, a 0-d array or a scalar DataArray. All else is left as it is."""
    if getattr(value, "shape", None) != ():
        return value
    dtype = getattr(value, "dtype", None)
    if getattr(dtype, "kind", "?") not in _PLAIN_KINDS:
        return value
    array = getattr(value, "values", value)  # A DataArray keeps its NumPy array in `values`.
    return array.tolist()


@dataclass(frozen=True)
class Field:
    """One input. It is a word if it has `choices`, else a number from `low` to `high`."""

    name: str
    symbol: str
    label: str
    help: str
    default: Any = None
    choices: tuple[str, ...] = ()
    takes_formula: bool = False
    """Whether a formula is allowed as well as the choices."""
    low: float = 0.0
    high: float = LARGEST
    above_low: bool = False
    """Whether `low` itself is excluded."""
    below_high: bool = False
    """Whether `high` itself is excluded."""
    whole: bool = False
    may_be_infinite: bool = False
    spellings: tuple[str, ...] = ()
    """Other names that are accepted, besides `name` and `symbol`."""
    span: tuple[float, float] = (0.0, 1.0)
    """The range that a map shows at first."""
    logarithmic: bool = False
    """Whether a map gives it a logarithmic axis."""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def allowed(self) -> str:
        """The allowed values in words, for help and error messages."""
        if self.choices:
            words = "one of " * (len(self.choices) > 1) + ", ".join(self.choices)
            return f"{words}, or a formula" if self.takes_formula else words
        if self.low == -LARGEST:
            return "a finite number"
        if self.whole:
            text = f"a whole number from {self.low:,.0f} to {self.high:,.0f}"
            return f"{text}, or inf" if self.may_be_infinite else text
        text = f"a finite number {'above' if self.above_low else 'of at least'} {self.low:g}"
        if self.high < LARGEST:
            text += f" and {'below' if self.below_high else 'at most'} {self.high:g}"
        return text

    def parse(self, value: object) -> Any:
        """The checked value of a number, or of text as a person types it."""
        value = unwrapped(value)
        if self.choices:
            return self._parse_word(value)
        number = value if type(value) is float else self._parse_number(value)
        if number == math.inf and self.may_be_infinite:
            return number
        too_low = number <= self.low if self.above_low else number < self.low
        too_high = number >= self.high if self.below_high else number > self.high
        if too_low or not math.isfinite(number):
            raise self._refusal(value)
        # A field with no upper limit of its own gets the message about magnitudes, further down.
        if too_high and self.high < LARGEST:
            raise self._refusal(value)
        if self.whole:
            if not number.is_integer():
                raise self._refusal(value)
            return int(number)
        if too_high or 0 < number < SMALLEST:
            raise self._refusal(value, f"a magnitude from {SMALLEST:g} to {LARGEST:g}")
        return number + 0.0  # Adding zero turns -0.0 into 0.0.

    def _parse_word(self, value: object) -> str:
        word = str(value).translate(NARROW).strip().lower().removesuffix(".")
        if word in self.choices:
            return word
        if self.takes_formula and isinstance(value, str | numbers.Real) and not isinstance(value, bool):
            return self._parse_formula(value)
        guess = nearest(word, self.choices)
        if guess:
            raise self._refusal(value, f"{self.allowed} (did you mean '{guess}'?)")
        raise self._refusal(value)

    def _parse_formula(self, value: str | numbers.Real) -> str:
        """The formula's text, on one line. It is otherwise kept as it was written."""
        text = " ".join(str(value).translate(_FULL_WIDTH).split())
        if not isinstance(value, str):
            text = text.removesuffix(".0")
        try:
            formula.parse(text)
        except formula.FormulaError as error:
            message = f"{self.name} = {quoted(text)} is not a formula: {error}"
            raise formula.FormulaError(message, error.position, error.problem) from None
        return text

    def _parse_number(self, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise self._refusal(value)
        try:
            if not isinstance(value, str):
                return float(value)
            text = value.translate(NARROW).replace("∞", "inf")
            number = float(text)
        except (ValueError, OverflowError):
            if isinstance(value, str) and re.fullmatch(r"\s*\d+,\d+\s*", value):
                raise self._refusal(value, f"{self.allowed}, written without a comma") from None
            raise self._refusal(value) from None
        if number == 0 and _has_nonzero_mantissa(text):
            # Text such as 1e-999 underflows to zero. The least float stands in for it, so that `parse` refuses it.
            return math.ulp(0.0)
        return number

    def _refusal(self, value: object, remedy: str = "") -> InputError:
        return InputError(f"{self.name} = {quoted(value)} is not allowed: give {remedy or self.allowed}.")


def _has_nonzero_mantissa(text: str) -> bool:
    mantissa, _, _ = text.lower().partition("e")
    return re.search("[1-9]", mantissa) is not None


def squash(name: str) -> str:
    """A name without spaces, separators or TeX markup, and with subscripts as plain letters. Its case is kept."""
    return re.sub(r"[\s_\-.{}$\\\u200b\ufeff]", "", unicodedata.normalize("NFKC", name))


class Fields(dict[str, Field]):
    """Fields by name, which can also be found by the other ways that people write them."""

    def __init__(self, fields: Iterable[Field]) -> None:
        super().__init__((field.name, field) for field in fields)
        self._by_spelling: dict[str, Field] = {}
        for field in self.values():
            for spelling in (field.name, field.symbol, *field.spellings):
                self._by_spelling[squash(spelling)] = field
        # N is the paper's size, but a column headed n is as likely a count of cells. So N must be a capital.
        self._by_caseless_spelling = {
            spelling.casefold(): field for spelling, field in self._by_spelling.items() if spelling != "N"
        }
        # Where two spellings differ only in case, a field's own name wins: nv means n_v, not N_v.
        self._by_caseless_spelling |= {squash(field.name): field for field in self.values()}

    def find(self, name: str) -> Field | None:
        """The field that `name` spells. Letter case decides only where the paper needs it to: N_v is not n_v."""
        spelling = squash(name)
        caseless = spelling.casefold()
        # Without an underscore the name is not one of the paper's symbols, so Nv is the field nv in another case.
        if "_" not in name and caseless in self:
            return self[caseless]
        return self._by_spelling.get(spelling) or self._by_caseless_spelling.get(caseless)

    def named(self, name: str) -> Field:
        """Like `find`, but an unknown name is an error."""
        field = self.get(name) or self.find(name)
        if field is None:
            raise unknown("parameter", name, self)
        return field

    def parse(self, values: Mapping[str, object]) -> dict[str, Any]:
        """Checked values under their proper names. None stands for a value that was not given."""
        parsed: dict[str, Any] = {}
        for name, value in values.items():
            field = self.named(name)
            if value is None:
                continue
            if field.name in parsed:
                raise InputError(f"{field.name} is given twice, the second time as {quoted(name)}: keep one.")
            parsed[field.name] = field.parse(value)
        return parsed
