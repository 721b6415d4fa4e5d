"""The points of the explorer's map. They lie on a lattice that zooming and panning keep, so results can be reused."""

import math
from dataclasses import dataclass, replace
from typing import Any

from vesmat.model import Model
from vesmat.model.fields import Field
from vesmat.words import exactly

CELLS = 32
_DEEPEST, _WIDEST = 2.0**-8, 4.0
_STEPS = (1, 2, 3, 5, 10, math.inf)


@dataclass(frozen=True)
class Ruler:
    """One axis. `start` and `width` are in units of the field's usual span, and are exact binary fractions."""

    field: Field
    listed: tuple[Any, ...] = ()
    """The values of a parameter that is a word or a whole number. Such an axis neither zooms nor pans."""
    start: float = 0.0
    width: float = 1.0

    def _at(self, place: float) -> float:
        low, high = self.field.span
        return float(f"{low * (high / low) ** place if self.field.logarithmic else low + (high - low) * place:.10g}")

    @property
    def values(self) -> tuple[Any, ...]:
        return self.listed or tuple(self._at(self.start + self.width * i / CELLS) for i in range(CELLS + 1))

    @property
    def text(self) -> str:
        """As `--axis` takes it."""
        values = self.values
        if self.listed:
            return ",".join(map(exactly, values))
        spacing = ":log" * self.field.logarithmic
        return f"{exactly(values[0])}:{exactly(values[-1])}:{len(values)}{spacing}"

    def nearest(self, value: Any) -> int:
        values = self.values
        if value in values or self.field.choices or not value:
            return values.index(value) if value in values else 0
        distance = (lambda v: abs(math.log(v / value))) if self.field.logarithmic else (lambda v: abs(v - value))
        return min(range(len(values)), key=lambda i: distance(values[i]))

    def _moved(self, start: float, width: float) -> "Ruler":
        cell = width / CELLS
        start = round(start / cell) * cell
        moved = replace(self, start=start if self.field.logarithmic else max(start, 0.0), width=width)
        allowed = _DEEPEST <= width <= _WIDEST and abs(start) < 8 and moved._at(moved.start + width) < self.field.high
        return moved if allowed and not self.listed else self

    def zoomed(self, factor: float, about: int) -> "Ruler":
        """Magnified by `factor`, with the point at index `about` staying where it is."""
        return self._moved(self.start + self.width * about / CELLS * (1 - 1 / factor), self.width / factor)

    def panned(self, direction: int) -> "Ruler":
        return self._moved(self.start + direction * self.width / 4, self.width)


def ruler_for(field: Field, model: Model) -> Ruler:
    """The usual range, moved along until it takes in the model."""
    value = getattr(model, field.name)
    if field.choices or field.may_be_infinite:
        return Ruler(field, field.choices or tuple(sorted({*_STEPS, value})))
    if field.whole:
        least = model.nv if field.name == "vesicle_sites" else max(1, value - 9)
        return Ruler(field, tuple(range(least, least + 10)))
    ruler = Ruler(field)
    while value and not ruler.values[0] <= value <= ruler.values[-1]:
        if ruler == (ruler := ruler.panned(1 if value > ruler.values[-1] else -1)):
            break
    return ruler
