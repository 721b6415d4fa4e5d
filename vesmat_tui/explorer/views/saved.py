"""The view of a result that was opened from a file."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rich.text import Text

from vesmat.charts.catalogue import page_of
from vesmat.charts.maps import axis_of
from vesmat.charts.spec import Dots, Page
from vesmat.paths import Trace
from vesmat.result import Result
from vesmat.table import Table
from vesmat.words import method_in_words, stated
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import fitting
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.model_form import describe
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.plots.boxes import tiles


class SavedView(View):
    TITLE = "Saved"
    ABOUT = (
        "The result in the file that you opened, as it was saved: the form does not change it. In a scan or a batch, "
        "the arrows go from point to point, and enter loads one into the form."
    )
    HAS_OWN_SUBJECT = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.path, self.index, self.first = "", 0, 0
        self.stored: Any = None

    def hold(self, path: str, stored: Any) -> None:
        self.path, self.stored, self.index, self.first = path, stored, 0, 0

    @property
    def is_offered(self) -> bool:
        return self.stored is not None

    def start(self) -> None:
        self.redraw()

    @property
    def _point(self) -> Result | None:
        return (
            self.stored[self.index]
            if isinstance(self.stored, Table)
            else self.stored
            if isinstance(self.stored, Result)
            else None
        )

    def _move(self, across: int, up: int) -> None:
        stride = len(self.stored) // len(next(iter(self.stored.axes.values()), self.stored))
        self.index = (self.index + across * stride + up) % len(self.stored)
        self.redraw()

    def _turn(self) -> None:
        self.first += 1
        self.redraw()

    def arrow_keys(self) -> list[Key]:
        if not isinstance(self.stored, Table):
            return []
        moves = {"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}
        keys = [Key(name, partial(self._move, *move), f"Next point {name}", "point") for name, move in moves.items()]
        return [
            *keys,
            Key(
                "enter",
                lambda: self.session.set_model(self.stored[self.index].model),
                "Load the point into the form",
                "load",
            ),
        ]

    def keys(self) -> list[Key]:
        several = len(getattr(self.stored, "axes", ())) > 2 or getattr(self.stored, "distributions", None)
        return [Key("v", self._turn, "Next plot, where they do not all fit", "next plot")] if several else []

    def scene(self) -> Scene | None:
        stored, index, first = self.stored, self.index, self.first

        def lay_out(width: int, height: int) -> list[Any]:
            page = page_of(stored, bins=max(width // 2 - 8, 30))
            charts = page.charts[first % len(page.charts) :] + page.charts[: first % len(page.charts)]
            if isinstance(stored, Table) and len(stored.axes) == 2 and charts[0].heat:
                axes = (axis_of(name, values) for name, values in stored.axes.items())
                x, y = (
                    axis.positions[axis.order == i]
                    for axis, i in zip(axes, np.unravel_index(index, stored.shape), strict=True)
                )
                charts = [replace(charts[0], layers=[*charts[0].layers, Dots(x, y, "_cursor", "contrast", "cursor")])]
            columns = max(min(len(charts), page.columns, width // 44), 1)
            charts = charts[: columns * max(height // 14, 1)]
            return list(zip(charts, tiles(len(charts), columns, width, height), strict=True))

        return lay_out

    def read_out(self, width: int, height: int) -> Iterator[Text]:
        style, point = self.session.look.styled, self._point
        yield fitting(width, style(f"From {self.path}", "muted"), style(f"…{self.path[-max(width - 3, 1) :]}", "muted"))
        if point:
            answers = (
                point.note if point.status == "failed" else f"η {stated(point, 'eta', 4)}   τ {stated(point, 'tau', 4)}"
            )
            yield fitting(width, style(describe(point.model), "orange"))
            yield fitting(width, style(f"In the file: {answers}   {method_in_words(point)}"), style(answers))
        elif isinstance(self.stored, Trace):
            unknown = "The file does not say which model made it."
            yield fitting(width, style(describe(self.stored.model) if self.stored.model else unknown, "orange"))

    def recipe(self) -> Recipe:
        return Recipe("show", file=self.path)

    def page(self) -> Page:
        return page_of(self.stored)

    def data(self, suffix: str) -> Any:
        return self.stored
