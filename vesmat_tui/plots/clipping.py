"""Shortening text without changing what a number or a formula says."""

import re

from rich.cells import cell_len, set_cell_size

from vesmat_tui.plots.look import Look

# Text may be cut after a clause, at a wide gap, or between two plain words. None of these is inside a quantity such as
# "η = 0.31 ± 0.02", a part of which would say something else.
_BREAK = re.compile(r"[,;:] |(?<=\S)  |(?<=[^\W\d]{2}) (?=[^\W\d]{2})")


def whole(text: str, width: int) -> str:
    """As much of the start of `text` as fits, in whole words, and with no quantity cut short."""
    if cell_len(text) <= width:
        return text
    starts = [text[: each.start()] for each in _BREAK.finditer(text)]
    first_word = text[: max(width, 0)]
    # A first word that is too long by itself may be cut anywhere, if it holds no number.
    fallback = "" if any(map(str.isdigit, text[: width + 1])) else first_word
    return next((start for start in reversed(starts) if cell_len(start) <= width), fallback)


def elided(formula: str, width: int, look: Look) -> str:
    """Fit a formula or a name to the width. Its spaces go first, and then its end, which an ellipsis replaces."""
    for text in (look.text(formula), look.text(formula).replace(" ", "")):
        if cell_len(text) <= width:
            return text
    ellipsis = look.text("…")
    start = set_cell_size(text, max(width - len(ellipsis), 0))
    return start.rstrip("0123456789. ") + ellipsis  # A part of a number would read as another number.
