"""What the map shows: its two axes and its cursor, and how a pinned model lies to them."""

from vesmat.model import Model, field_named, fields_of, held_pair, idle_parameters
from vesmat.model.constants import constants_in
from vesmat.model.fields import Field
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, PARAMETERS, RATES, STEADY
from vesmat.reporting.differences import differing_parameters
from vesmat_tui.explorer.views.map.axis import MapAxis, default_axis

X, Y = range(2)
Index = tuple[int, int]
"""A point of the map, as its index along x and its index along y."""
_OTHER_IN_PAIR = {"j": "k", "k": "j", "size": "ratio", "ratio": "size"}


def _conflict(one: str, other: str) -> bool:
    """Whether two parameters cannot be the axes together. Each of the pairs (j, k) and (size, ratio) sets the other."""
    for first, second in ((one, other), (other, one)):
        if first in RATES and second in STEADY:
            return True
        if first in EVENTS and second not in PARAMETERS:  # A constant would go with its law.
            return True
    return one == other


def _can_vary(name: str, model: Model) -> bool:
    return len(default_axis(field_named(name, model), model).values) > 1


def offered_axes(model: Model) -> dict[str, Field]:
    """The parameters that are worth an axis: those that can vary, and can change an answer for this model."""
    idle = idle_parameters(model)
    return {name: field for name, field in fields_of(model).items() if _can_vary(name, model) and name not in idle}


class Plane:
    """Wherever a method takes a `model`, that is the one in the form."""

    def __init__(self) -> None:
        self.axes: list[MapAxis] = []
        """There are none until the map is first shown, so that their ranges suit the model of that time."""
        self._cursor = [0, 0]
        self.quantity = "eta"
        """What the colours show."""
        self.cursor_is_on_model = True
        """Until it is moved, the cursor stays on the form's model, which mostly lies between the map's points."""

    @property
    def cursor(self) -> Index:
        return self._cursor[X], self._cursor[Y]

    @property
    def names(self) -> list[str]:
        return [axis.field.name for axis in self.axes]

    def values_at(self, point: Index) -> dict[str, float | str]:
        return {axis.field.name: axis.values[i] for axis, i in zip(self.axes, point, strict=True)}

    def set_axes(self, model: Model, *names: str) -> None:
        """Map these two parameters over their usual ranges, with the cursor on the model."""
        self.axes = [default_axis(field_named(name, model), model) for name in names]
        self.cursor_is_on_model = True

    def follow(self, model: Model) -> None:
        """Keep up with an edit. An axis whose parameter has gone gives way to a usual one."""
        if not (self.axes and all(axis.suits(model) for axis in self.axes)):
            names = self.names or list(STEADY)
            for dimension, name in enumerate(names):
                if name not in fields_of(model) or not _can_vary(name, model):
                    other = names[1 - dimension]
                    candidates = (STEADY[dimension], *STEADY, *RATES)
                    names[dimension] = next(candidate for candidate in candidates if not _conflict(candidate, other))
            self.set_axes(model, *names)
        if self.cursor_is_on_model:
            self._cursor = [axis.nearest_index(getattr(model, axis.field.name)) for axis in self.axes]

    def choose_axis(self, model: Model, dimension: int, name: str) -> None:
        """Put a parameter on one axis. If it conflicts with the other axis, that one changes too."""
        names = self.names
        other = 1 - dimension
        if _conflict(name, names[other]):
            candidates = (_OTHER_IN_PAIR.get(name, names[dimension]), *STEADY)
            names[other] = next(candidate for candidate in candidates if not _conflict(name, candidate))
        names[dimension] = name
        self.set_axes(model, *names)

    def next_parameter(self, model: Model, dimension: int) -> str:
        """The parameter that follows the present one on an axis, of those that suit the other axis."""
        current = self.names[dimension]
        other = self.names[1 - dimension]
        # The constants follow the steady state, since the user who wrote them is likely to want them first.
        usual_order = dict.fromkeys(["j", "km", "k", *STEADY, *model.constants, *fields_of(model)])
        offered = offered_axes(model)
        names = [name for name in usual_order if name in offered or name == current]
        candidates = names[names.index(current) + 1 :] + names
        return next(name for name in candidates if not _conflict(name, other))

    def _change_ranges(self, axes: list[MapAxis]) -> None:
        """Replace the axes by zoomed or panned ones, keeping the cursor on the same values."""
        values = self.values_at(self.cursor).values()
        self.axes = axes
        self._cursor = [axis.nearest_index(value) for axis, value in zip(axes, values, strict=True)]

    def zoom(self, factor: float) -> None:
        self._change_ranges([axis.zoomed(factor, i) for axis, i in zip(self.axes, self._cursor, strict=True)])

    def pan(self, dimension: int, direction: int) -> None:
        axes = list(self.axes)
        axes[dimension] = axes[dimension].panned(direction)
        self._change_ranges(axes)

    def move_cursor(self, dimension: int, direction: int) -> None:
        """Move by one point. At the edge, the map pans."""
        self.cursor_is_on_model = False
        last = len(self.axes[dimension].values) - 1
        if not 0 <= self._cursor[dimension] + direction <= last:
            self.pan(dimension, direction)
        self._cursor[dimension] = min(max(self._cursor[dimension] + direction, 0), last)

    def place_cursor(self, fractions: tuple[float, float]) -> None:
        """Put the cursor this far across and up the map."""
        self.cursor_is_on_model = False
        self._cursor = [axis.index_at(fraction) for axis, fraction in zip(self.axes, fractions, strict=True)]

    def _held(self, model: Model) -> tuple[str, ...]:
        return next((pair for pair in OTHER_PAIR if set(pair).intersection(self.names)), held_pair(model))

    def fixed_values(self, model: Model) -> tuple[tuple[str, object], ...]:
        """What η on the map depends on besides the axes. With the steady state held, k_m only sets the clock."""
        varying = {*self.names, *(ALL_RATES if self._held(model) == STEADY else STEADY)}
        return tuple((name, value) for name, value in model.to_dict().items() if name not in varying)

    def can_show(self, pinned: Model, model: Model) -> bool:
        """Whether the pinned model has every constant that the axes need."""
        needed = {name for name in self.names if name not in PARAMETERS}
        for event in set(EVENTS).intersection(self.names):
            needed.update(constants_in(event, getattr(model, event)))
        return needed.issubset(pinned.constants)

    def differences(self, pinned: Model, model: Model) -> dict[str, tuple[object, object]]:
        """The pinned and the present value of each parameter that the map keeps fixed, where the two differ."""
        not_fixed = {*self.names, *OTHER_PAIR[self._held(model)], *idle_parameters(model)}
        if self._held(model) == STEADY and self.quantity != "log10_tau":
            not_fixed.add("km")
        return {name: values for name, values in differing_parameters(pinned, model).items() if name not in not_fixed}

    def shares_map(self, pinned: Model, model: Model) -> bool:
        """Two models in one plane share their map, unless they hold different pairs and the axes leave that open."""
        axes_set_a_pair = not {*RATES, *STEADY}.isdisjoint(self.names)
        holds_same_pair = axes_set_a_pair or held_pair(pinned) == held_pair(model)
        return holds_same_pair and not self.differences(pinned, model)
