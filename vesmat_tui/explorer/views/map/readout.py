"""The two lines of text under the map: the result at the cursor, and a small cut through it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.text import Text

from vesmat.charts.maps import colour_scale
from vesmat.charts.spec import DOUBTFUL, PENDING
from vesmat.result import Result
from vesmat.settings import QUICK_TOL
from vesmat.words import METHODS, stated
from vesmat_tui.explorer.canvas import first_that_fits, left_and_right, one_line
from vesmat_tui.explorer.model_form import value_in_words
from vesmat_tui.explorer.views.map.grid import Index, MapGrid
from vesmat_tui.plots.look import Look

_SYMBOLS = {"eta": "η", "tau": "τ", "n_mat": "⟨N_mat⟩", "stable_states": "stable states"}


def cursor_line(
    look: Look, values: Mapping[str, float | str], result: Result | None, quantity: str, has_arrows: bool, width: int
) -> Text:
    """Give the parameters' `values` at the cursor, and the result there. A short line has only the mapped quantity."""
    style = look.styled
    named_values = ", ".join(f"{name} {value_in_words(value, 3)}" for name, value in values.items())
    position = style(f"╋ {named_values}: ", "orange" if has_arrows else "muted")
    if result is None or result.status == "failed":
        return first_that_fits(width, Text.assemble(position, style("failed" if result else "pending", "muted")))
    bare_values = ", ".join(value_in_words(value, 3) for value in values.values())
    short_position = style(f"╋ {bare_values}: ", "orange")
    answers = {name: f"{symbol} {stated(result, name, 3)}" for name, symbol in _SYMBOLS.items()}
    all_answers = style(
        "   ".join(text for name, text in answers.items() if name != "stable_states" or name == quantity)
    )
    mapped_answer = style(answers[quantity.removeprefix("log10_")])
    method = style(f"  {METHODS[result.method]}", "muted")
    return first_that_fits(
        width,
        Text.assemble(position, all_answers, method),
        Text.assemble(position, mapped_answer, method),
        Text.assemble(position, mapped_answer),
        Text.assemble(short_position, mapped_answer),
    )


def model_line(look: Look, values: Mapping[str, float | str], width: int) -> Text:
    """Say that the cursor is on the form's model, whose answers are on the line of answers."""
    named_values = ", ".join(f"{name} {value_in_words(value, 3)}" for name, value in values.items())
    position = look.styled(f"◆ {named_values}", "red")
    return first_that_fits(width, Text.assemble(position, look.styled(": the form's model", "muted")), position)


def other_plane_line(look: Look, differences: Mapping[str, tuple[Any, Any]], is_hidden: bool, width: int) -> Text:
    """Say why the pinned model does not lie in the map's plane. `is_hidden` if the model's mark covers its own."""
    mark = "(under ◆)" if is_hidden else "○"
    values = ", ".join(f"{name} {value_in_words(pinned, 3)}" for name, (pinned, _) in differences.items())
    wordings = (
        f"The pinned model {mark} is not in this plane: it has {values}. The pink line is its boundary.",
        f"The pinned model {mark} has {values}; its boundary is pink.",
        f"Pinned {mark} differs in {', '.join(differences)}; its boundary is pink.",
        "Pinned is not in this plane.",
    )
    return first_that_fits(width, *(look.styled(wording, "pink") for wording in wordings))


def _quality_in_words(grid: MapGrid, is_computing: bool) -> str:
    """Say how complete and how precise the map is so far."""
    points = grid.kinds.size
    if grid.pending_count:
        percent_computed = 100 * (points - grid.pending_count) // points
        return f"{percent_computed} % computed" if grid.complete_subgrid else ""
    if is_computing and grid.quick_count:
        percent_exact = 100 * (points - grid.sampled_count) // points
        return f"± {QUICK_TOL}, {percent_exact} % exact"
    if grid.failed_count == points:
        return "all failed"
    if (grid.kinds == DOUBTFUL).any():
        return "η is unknown at !"
    if grid.sampled_count:
        return f"η to ± {QUICK_TOL}"
    return "the rest exact" if grid.failed_count else "all exact"


def _sparkline(look: Look, grid: MapGrid, quantity: str, cursor: Index, width: int) -> Text:
    """Draw the quantity along x through the cursor, a character for each point or every other. It may be empty."""
    cursor_x, cursor_y = cursor
    values = grid.values[quantity]
    heights = np.clip(colour_scale(quantity, values).fraction(values[:, cursor_y]), 0, 1)
    glyphs = "_.-=*#" if look.ascii else "▁▂▃▄▅▆▇█"
    cells = []
    for i, height in enumerate(heights.tolist()):
        is_known = not math.isnan(height) and grid.kinds[i, cursor_y] != PENDING
        glyph = glyphs[min(int(height * len(glyphs)), len(glyphs) - 1)] if is_known else " "
        if i != cursor_x:
            cells.append(look.styled(glyph, "blue"))
        elif is_known and look.colours:
            cells.append(look.styled(glyph, "orange"))
        else:  # Colour alone would not show where the cursor is.
            cells.append(look.styled("|", "orange"))
    name = grid.x.field.name
    for label in (f"cut along {name} ", f"by {name} "):
        if len(label) + len(cells) <= width:
            return one_line(look.styled(label, "muted"), *cells)
    alternate_cells = cells[cursor_x % 2 :: 2]
    if len(label) + len(alternate_cells) <= width:
        return one_line(look.styled(label, "muted"), *alternate_cells)
    return Text()


def cut_line(look: Look, grid: MapGrid, quantity: str, cursor: Index, is_computing: bool, width: int) -> Text:
    """Show the cut through the cursor, for which a small terminal has no other room, and the map's quality."""
    quality = look.styled(_quality_in_words(grid, is_computing), "muted")
    sparkline = _sparkline(look, grid, quantity, cursor, width - quality.cell_len - 1)
    return left_and_right(sparkline, quality, width)
