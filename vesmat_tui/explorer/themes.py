"""The explorer's themes, and the filter that keeps everything on screen within ASCII."""

from typing import Any, NamedTuple

from rich.segment import Segment
from textual.app import App
from textual.color import Color
from textual.filter import LineFilter
from textual.theme import Theme

from vesmat_tui.plots.look import TRUECOLOUR, Look, cell_for_cell


class _Shades(NamedTuple):
    background: str
    sidebar: str
    bars: str
    text: str


_TINTED = {
    "dark": _Shades("#10141c", "#171d28", "#222a39", "#dfe4ec"),
    "light": _Shades("#fdfdfb", "#f1f2f4", "#e0e4ea", "#1f2430"),
}
# A terminal with 256 colours would round the tints to navy blue, so it gets pure greys.
_GREY = {
    "dark": _Shades("#121212", "#1c1c1c", "#303030", "#e4e4e4"),
    "light": _Shades("#ffffff", "#eeeeee", "#dadada", "#1c1c1c"),
}


def apply_theme(app: App[Any], look: Look) -> None:
    """Use our own theme or, with 16 colours or fewer, Textual's that keeps the terminal's colours."""
    brightness = "dark" if look.dark else "light"
    if look.colours <= 16:
        app.theme = f"ansi-{brightness}"
        return
    shades = _TINTED[brightness] if look.colours == TRUECOLOUR else _GREY[brightness]
    theme = Theme(
        name=f"vesmat-{brightness}",
        primary=look.colour("blue") or "",
        accent=look.colour("orange"),
        error=look.colour("red"),
        foreground=shades.text,
        background=shades.background,
        surface=shades.sidebar,
        panel=shades.bars,
        dark=look.dark,
    )
    app.register_theme(theme)
    app.theme = theme.name


def _in_ascii(segment: Segment) -> Segment:
    if segment.text.isascii():
        return segment
    return Segment(cell_for_cell(segment.text), segment.style, segment.control)


class AsciiFilter(LineFilter):
    """Converts to ASCII what Textual draws itself: borders, scroll bars and the command palette."""

    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [_in_ascii(segment) for segment in segments]
