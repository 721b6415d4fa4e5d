"""An axis of the explorer's map.

Zooming by factors of two and panning by whole cells keep its values on one lattice. Many points of the new map are then
points of the old one, and their results come from the cache.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from vesmat.model import Model
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS
from vesmat.reporting.numbers import exactly
from vesmat.solvers.closed_form import has_closed_form

CELLS = 32
# These limits on zooming and panning are in units of the field's usual range.
_MIN_WIDTH = 2.0**-8
_MAX_WIDTH = 4.0
_MAX_OFFSET = 8
_PANS_PER_WIDTH = 4
_USUAL_MATURATION_STEPS = (1, 2, 3, 5, 10, math.inf)
_WHOLE_VALUES_SHOWN = 10
# A map around a larger compartment would hold only weak bounds, even after hours. It keeps to the usual sizes instead.
_LARGEST_SIMULATED_SIZE = 1e5


@dataclass(frozen=True)
class MapAxis:
    """The values that one parameter takes on the map.

    `start` and `width` place the axis on a scale where the field's usual range runs from 0 to 1. They are binary
    fractions, so they gather no rounding error.
    """

    field: Field
    discrete_values: tuple[Any, ...] = ()
    """The values, if the parameter is a word or a whole number. Such an axis neither zooms nor pans."""
    start: float = 0.0
    width: float = 1.0

    def _value_at(self, position: float) -> float:
        low, high = self.field.span
        value = low * (high / low) ** position if self.field.logarithmic else low + (high - low) * position
        return float(f"{value:.10g}")

    @cached_property
    def values(self) -> tuple[Any, ...]:
        if self.discrete_values:
            return self.discrete_values
        return tuple(self._value_at(self.start + self.width * i / CELLS) for i in range(CELLS + 1))

    @property
    def flag_text(self) -> str:
        """The values, written as `--axis` takes them."""
        values = self.values
        if self.discrete_values:
            return ",".join(map(exactly, values))
        text = f"{exactly(values[0])}:{exactly(values[-1])}:{len(values)}"
        return f"{text}:log" if self.field.logarithmic else text

    def suits(self, model: Model) -> bool:
        """Whether the axis still makes sense after an edit. A constant may have gone, or a formula changed."""
        name = self.field.name
        if self.field.takes_formula:
            return self == default_axis(self.field, model)
        if name in PARAMETERS:
            return True
        return name in model.constants and (model.constants[name] > 0 or not self.field.logarithmic)

    def nearest_index(self, value: float | str | None) -> int:
        values = self.values
        if value in values:
            return values.index(value)
        if isinstance(value, str) or value is None or (self.field.logarithmic and value <= 0):
            return 0
        if self.field.logarithmic:
            distances = [abs(math.log(candidate / value)) for candidate in values]
        else:
            distances = [abs(candidate - value) for candidate in values]
        return distances.index(min(distances))

    def index_at(self, fraction: float) -> int:
        """The index of the value that is drawn at this fraction of the axis's length."""
        count = len(self.values)
        if self.discrete_values:  # Each discrete value has a band of equal width.
            return min(int(fraction * count), count - 1)
        return round(fraction * (count - 1))

    def _moved(self, start: float, width: float) -> "MapAxis":
        """Return the axis with this range, snapped to the lattice. If that is out of bounds, return it unchanged."""
        if self.discrete_values or not _MIN_WIDTH <= width <= _MAX_WIDTH:
            return self
        cell = width / CELLS
        start = round(start / cell) * cell
        if abs(start) >= _MAX_OFFSET:
            return self
        if not self.field.logarithmic and self.field.low >= 0:
            start = max(start, 0.0)
        if self._value_at(start + width) >= self.field.high:
            return self
        return replace(self, start=start, width=width)

    def zoomed(self, factor: float, fixed_index: int) -> "MapAxis":
        """Magnify by `factor`, keeping the value at `fixed_index` in its place on screen."""
        offset = self.width * fixed_index / CELLS
        return self._moved(self.start + offset * (1 - 1 / factor), self.width / factor)

    def panned(self, direction: int) -> "MapAxis":
        return self._moved(self.start + direction * self.width / _PANS_PER_WIDTH, self.width)


def default_axis(field: Field, model: Model) -> MapAxis:
    """Return an axis over the field's usual range, moved as far as needed to include the model's value."""
    value = getattr(model, field.name)
    if field.choices:
        return MapAxis(field, tuple(dict.fromkeys([*field.choices, value])))
    if field.may_be_infinite:
        return MapAxis(field, tuple(sorted({*_USUAL_MATURATION_STEPS, value})))
    if field.whole:
        first = model.nv if field.name == "vesicle_sites" else max(1, value - _WHOLE_VALUES_SHOWN + 1)
        return MapAxis(field, tuple(range(first, first + _WHOLE_VALUES_SHOWN)))
    axis = MapAxis(field)
    if field.name == "size" and (value or 0) > _LARGEST_SIMULATED_SIZE and not has_closed_form(model):
        return axis
    while value and not axis.values[0] <= value <= axis.values[-1]:
        panned = axis.panned(1 if value > axis.values[-1] else -1)
        if panned == axis:  # The axis has reached its limit.
            break
        axis = panned
    return axis
