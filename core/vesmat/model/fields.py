"""A named, checked input: the one description from which flags, forms, keys and columns follow."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError, nearest, quoted, unknown

# Products of a few values of this magnitude, and of site counts, still fit in a float.
LARGEST = 1e100
SMALLEST = 1e-100
# An East Asian keyboard types ４．１６ for 4.16. Full Unicode folding would also turn 10² into 102.
NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}


def unwrapped(value: Any) -> Any:
    """The Python number or word in a NumPy scalar, a 0-d array or a scalar DataArray. All else is left as it is."""
    if getattr(value, "shape", None) == () and getattr(getattr(value, "dtype", None), "kind", "?") in "biufUOT":
        return getattr(value, "values", value).tolist()
    return value


@dataclass(frozen=True)
class Field:
    """One input. It is a word if it has `choices`, else a number from `low` to `high`."""

    name: str
    symbol: str
    label: str
    help: str
    default: Any = None
    choices: tuple[str, ...] = ()
    low: float = 0.0
    high: float = LARGEST
    above_low: bool = False
    below_high: bool = False
    whole: bool = False
    may_be_infinite: bool = False
    spellings: tuple[str, ...] = ()
    span: tuple[float, float] = (0.0, 1.0)
    """The range that a map shows at first."""
    logarithmic: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def allowed(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.whole:
            return f"a whole number from {self.low:,.0f} to {self.high:,.0f}" + (", or inf" * self.may_be_infinite)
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
        if too_low or not math.isfinite(number) or (too_high and self.high < LARGEST):
            raise self._refusal(value)
        if self.whole:
            if not number.is_integer():
                raise self._refusal(value)
            return int(number)
        if too_high or 0 < number < SMALLEST:
            raise self._refusal(value, f"a magnitude from {SMALLEST:g} to {LARGEST:g}")
        return number + 0.0  # turns -0.0 into 0.0

    def _parse_word(self, value: object) -> str:
        word = str(value).translate(NARROW).strip().lower().removesuffix(".")
        if word in self.choices:
            return word
        guess = nearest(word, self.choices)
        raise self._refusal(value, self.allowed + (f" (did you mean '{guess}'?)" if guess else ""))

    def _parse_number(self, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise self._refusal(value)
        try:
            if not isinstance(value, str):
                return float(value)
            text = value.translate(NARROW).replace("∞", "inf")
            number = float(text)
        except (ValueError, OverflowError):
            comma = isinstance(value, str) and re.fullmatch(r"\s*\d+,\d+\s*", value)
            raise self._refusal(value, self.allowed + (", written without a comma" if comma else "")) from None
        if number == 0 and re.search("[1-9]", re.split("[eE]", text)[0]):
            return math.ulp(0.0)  # too small for a float, which must not pass as zero
        return number

    def _refusal(self, value: object, remedy: str = "") -> InputError:
        return InputError(f"{self.name} = {quoted(value)} is not allowed: give {remedy or self.allowed}.")


def squash(name: str) -> str:
    """A name without what people vary freely: case, spaces, separators, subscripts and TeX."""
    return re.sub(r"[\s_\-.{}$\\\u200b\ufeff]", "", unicodedata.normalize("NFKC", name))


class Fields(dict[str, Field]):
    """Fields by name, which can also be found by the other ways that people write them."""

    def __init__(self, fields: Iterable[Field]) -> None:
        super().__init__((field.name, field) for field in fields)
        self._spelt = {squash(word): f for f in self.values() for word in (f.name, f.symbol, *f.spellings)}
        # N is the paper's size, but a column headed n is as likely a count of cells.
        self._folded = {word.casefold(): field for word, field in self._spelt.items() if word != "N"}
        self._folded |= {squash(field.name): field for field in self.values()}

    def find(self, name: str) -> Field | None:
        """The field that `name` spells. Letter case decides only where the paper needs it to: N_v is not n_v."""
        word = squash(name)
        if "_" not in name and word.casefold() in self:
            return self[word.casefold()]
        return self._spelt.get(word) or self._folded.get(word.casefold())

    def named(self, name: str) -> Field:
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
