"""The two lines of text under the map: the result at the cursor, and a small cut through it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.text import Text

from vesmat.model.parameters import shown_name
from vesmat.reporting.charts import DOUBTFUL, FAILED
from vesmat.reporting.maps import QUANTITIES, colour_scale
from vesmat.reporting.numbers import METHODS
from vesmat.solvers.result import Result, stated, sure_value
from vesmat.solvers.settings import QUICK_TOL
from vesmat_tui.explorer.canvas import left_and_right, one_line
from vesmat_tui.explorer.forms.model import value_in_words
from vesmat_tui.explorer.views.map.grid import MapGrid, is_pending
from vesmat_tui.explorer.views.map.plane import Index
from vesmat_tui.plots.look import Look

_SYMBOLS = QUANTITIES | {"tau": "τ"}


def named(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{shown_name(name)} {value_in_words(value, 3)}" for name, value in values.items())


def result_line(look: Look, result: Result | None, quantity: str) -> Text:
    """The mapped quantity comes first, since a narrow screen loses the last."""
    if result is None or (not result.is_answered and math.isnan(result.eta)):
        return look.styled("failed" if result and result.status == "failed" else "pending", "muted")
    names = dict.fromkeys([quantity.removeprefix("log10_"), "eta", "tau", "n_mat"])
    answers = "   ".join(f"{_SYMBOLS[name]} {stated(result, name, 3)}" for name in names)
    return look.styled(answers) + look.styled(f"  {METHODS[result.method] if result.is_answered else 'rough'}", "muted")


def _quality_in_words(grid: MapGrid) -> str:
    """Say how complete and how precise the map is so far."""
    points = grid.kinds.size
    if grid.pending_count:
        return f"{100 * (points - grid.pending_count) // points} % done, rest rough" if grid.complete_subgrid else ""
    has_failed = grid.kinds == FAILED
    if has_failed.all():
        return "all failed"
    if DOUBTFUL in grid.kinds:
        return "η is unknown at !"
    if grid.has_sampled:
        return f"η to ± {QUICK_TOL}"
    return "the rest exact" if has_failed.any() else "all exact"


def cut_line(look: Look, grid: MapGrid, quantity: str, cursor: Index, width: int) -> Text:
    """Show the cut along x through the cursor, for which a small terminal has no other room, and the map's quality."""
    cursor_x, cursor_y = cursor
    row = grid.results[:, cursor_y]
    values = np.array([math.nan if is_pending(result) else sure_value(result, quantity) for result in row])
    glyphs = "_.-=*#" if look.ascii else "▁▂▃▄▅▆▇█"
    levels = np.clip(colour_scale(quantity, values).fraction(values) * len(glyphs), 0, len(glyphs) - 1)
    cells = [look.styled(" " if math.isnan(level) else glyphs[int(level)], "blue") for level in levels]
    # Without colours, or without a bar, only another character can show where the cursor is.
    cells[cursor_x] = look.styled((cells[cursor_x].plain.strip() if look.colours else "") or "|")
    label = look.styled(f"by {shown_name(grid.plane_axes[0].field.name)} ", "muted")
    quality = look.styled(_quality_in_words(grid), "muted")
    stride = math.ceil(len(cells) / max(width - label.cell_len - quality.cell_len - 1, 1))
    sparkline = one_line(label, *cells[cursor_x % stride :: stride]) if stride <= 2 else Text()
    return left_and_right(sparkline, quality, width)
