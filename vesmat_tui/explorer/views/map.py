"""The Map view: η over two parameters, with a cursor."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from rich.text import Text
from textual import events

from vesmat.charts.maps import QUANTITIES
from vesmat.engines.theory.closed_form import has_closed_form
from vesmat.errors import InputError
from vesmat.model import Model, field_named, fields_of, held_pair, idle_parameters, with_checked
from vesmat.model.constants import constants_in
from vesmat.model.fields import Field
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES, STEADY
from vesmat.questions.comparison import differing_parameters
from vesmat.settings import Settings
from vesmat.table import Table
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.map_axis import MapAxis, default_axis
from vesmat_tui.explorer.map_cache import MapCache
from vesmat_tui.explorer.map_grid import Index, MapGrid, compute_map
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.session import ActionRequested, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.views.map_readout import cursor_line, cut_line, model_line, other_plane_line
from vesmat_tui.explorer.views.map_scene import MapScene, X, Y

_MAP_JOB = "mapping"
_PINNED_JOB = "pinned map"
_QUANTITIES = tuple(QUANTITIES)
_OTHER_IN_PAIR = {"j": "k", "k": "j", "size": "ratio", "ratio": "size"}


def _conflict(one: str, other: str) -> bool:
    """Whether two parameters cannot be the axes together. Each of the pairs (j, k) and (size, ratio) sets the other."""
    for first, second in ((one, other), (other, one)):
        if first in RATES and second in STEADY:
            return True
        if first in EVENTS and second not in PARAMETERS:  # A constant would go with its law.
            return True
    return one == other


class MapView(View):
    TITLE = "Map"
    ABOUT = (
        "η over two parameters, with the rest as in the form. Light means vesicular exchange and dark means "
        "maturation; ◆ is the model in the form, or in pink the pinned one. A pink ○ is a pinned model that also "
        "differs in something other than the axes, and the pink line is the boundary on its own map. "
        "The arrows or the mouse move the cursor, which pans the map at its "
        "edges, and enter loads that point into the form. Hatched cells are lower bounds, and dotted ones are not "
        "computed yet; a grey map is the one before your last change. Tab gives the arrows back to the form."
    )
    JOBS = (_MAP_JOB, _PINNED_JOB)
    REMARK_COVERS_READOUT = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._cache = MapCache()
        self.grids: dict[str, MapGrid] = {}
        """The latest report of each job."""
        self._previous_grid: MapGrid | None = None
        """The map before the last change. It is shown dimmed until the new one covers the whole area."""
        self.quantity = _QUANTITIES[0]
        self.shows_estimate = False
        self.axes = [default_axis(PARAMETERS[name], session.model) for name in STEADY]
        self.cursor = [0, 0]
        self.cursor_is_on_model = True
        """Until it is moved, the cursor stays on the form's model, which mostly lies between the map's points."""
        self._axes_are_set = False

    @property
    def _cursor_index(self) -> Index:
        return self.cursor[X], self.cursor[Y]

    @property
    def _axis_names(self) -> list[str]:
        return [axis.field.name for axis in self.axes]

    def set_axes(self, *names: str) -> None:
        """Map these two parameters over their usual ranges, with the cursor on the form's model."""
        model = self.session.model
        self.axes = [default_axis(field_named(name, model), model) for name in names]
        self.cursor_is_on_model = True
        self._keep_cursor_on_model()
        self._axes_are_set = True

    def _keep_cursor_on_model(self) -> None:
        if self.cursor_is_on_model:
            self.cursor = [axis.nearest_index(getattr(self.session.model, axis.field.name)) for axis in self.axes]

    def offered_axes(self) -> dict[str, Field]:
        """The parameters that are worth an axis: those that can vary, and can change an answer for this model."""
        model = self.session.model
        idle = idle_parameters(model)
        return {name: field for name, field in fields_of(model).items() if self._can_vary(name) and name not in idle}

    def _can_vary(self, name: str) -> bool:
        model = self.session.model
        return len(default_axis(field_named(name, model), model).values) > 1

    def _follow_model(self) -> None:
        """Renew the axes if an edit has outdated one. One whose parameter has gone gives way to a usual one."""
        model = self.session.model
        if all(axis.suits(model) for axis in self.axes):
            return
        names = self._axis_names
        for dimension, name in enumerate(names):
            if name not in fields_of(model) or not self._can_vary(name):
                other = names[1 - dimension]
                candidates = (STEADY[dimension], *STEADY, *RATES)
                names[dimension] = next(candidate for candidate in candidates if not _conflict(candidate, other))
        self.set_axes(*names)
        self.grids.clear()
        self._previous_grid = None
        self._job_inputs.clear()

    @property
    def _pinned(self) -> Model | None:
        """The pinned model, unless it lacks a constant that the axes need."""
        pinned = self.session.pinned
        needed = {name for name in self._axis_names if name not in PARAMETERS}
        for event in set(EVENTS).intersection(self._axis_names):
            needed.update(constants_in(event, getattr(self.session.model, event)))
        return pinned if pinned and needed.issubset(pinned.constants) else None

    def _plane_differences(self) -> dict[str, tuple[object, object]]:
        """The pinned and the present value of each parameter that the map keeps fixed, where the two differ."""
        model = self.session.model
        pinned = self.session.pinned
        if not pinned:
            return {}
        names = self._axis_names
        held = next((pair for pair in OTHER_PAIR if set(pair).intersection(names)), held_pair(model))
        not_fixed = {*names, *OTHER_PAIR[held], *idle_parameters(model)}
        return {name: values for name, values in differing_parameters(pinned, model).items() if name not in not_fixed}

    @property
    def _pinned_needs_own_map(self) -> bool:
        """Two models in one plane share their map, unless they hold different pairs and the axes leave that open."""
        pinned = self._pinned
        if not pinned:
            return False
        axes_set_a_pair = not {*RATES, *STEADY}.isdisjoint(self._axis_names)
        holds_same_pair = axes_set_a_pair or held_pair(pinned) == held_pair(self.session.model)
        return bool(self._plane_differences()) or not holds_same_pair

    def note(self, width: int) -> Text:
        differences = self._plane_differences()
        if not (differences and self.session.pinned):
            return Text()
        is_hidden = differing_parameters(self.session.pinned, self.session.model).keys().isdisjoint(self._axis_names)
        return other_plane_line(self.session.look, differences, is_hidden, width)

    @property
    def remark(self) -> str:
        """Why the point under the cursor failed, which is too long for the readout."""
        grid = self.grids.get(_MAP_JOB)
        result = grid.results[self._cursor_index] if grid else None
        if self.has_arrows and not self.cursor_is_on_model and result and result.status == "failed":
            return f"At the cursor: {result.note}"
        if self.session.pinned and not self._pinned and not self.session.refusal:
            return "The pinned model is not drawn, since it lacks a constant that these axes need."
        return super().remark

    def choose_axis(self, dimension: int, name: str) -> None:
        """Put a parameter on one axis. If it conflicts with the other axis, that one changes too."""
        if not self._can_vary(name):
            raise InputError(f"{name} has one named law, so there is nothing to map: write another in the form first.")
        self._follow_model()
        names = self._axis_names
        other = 1 - dimension
        if _conflict(name, names[other]):
            names[other] = next(
                candidate
                for candidate in (_OTHER_IN_PAIR.get(name, names[dimension]), *STEADY)
                if not _conflict(name, candidate)
            )
        names[dimension] = name
        self.set_axes(*names)
        self.start()

    def _next_axis(self, dimension: int) -> None:
        current = self._axis_names[dimension]
        other = self._axis_names[1 - dimension]
        model = self.session.model
        # The constants follow the steady state, since the user who wrote them is likely to want them first.
        usual_order = dict.fromkeys(["j", "km", "k", *STEADY, *model.constants, *fields_of(model)])
        offered = self.offered_axes()
        names = [name for name in usual_order if name in offered or name == current]
        candidates = names[names.index(current) + 1 :] + names
        self.choose_axis(dimension, next(name for name in candidates if not _conflict(name, other)))

    def _values_at(self, indices: list[int]) -> dict[str, float | str]:
        return {axis.field.name: axis.values[i] for axis, i in zip(self.axes, indices, strict=True)}

    def model_at(self, base: Model, indices: list[int]) -> Model:
        return base.replace(**self._values_at(indices))

    def _identifying_models(self, model: Model | None) -> list[Model]:
        """Return the models at two corners of the map, which tell whether it must be computed again.

        The form's model would not do. Changing a parameter that is on an axis only moves its mark on the same map.
        """
        if model is None:
            return []
        try:
            return [with_checked(model, self._values_at([end, end]), may_lack_rates=True) for end in (0, -1)]
        except InputError:
            return [model]

    def _received(self, job_name: str, grid: MapGrid) -> None:
        before = self.grids.get(job_name)
        self.grids[job_name] = grid
        is_full = grid.complete_subgrid is not None
        was_full = before is not None and before.complete_subgrid is not None
        # The previous map stays on screen until the new one fills the area.
        if is_full or not self._previous_grid:
            self.redraw(urgent=(is_full and not was_full) or not self.plot.axes_boxes)

    def _update_job(self, name: str, model: Model | None, cursor: Index | None) -> None:
        """If the map's inputs changed, drop the old map and compute the new one, if there is a model."""
        seed = self.session.seed
        x, y = self.axes
        if not self.update_inputs(name, (self._identifying_models(model), x, y, seed)):
            return
        old = self.grids.pop(name, None)
        if name == _MAP_JOB and old and old.complete_subgrid:
            self._previous_grid = old
        if model:
            work = partial(compute_map, model=model, x=x, y=y, seed=seed, cache=self._cache, cursor=cursor)
            self.session.workers.start(name, work, partial(self._received, name))

    def start(self) -> None:
        if not self._axes_are_set:
            self.set_axes(*STEADY)
        self._follow_model()
        self._keep_cursor_on_model()
        self._update_job(_MAP_JOB, self.session.model, self._cursor_index)
        self._update_job(_PINNED_JOB, self._pinned if self._pinned_needs_own_map else None, cursor=None)
        self.redraw()

    def _change_ranges(self, axes: list[MapAxis]) -> None:
        """Replace the axes by zoomed or panned ones, keeping the cursor on the same values."""
        values = [axis.values[i] for axis, i in zip(self.axes, self.cursor, strict=True)]
        self.axes = axes
        self.cursor = [axis.nearest_index(value) for axis, value in zip(axes, values, strict=True)]
        self.start()

    def _zoom(self, factor: float) -> None:
        self._change_ranges([axis.zoomed(factor, i) for axis, i in zip(self.axes, self.cursor, strict=True)])

    def _pan(self, dimension: int, direction: int) -> None:
        axes = list(self.axes)
        axes[dimension] = axes[dimension].panned(direction)
        self._change_ranges(axes)

    def _move_cursor(self, dimension: int, direction: int) -> None:
        self.cursor_is_on_model = False
        last = len(self.axes[dimension].values) - 1
        if not 0 <= self.cursor[dimension] + direction <= last:
            self._pan(dimension, direction)
        self.cursor[dimension] = min(max(self.cursor[dimension] + direction, 0), last)
        self.redraw()

    def _reset_ranges(self) -> None:
        self.set_axes(*self._axis_names)
        self.start()

    def _load_point(self) -> None:
        if self.cursor_is_on_model:
            return
        self.session.edit_model(self.model_at(self.session.model, self.cursor))
        self.cursor_is_on_model = True
        self.redraw()

    def _next_quantity(self) -> None:
        self.quantity = _QUANTITIES[(_QUANTITIES.index(self.quantity) + 1) % len(_QUANTITIES)]
        self.redraw()

    def _toggle_estimate(self) -> None:
        self.shows_estimate = not self.shows_estimate
        grid = self.grids.get(_MAP_JOB)
        # The estimate is NaN wherever it does not apply, and NaN fails the comparison.
        if self.shows_estimate and grid and not (grid.values["estimate"] >= 0).any():
            self.session.say("The paper's estimate is for constant rates alone, so it has nothing to draw here.")
        self.redraw()

    def arrow_keys(self) -> list[Key]:
        return [
            Key("left", lambda: self._move_cursor(X, -1), "Move the cursor left", "cursor"),
            Key("right", lambda: self._move_cursor(X, 1), "Move the cursor right", "cursor"),
            Key("up", lambda: self._move_cursor(Y, 1), "Move the cursor up", "cursor"),
            Key("down", lambda: self._move_cursor(Y, -1), "Move the cursor down", "cursor"),
            Key("enter", self._load_point, "Load the point into the form", "load"),
        ]

    def keys(self) -> list[Key]:
        return [
            Key("+ =", lambda: self._zoom(2), "Zoom in on the cursor", "zoom"),
            Key("-", lambda: self._zoom(0.5), "Zoom out", "zoom"),
            Key("x", lambda: self._next_axis(X), "Next parameter on the x axis", "axes"),
            Key("y", lambda: self._next_axis(Y), "Next parameter on the y axis", "axes"),
            Key("v", self._next_quantity, "Colour by η, log τ or ⟨N_mat⟩", "value"),
            Key("m", self._toggle_estimate, "Show or hide the paper's estimate", "estimate"),
            Key("0", self._reset_ranges, "Back to the usual ranges and the model"),
            Key("H shift+left", lambda: self._pan(X, -1), "Pan left"),
            Key("L shift+right", lambda: self._pan(X, 1), "Pan right"),
            Key("K shift+up", lambda: self._pan(Y, 1), "Pan up"),
            Key("J shift+down", lambda: self._pan(Y, -1), "Pan down"),
        ]

    def _move_cursor_to_mouse(self, event: events.MouseEvent) -> bool:
        """Move the cursor if the mouse is over the map, and return whether it is."""
        if not self.plot.axes_boxes:
            return False
        map_box = self.plot.axes_boxes[0]
        if not map_box.width:
            return False
        column, row = event.screen_offset - self.plot.content_region.offset
        fractions = map_box.fractions(column, row)
        if not all(0 <= fraction <= 1 for fraction in fractions):
            return False
        self.cursor_is_on_model = False
        self.cursor = [axis.index_at(fraction) for axis, fraction in zip(self.axes, fractions, strict=True)]
        self.post_message(ActionRequested(self.redraw))  # The message line may have to explain the new point.
        return True

    def on_click(self, event: events.Click) -> None:
        is_double_click = event.chain == 2
        if self._move_cursor_to_mouse(event) and is_double_click:
            self.post_message(ActionRequested(self._load_point))

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self._move_cursor_to_mouse(event)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        if self._move_cursor_to_mouse(event):
            self._zoom(2)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        if self._move_cursor_to_mouse(event):
            self._zoom(0.5)

    def scene(self) -> Scene | None:
        model = self.session.model
        grid = self.grids.get(_MAP_JOB)

        def scene_of(grid: MapGrid, cursor: Index | None) -> MapScene:
            return MapScene(grid, model, cursor, self.quantity, self.cursor_is_on_model)

        previous = self._previous_grid
        if previous and not (previous.x.suits(model) and previous.y.suits(model)):
            previous = None
        if previous and not (grid and grid.complete_subgrid):
            cursor = self._cursor_index if [previous.x, previous.y] == self.axes else None
            return replace(scene_of(previous, cursor), is_outdated=True)
        if not grid:
            return None
        pinned = self.grids.get(_PINNED_JOB)
        if pinned and not pinned.complete_subgrid:
            pinned = None
        return replace(
            scene_of(grid, self._cursor_index),
            pinned=pinned,
            pinned_model=self._pinned,
            pinned_is_in_plane=not self._plane_differences(),
            shows_estimate=self.shows_estimate,
        )

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        look = self.session.look
        grid = self.grids.get(_MAP_JOB)
        cursor = self._cursor_index
        result = grid.results[cursor] if grid else None
        if self.cursor_is_on_model:
            yield model_line(look, {name: getattr(self.session.model, name) for name in self._axis_names}, width)
        else:
            yield cursor_line(look, self._values_at(self.cursor), result, self.quantity, self.has_arrows, width)
        if grid:
            is_computing = _MAP_JOB in self.session.workers.running
            yield cut_line(look, grid, self.quantity, cursor, is_computing, width)

    def recipe(self) -> Recipe:
        session = self.session
        grid = self.grids.get(_MAP_JOB)
        is_unfinished = grid is None or grid.pending_count > 0
        has_quick_points = grid is not None and grid.quick_count > 0
        has_sampled_points = grid is not None and grid.sampled_count > 0
        quick = has_quick_points or (is_unfinished and not has_closed_form(session.model))

        axes = {axis.field.name: axis.flag_text for axis in self.axes}
        options: dict[str, object] = {"axes": axes}
        if quick:
            options["quick"] = True
        if quick or has_sampled_points or self._pinned:
            options["seed"] = session.seed

        drawing: dict[str, object] = {}
        if self.quantity != _QUANTITIES[0]:
            drawing["colour"] = self.quantity
        if self.shows_estimate:
            drawing["estimate"] = True
        return Recipe("scan", session.model, options, drawing, self._pinned, varying=axes)

    def data(self, suffix: str) -> Table | None:
        grid = self.grids.get(_MAP_JOB)
        if not grid:
            return None
        if grid.pending_count:
            raise InputError("the map is not finished: wait for it, or export a picture.")
        axes = {axis.field.name: axis.values for axis in self.axes}
        return Table(list(grid.results.ravel()), axes, settings=Settings(seed=self.session.seed))
