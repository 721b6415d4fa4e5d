"""Shortening text without changing what a number says."""

import re

from rich.cells import cell_len

_NUMBER = r"[-+]?(?:10\^\(.*?\)|\d[\d.,:]*(?<![.,:])(?:e[-+]?\d+)?)"
# A name with its value, error, range and unit stands or goes as a whole.
_QUANTITY = re.compile(
    rf"(?:\S+ +)?(?:(?:[=≥≤<>≈]|>=) )?{_NUMBER}"
    rf"(?:(?: (?:±|\+/-|to|of) |–| \()(?:{_NUMBER}|\?|unbounded)\)?)*(?: ?%| /s)?"
)


def whole(text: str, width: int) -> str:
    """As much of the start of `text` as fits, in whole words, and with no quantity cut short."""
    if cell_len(text) <= width:
        return text
    spans = [match.span() for match in _QUANTITY.finditer(text)]
    ends = (gap.start() for gap in re.finditer(r"[,;:]? ", text) if cell_len(text[: gap.start()]) <= width)
    end = max((end for end in ends if not any(start < end < stop for start, stop in spans)), default=0)
    if not text[:end].strip() and not any(start < width for start, _ in spans):
        return text[: max(width, 0)]  # one long word
    return text[:end]
