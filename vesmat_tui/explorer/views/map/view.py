"""The Map view: η over two parameters, with a cursor."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.binding import Binding, BindingType

from vesmat.analyses.scan.charts import is_blank
from vesmat.analyses.scan.table import Table
from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.model.axes import with_unit_on_axis
from vesmat.model.parameters import ALL_RATES
from vesmat.reporting.differences import differing_parameters
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.maps import QUANTITIES
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.settings import Settings
from vesmat_tui.explorer.canvas import Scene, one_line
from vesmat_tui.explorer.jobs import Job, KeyedJob
from vesmat_tui.explorer.session import ActionRequested, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.views.map.grid import Known, MapGrid, compute_map
from vesmat_tui.explorer.views.map.plane import Plane, X, Y
from vesmat_tui.explorer.views.map.readout import cut_line, named, result_line
from vesmat_tui.explorer.views.map.scene import MapScene, model_mark
from vesmat_tui.recipe import Recipe

_QUANTITIES = tuple(QUANTITIES)
# The results of so many maps take about 40 MB.
_KEPT_PLANES = 25


class MapView(View):
    TITLE = "Map"
    SUBJECT = "η over two parameters: where exchange wins, and where maturation does."
    KEYWORDS = "the phase diagram of η"
    ABOUT = (
        "η over two parameters, with the rest as in the form. Yellow means vesicular exchange and violet means "
        "maturation; ◆ is the model in the form, or in pink the pinned one. A pink ○ is a pinned model that also "
        "differs in something other than the axes, and the pink line is the boundary on its own map. "
        "The arrows or the mouse move the cursor, which pans the map at its "
        "edges, and enter loads that point into the form. Hatched cells are lower bounds, and dotted ones are "
        "still rough; a grey map is the one before your last change. Tab gives the arrows back to the form."
    )
    REMARK_COVERS_READOUT = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", f"move_cursor({X}, -1)", "move", tooltip="Move the cursor left"),
        Binding("right", f"move_cursor({X}, 1)", "move", tooltip="Move the cursor right"),
        Binding("up", f"move_cursor({Y}, 1)", "move", tooltip="Move the cursor up"),
        Binding("down", f"move_cursor({Y}, -1)", "move", tooltip="Move the cursor down"),
        Binding("enter", "load_point", "load", tooltip="Load the point into the form"),
        Binding("+", "zoom(2)", "zoom", tooltip="Zoom in on the cursor"),
        Binding("-", "zoom(0.5)", "zoom", tooltip="Zoom out"),
        Binding("x", f"next_axis({X})", "axes", tooltip="Next parameter on the x axis"),
        Binding("y", f"next_axis({Y})", "axes", tooltip="Next parameter on the y axis"),
        Binding("v", "next_quantity", tooltip="Colour by η, log τ or ⟨N_mat⟩"),
        Binding("m", "toggle_estimate", tooltip="Show or hide the paper's estimate"),
        Binding("0", "reset_ranges", tooltip="Back to the usual ranges and the model"),
        Binding("shift+left", f"pan({X}, -1)", tooltip="Pan left"),
        Binding("shift+right", f"pan({X}, 1)", tooltip="Pan right"),
        Binding("shift+up", f"pan({Y}, 1)", tooltip="Pan up"),
        Binding("shift+down", f"pan({Y}, -1)", tooltip="Pan down"),
    ]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._known_in = lru_cache(_KEPT_PLANES)(lambda plane: Known())
        self.map: KeyedJob[MapGrid] = self.new_job("mapping", self._received)
        self.pinned_map: KeyedJob[MapGrid] = self.new_job("pinned map", partial(self.redraw, urgent=False))
        self._previous_grid: MapGrid | None = None
        """The map before the last change. It is shown dimmed until the new one covers the whole area."""
        self.shows_estimate = False
        self.plane = Plane()

    @property
    def _pinned(self) -> Model | None:
        """The pinned model, if these axes can show it."""
        pinned = self.session.pinned
        return pinned if pinned and self.plane.can_show(pinned, self.session.model) else None

    def _plane_differences(self) -> dict[str, tuple[object, object]]:
        pinned = self.session.pinned
        return self.plane.differences(pinned, self.session.model) if pinned else {}

    def note(self) -> Text:
        differences = self._plane_differences()
        if not (differences and self.session.pinned):
            return Text()
        is_hidden = differing_parameters(self.session.pinned, self.session.model).keys().isdisjoint(self.plane.names)
        values = named({name: pinned for name, (pinned, _) in differences.items()})
        mark = "(under ◆)" if is_hidden else "○"
        return self.session.look.styled(f"Pinned {mark} has {values}; its boundary is pink.", "pink")

    @property
    def remark(self) -> str:
        """Why the point under the cursor failed, which is too long for the readout."""
        grid = self.map.value
        result = grid.results[self.plane.cursor] if grid else None
        if self.has_arrows and not self.plane.cursor_is_on_model and result and result.status == "failed":
            return f"At the cursor: {result.note}"
        if self.session.pinned and not self._pinned and not self.session.refusal:
            return "The pinned model is not drawn, since it lacks a constant that these axes need."
        return super().remark

    def choose_axis(self, dimension: int, name: str) -> None:
        self.plane.choose_axis(self.session.model, dimension, name)
        self.start()

    def action_next_axis(self, dimension: int) -> None:
        self.choose_axis(dimension, self.plane.next_parameter(self.session.model, dimension))

    def _received(self) -> None:
        """The previous map stays on screen until the new one covers the area, and then goes at once."""
        if not self._previous_grid:
            self.redraw(urgent=not self.plot.axes_boxes)
        elif self.map.value and self.map.value.complete_subgrid:
            self._previous_grid = None
            self.redraw()

    def _update_job(self, job: KeyedJob[MapGrid], model: Model | None) -> None:
        seed = self.session.seed
        axes = self.plane.axes
        plane = model and (*self.plane.names, self.plane.fixed_values(model), seed)

        def work(running: Job) -> MapGrid | None:
            assert model
            return compute_map(running, model, axes, seed, self._known_in(plane), is_pinned=job is self.pinned_map)

        job.update(model and (plane, *axes, "km" in self.plane.names or model.km), work)

    def start(self) -> None:
        model = self.session.model
        self.plane.follow(model)
        old = self.map.value
        pinned = self._pinned
        has_own_map = pinned and not self.plane.shares_map(pinned, model)
        self._update_job(self.map, model)
        self._update_job(self.pinned_map, pinned if has_own_map else None)
        if old and old.complete_subgrid and not self.map.value:
            self._previous_grid = old
        if self._previous_grid and not all(axis.suits(model) for axis in self._previous_grid.plane_axes):
            self._previous_grid = None
        self.redraw()

    def action_zoom(self, factor: float) -> None:
        self.plane.zoom(factor)
        self.start()

    def action_pan(self, dimension: int, direction: int) -> None:
        self.plane.pan(dimension, direction)
        self.start()

    def action_move_cursor(self, dimension: int, direction: int) -> None:
        axes = self.plane.axes
        self.plane.move_cursor(dimension, direction)
        if self.plane.axes == axes:
            self.redraw()
        else:
            self.start()

    def action_reset_ranges(self) -> None:
        self.plane.set_axes(self.session.model, *self.plane.names)
        self.start()

    def action_load_point(self) -> None:
        if self.plane.cursor_is_on_model:
            return
        self.session.edit_model(self.session.model.replace(**self.plane.values_at(self.plane.cursor)))
        self.plane.cursor_is_on_model = True
        self.redraw()

    def action_next_quantity(self) -> None:
        self.plane.quantity = _QUANTITIES[(_QUANTITIES.index(self.plane.quantity) + 1) % len(_QUANTITIES)]
        self.start()

    def action_toggle_estimate(self) -> None:
        self.shows_estimate = not self.shows_estimate
        grid = self.map.value
        # The estimate is NaN wherever it does not apply, and NaN fails the comparison.
        if self.shows_estimate and grid and not (grid.values("estimate") >= 0).any():
            self.session.say("The paper's estimate is for constant rates alone, so it has nothing to draw here.")
        self.redraw()

    def _move_cursor_to_mouse(self, event: events.MouseEvent) -> bool:
        """Move the cursor if the mouse is over the map, and return whether it is."""
        map_box = next(iter(self.plot.axes_boxes), None)
        if not (map_box and map_box.width):
            return False
        column, row = event.screen_offset - self.plot.content_region.offset
        fractions = map_box.fractions(column, row)
        if not all(0 <= fraction <= 1 for fraction in fractions):
            return False
        self.plane.place_cursor(fractions)
        self.post_message(ActionRequested(self.redraw))  # The message line may have to explain the new point.
        return True

    def on_click(self, event: events.Click) -> None:
        is_double_click = event.chain == 2
        if self._move_cursor_to_mouse(event) and is_double_click:
            self.post_message(ActionRequested(self.action_load_point))

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self._move_cursor_to_mouse(event)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        if self._move_cursor_to_mouse(event):
            self.action_zoom(2)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        if self._move_cursor_to_mouse(event):
            self.action_zoom(0.5)

    def scene(self) -> Scene | None:
        grid = self._previous_grid or self.map.value
        if not grid:
            return None
        drawing = Drawing(colour=self.plane.quantity, estimate=self.shows_estimate)
        marks = [model_mark(grid, self.session.model, "model", "red")]
        if grid.plane_axes == self.plane.axes and not self.plane.cursor_is_on_model:
            marks.insert(0, grid.cursor(self.plane.cursor))
        if self._previous_grid:
            return MapScene(grid, drawing, marks, None, None)
        if self._pinned and self._plane_differences():
            marks.insert(0, model_mark(grid, self._pinned, "pinned (other plane)", "pink", "ring"))
        elif self._pinned:
            marks.insert(0, model_mark(grid, self._pinned, "pinned", "pink"))
        pinned_map = self.pinned_map.value
        is_drawn = pinned_map and pinned_map.complete_subgrid
        return MapScene(grid, drawing, marks, self.plane.cursor, pinned_map if is_drawn else None)

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        look = self.session.look
        grid = self.map.value
        cursor = self.plane.cursor
        if self.plane.cursor_is_on_model:  # Its answers are on the line of answers.
            values = named({name: getattr(self.session.model, name) for name in self.plane.names})
            yield one_line(look.styled(f"◆ {values}", "red"), look.styled(": the form's model", "muted"))
        else:
            position = look.styled(
                f"╋ {named(self.plane.values_at(cursor))}: ", "orange" if self.has_arrows else "muted"
            )
            yield one_line(position, result_line(look, grid.results[cursor] if grid else None, self.plane.quantity))
        if grid:
            yield cut_line(look, grid, self.plane.quantity, cursor, width)

    def recipe(self) -> Recipe:
        session = self.session
        grid = self.map.value
        quick = not has_closed_form(session.model) or any(
            result.method != "closed-form" and not is_blank(result) for result in (grid.results.flat if grid else ())
        )

        axes = {axis.field.name: axis.flag_text for axis in self.plane.axes}
        if unit := self.session.model.time_unit:
            axes |= {name: with_unit_on_axis(text, unit) for name, text in axes.items() if name in ALL_RATES}
        options: dict[str, object] = {"axes": axes}
        if quick:
            options["quick"] = True
        if quick or self._pinned:
            options["seed"] = session.seed

        drawing: dict[str, object] = {}
        if self.plane.quantity != _QUANTITIES[0]:
            drawing["colour"] = self.plane.quantity
        if self.shows_estimate:
            drawing["estimate"] = True
        return Recipe("scan", session.model, options, drawing, self._pinned, varying=axes)

    def data(self, suffix: str) -> Table | None:
        grid = self.map.value
        if not grid:
            return None
        if grid.pending_count:
            raise InputError("the map is not finished: wait for it, or export a picture.")
        settings = Settings(seed=self.session.seed, quick="quick" in self.recipe().options)
        return Table(
            list(grid.results.flat), {name: tuple(values) for name, values in grid.axes.items()}, settings=settings
        )
