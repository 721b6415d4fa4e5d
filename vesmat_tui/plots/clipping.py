"""Shortening text without changing what a number or a formula says."""

import re

from rich.cells import cell_len, set_cell_size

from vesmat_tui.plots.look import Look

_NUMBER = r"[-+]?(?:10\^\(.*?\)|\d[\d.,:]*(?<![.,:])(?:e[-+]?\d+)?)"
_NAME = r"(?:\S+ +)?"
_RELATION = r"(?:(?:[=≥≤<>≈]|>=) )?"
_ERROR_OR_RANGE = rf"(?:(?: (?:±|\+/-|to|of) |–| \()(?:{_NUMBER}|\?|unbounded)\)?)*"
_UNIT = r"(?: ?%| /s)?"
# A quantity such as "η = 0.31 ± 0.02" is either kept or dropped, since a part of it would say something else.
_QUANTITY = re.compile(_NAME + _RELATION + _NUMBER + _ERROR_OR_RANGE + _UNIT)
_WORD_BREAK = re.compile(r"[,;:]? ")


def whole(text: str, width: int) -> str:
    """As much of the start of `text` as fits, in whole words, and with no quantity cut short."""
    if cell_len(text) <= width:
        return text
    quantities = [match.span() for match in _QUANTITY.finditer(text)]
    kept = ""
    for word_break in _WORD_BREAK.finditer(text):
        cut = word_break.start()
        if cell_len(text[:cut]) > width:
            break
        if not any(start < cut < end for start, end in quantities):
            kept = text[:cut]
    if not kept.strip() and not any(start < width for start, _ in quantities):
        # The first word is too long by itself. It holds no number, so it may be cut anywhere.
        return text[: max(width, 0)]
    return kept


def elided(formula: str, width: int, look: Look) -> str:
    """Fit a formula or a name to the width. Its spaces go first, and then its end, which an ellipsis replaces."""
    for text in (look.text(formula), look.text(formula).replace(" ", "")):
        if cell_len(text) <= width:
            return text
    ellipsis = look.text("…")
    start = set_cell_size(text, max(width - len(ellipsis), 0))
    return start.rstrip("0123456789. ") + ellipsis  # A part of a number would read as another number.
