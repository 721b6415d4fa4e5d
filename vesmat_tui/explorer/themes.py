"""The explorer's themes, and the filter that keeps everything on screen within ASCII."""

from rich.segment import Segment
from textual.color import Color
from textual.filter import LineFilter
from textual.theme import Theme

from vesmat_tui.plots.characters import cell_for_cell
from vesmat_tui.plots.look import TRUECOLOUR, Look

# Background, sidebar, bars and ink. With 256 colours a tint would round to navy, so those are pure greys.
_SHADES = {
    (True, True): ("#10141c", "#171d28", "#222a39", "#dfe4ec"),
    (True, False): ("#121212", "#1c1c1c", "#303030", "#e4e4e4"),
    (False, True): ("#fdfdfb", "#f1f2f4", "#e0e4ea", "#1f2430"),
    (False, False): ("#ffffff", "#eeeeee", "#dadada", "#1c1c1c"),
}


def theme_for(look: Look) -> Theme | str:
    """With 16 colours or none, the terminal's own background and ink are kept."""
    if look.colours <= 16:
        return "ansi-dark" if look.dark else "ansi-light"
    background, surface, panel, ink = _SHADES[look.dark, look.colours == TRUECOLOUR]
    return Theme(
        name=f"vesmat-{'dark' if look.dark else 'light'}",
        primary=look.colour("blue") or "",
        accent=look.colour("orange"),
        error=look.colour("red"),
        foreground=ink,
        background=background,
        surface=surface,
        panel=panel,
        dark=look.dark,
    )


class AsciiFilter(LineFilter):
    """Catches what Textual draws itself: borders, scroll bars and the palette."""

    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [s if s.text.isascii() else Segment(cell_for_cell(s.text), s.style, s.control) for s in segments]
