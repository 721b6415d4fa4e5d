"""A small curve of η as a few characters, and its flips in words."""

from typing import TYPE_CHECKING

from rich.text import Text

from vesmat.words import EXCHANGE, MATURATION, number
from vesmat_tui.plots.look import Look

if TYPE_CHECKING:
    from vesmat_tui.explorer.eta_curves import Curve, Flip

# The full block is left out, since it would run into the bar on the row above.
_BARS = "▁▂▃▄▅▆▇"
_ASCII_BARS = "_.-=*#"
_FLIP = "╎"
_STALE = "·"


def curve_cells(look: Look, curve: "Curve", value: float, is_stale: bool, cells: int) -> Text:
    """Draw η as bars, with the present value in orange and each flip as a broken line. An unknown point is blank."""

    def cell_at(position: float) -> int:
        return min(int(position * cells), cells - 1)

    if all(eta is None for eta in curve.etas):
        return Text(" " * cells)
    bars = _ASCII_BARS if look.ascii else _BARS
    present = cell_at(curve.position_of(value))
    flips = {cell_at(flip.position) for flip in curve.flips}
    text = Text()
    for cell in range(cells):
        eta = curve.eta_at((cell + 0.5) / cells)
        bar = " " if eta is None else bars[min(int(eta * len(bars)), len(bars) - 1)]
        if is_stale:
            text.append_text(look.styled(bar if look.colours else _STALE, "muted"))
        elif cell == present and (eta is None or not look.colours):
            text.append_text(look.styled("●", "orange"))
        elif cell in flips:
            text.append_text(look.styled(_FLIP, "orange" if cell == present else "ink", bold=True))
        else:
            text.append_text(look.styled(bar, "orange" if cell == present else "bars"))
    return text


def _flip_value(flip: "Flip") -> str:
    return number(flip.value, 3) if flip.is_exact else f"≈{number(float(f'{flip.value:.2g}'))}"


def flips_in_words(curve: "Curve", symbol: str) -> str:
    """Say where the verdict flips along this parameter. It claims no more than the known points show."""
    if len(curve.flips) == 1:
        flip = curve.flips[0]
        return f"Maturation {'below' if flip.eta_rises else 'above'} {symbol} {_flip_value(flip)}"
    if curve.flips:
        return f"Flips at {symbol} {' and '.join(map(_flip_value, curve.flips))}"
    low, high = (number(end, 3) for end in curve.span)
    if set(curve.verdicts) in ({EXCHANGE}, {MATURATION}):
        return f"No flip from {low} to {high}"
    if None in curve.etas:
        return "No flip where η is known"
    return "η too near 0.5 to place a flip"
