"""The Map view: η over two parameters, with a cursor."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from rich.text import Text
from textual import events

from vesmat.charts.maps import QUANTITIES, value_name
from vesmat.charts.spec import PENDING
from vesmat.engines.theory.closed_form import has_closed_form
from vesmat.errors import InputError
from vesmat.model import Model, idle_parameters
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.settings import QUICK_TOL, Settings
from vesmat.table import Table
from vesmat.words import METHODS, stated
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import ends, fitting
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.map_axis import ruler_for
from vesmat_tui.explorer.map_cache import Cache
from vesmat_tui.explorer.map_grid import Survey, survey
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.session import Attempt, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.views.map_scene import MapScene, sparkline

_QUANTITIES = tuple(QUANTITIES)
_PARTNERS = dict(zip(RATES + STEADY, RATES[::-1] + STEADY[::-1], strict=True))


def _clash(one: str, other: str) -> bool:
    return one == other or (one in RATES and other in STEADY) or (one in STEADY and other in RATES)


class MapView(View):
    TITLE = "Map"
    ABOUT = (
        "η over two parameters, with the rest as in the form. Light means vesicular exchange and dark means "
        "maturation; ◆ is the model in the form. The arrows or the mouse move the cursor, which pans the map at its "
        "edges, and enter loads that point into the form. Hatched cells are lower bounds, and dotted ones are not "
        "computed yet; a grey map is the one before your last change. Tab gives the arrows back to the form."
    )
    JOBS = ("mapping", "pinned map")

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._cache = Cache()
        self.surveys: dict[str, Survey] = {}
        self.stale: Survey | None = None
        """The map before the last change, which is shown dimmed until the new one covers it."""
        self.quantity, self.estimate = _QUANTITIES[0], False
        self.rulers = [ruler_for(PARAMETERS[name], session.model) for name in STEADY]
        self.cursor = [0, 0]
        self._placed = False

    def set_axes(self, *names: str) -> None:
        model = self.session.model
        self.rulers = [ruler_for(PARAMETERS[name], model) for name in names]
        self.cursor = [ruler.nearest(getattr(model, ruler.field.name)) for ruler in self.rulers]
        self._placed = True

    def choose_axis(self, axis: int, name: str) -> None:
        names = [ruler.field.name for ruler in self.rulers]
        if _clash(name, names[1 - axis]):
            names[1 - axis] = _PARTNERS[name] if name in _PARTNERS else names[axis]
        names[axis] = name
        self.set_axes(*names)
        if reason := idle_parameters(self.session.model).get(name):
            self.session.say(f"{name} changes nothing here, since {reason}.")
        self.start()

    def _next_axis(self, axis: int) -> None:
        names, other = list(PARAMETERS), self.rulers[1 - axis].field.name
        place = names.index(self.rulers[axis].field.name) + 1
        self.choose_axis(axis, next(name for name in names[place:] + names if not _clash(name, other)))

    def point(self, model: Model, place: list[int]) -> Model:
        return model.replace(**{r.field.name: r.values[i] for r, i in zip(self.rulers, place, strict=True)})

    def _ensure(self, name: str, model: Model | None, cursor: tuple[int, int] | None) -> None:
        try:
            # A change to a parameter on an axis moves the mark, and leaves the map as it is.
            corners = model and [self.point(model, [i, i]) for i in (0, -1)]
        except InputError:
            corners = [model] if model else None
        if not self.is_new(name, (corners, *self.rulers, self.session.seed)):
            return
        old = self.surveys.pop(name, None)
        if cursor and old and old.whole:
            self.stale = old

        def received(found: Survey) -> None:
            covers = found.whole and not (name in self.surveys and self.surveys[name].whole)
            self.surveys[name] = found
            if found.whole or not self.stale:
                self.redraw(urgent=bool(covers) or not self.plot.plots)

        if model:
            work = partial(survey, model=model, x=self.rulers[0], y=self.rulers[1], seed=self.session.seed)
            self.session.workers.start(name, partial(work, cache=self._cache, cursor=cursor), received)

    def start(self) -> None:
        if not self._placed:
            self.set_axes(*STEADY)
        self._ensure("mapping", self.session.model, (self.cursor[0], self.cursor[1]))
        self._ensure("pinned map", self.session.pinned, None)
        self.redraw()

    def _reframe(self, rulers: list[Any]) -> None:
        values = [ruler.values[i] for ruler, i in zip(self.rulers, self.cursor, strict=True)]
        self.rulers, self.cursor = rulers, [ruler.nearest(v) for ruler, v in zip(rulers, values, strict=True)]
        self.start()

    def _zoom(self, factor: float) -> None:
        self._reframe([ruler.zoomed(factor, i) for ruler, i in zip(self.rulers, self.cursor, strict=True)])

    def _pan(self, axis: int, direction: int) -> None:
        self._reframe([ruler.panned(direction) if i == axis else ruler for i, ruler in enumerate(self.rulers)])

    def _move(self, axis: int, direction: int) -> None:
        if not 0 <= self.cursor[axis] + direction < len(self.rulers[axis].values):
            self._pan(axis, direction)
        self.cursor[axis] = min(max(self.cursor[axis] + direction, 0), len(self.rulers[axis].values) - 1)
        self.redraw()

    def _home(self) -> None:
        self.set_axes(*(ruler.field.name for ruler in self.rulers))
        self.start()

    def _load_point(self) -> None:
        self.session.set_model(self.point(self.session.model, self.cursor))

    def _next_quantity(self) -> None:
        self.quantity = _QUANTITIES[(_QUANTITIES.index(self.quantity) + 1) % len(_QUANTITIES)]
        self.redraw()

    def _toggle_estimate(self) -> None:
        self.estimate = not self.estimate
        found = self.surveys.get("mapping")
        if self.estimate and found and not (found.values["estimate"] >= 0).any():
            self.session.say("The paper's estimate is for constant rates alone, so it has nothing to draw here.")
        self.redraw()

    def arrow_keys(self) -> list[Key]:
        moves = {"left": (0, -1), "right": (0, 1), "up": (1, 1), "down": (1, -1)}
        keys = [
            Key(name, partial(self._move, *move), f"Move the cursor {name}", "cursor") for name, move in moves.items()
        ]
        return [*keys, Key("enter", self._load_point, "Load the point into the form", "load")]

    def keys(self) -> list[Key]:
        pans = {"H shift+left": (0, -1), "L shift+right": (0, 1), "K shift+up": (1, 1), "J shift+down": (1, -1)}
        return [
            Key("+ =", lambda: self._zoom(2), "Zoom in on the cursor", "zoom"),
            Key("-", lambda: self._zoom(0.5), "Zoom out", "zoom"),
            Key("x", lambda: self._next_axis(0), "Next parameter on the x axis", "axes"),
            Key("y", lambda: self._next_axis(1), "Next parameter on the y axis", "axes"),
            Key("v", self._next_quantity, "Colour by η, log τ or ⟨N_mat⟩", "value"),
            Key("m", self._toggle_estimate, "Show or hide the paper's estimate", "estimate"),
            Key("0", self._home, "Back to the usual ranges and the model"),
            *(Key(keys, partial(self._pan, *move), f"Pan {keys.split('+')[1]}") for keys, move in pans.items()),
        ]

    def _point_at(self, event: events.MouseEvent) -> bool:
        if not self.plot.plots or not self.plot.plots[0].width:
            return False
        x, y = event.screen_offset - self.plot.content_region.offset
        shares = self.plot.plots[0].fractions(x, y)
        if not all(0 <= share <= 1 for share in shares):
            return False
        counts = [len(ruler.values) for ruler in self.rulers]
        self.cursor = [
            min(int(share * n), n - 1) if ruler.listed else round(share * (n - 1))
            for ruler, n, share in zip(self.rulers, counts, shares, strict=True)
        ]
        self.redraw()
        return True

    def on_click(self, event: events.Click) -> None:
        if self._point_at(event) and event.chain == 2:
            self.post_message(Attempt(self._load_point))

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self._point_at(event)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        if self._point_at(event):
            self._zoom(2)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        if self._point_at(event):
            self._zoom(0.5)

    def scene(self) -> Scene | None:
        found, (i, j) = self.surveys.get("mapping"), self.cursor
        pinned, stale = self.surveys.get("pinned map"), self.stale
        if stale and not (found and found.whole):
            same_axes = [stale.x, stale.y] == self.rulers
            return MapScene(stale, None, self.session.model, (i, j) if same_axes else None, self.quantity, False, True)
        pinned = pinned if pinned and pinned.whole else None
        return MapScene(found, pinned, self.session.model, (i, j), self.quantity, self.estimate) if found else None

    def _quality(self, found: Survey) -> str:
        """How good the map is so far."""
        cells, pending = found.kinds.size, int((found.kinds == PENDING).sum())
        if pending:
            return "" if not found.whole else f"{100 * (cells - pending) // cells} % computed"
        if "mapping" in self.session.workers.running and found.quick:
            return f"± {QUICK_TOL}, {100 * (cells - found.sampled) // cells} % exact"
        return f"η to ± {QUICK_TOL}" if found.sampled else "all exact"

    def read_out(self, width: int, height: int) -> Iterator[Text]:
        style, found, (i, j) = self.session.look.styled, self.surveys.get("mapping"), self.cursor
        place = ", ".join(
            f"{r.field.name} {value_name(r.values[n])}" for r, n in zip(self.rulers, self.cursor, strict=True)
        )
        where, result = style(f"╋ {place}: ", "orange" if self.has_arrows else "muted"), found and found.results[i, j]
        if not (found and result) or result.status == "failed":
            yield fitting(width, Text.assemble(where, style(result.note if result else "pending", "muted")))
        else:
            said = {
                name: f"{symbol} {stated(result, name, 3)}"
                for name, symbol in (("eta", "η"), ("tau", "τ"), ("n_mat", "⟨N_mat⟩"))
            }
            chosen, method = said[self.quantity.removeprefix("log10_")], style(f"  {METHODS[result.method]}", "muted")
            every = style("   ".join(said.values()))
            yield fitting(
                width,
                *(Text.assemble(where, *rest) for rest in ((every, method), (style(chosen), method), (style(chosen),))),
                Text.assemble(style(f"╋ {re.sub(r'[a-z_]+ ', '', place)}: ", "orange"), style(chosen)),
            )
        if found:
            quality = style(self._quality(found), "muted")
            cut = sparkline(self.session.look, found, self.quantity, (i, j), width - quality.cell_len - 1)
            yield ends(cut, quality, width)

    def recipe(self) -> Recipe:
        model, found = self.session.model, self.surveys.get("mapping")
        axes = {ruler.field.name: ruler.text for ruler in self.rulers}
        unfinished = not found or (found.kinds == PENDING).any()
        quick = (unfinished and not has_closed_form(model)) or bool(found and found.quick)
        options: dict[str, Any] = {"axes": axes} | ({"quick": True} if quick else {})
        options |= {"seed": self.session.seed} if quick or (found and found.sampled) or self.session.pinned else {}
        drawing: dict[str, Any] = {} if self.quantity == _QUANTITIES[0] else {"colour": self.quantity}
        drawing |= {"estimate": True} if self.estimate else {}
        return Recipe("scan", model, options, drawing, self.session.pinned, varying=axes)

    def data(self, suffix: str) -> Any:
        found = self.surveys.get("mapping")
        if not found:
            return None
        if (found.kinds == PENDING).any():
            raise InputError("the map is not finished: wait for it, or export a picture.")
        axes = {ruler.field.name: ruler.values for ruler in self.rulers}
        return Table(list(found.results.ravel()), axes, settings=Settings(seed=self.session.seed))
