"""Fonts for the names that users give, in whatever script they are written."""

import contextlib
import logging
from collections.abc import Iterator

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

# matplotlib's last resort claims every character, and draws a box for each.
_PLACEHOLDER = "Last Resort"
_MOST_SHOWN = 12


def _lacking(characters: set[str], families: list[str]) -> set[str]:
    for family in families:
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        characters = {each for each in characters if not font.get_char_index(ord(each))}
    return characters


def _installed_fonts() -> Iterator[font_manager.FontEntry]:
    """Upright fonts of normal weight come first. matplotlib's own list lacks those installed since it was made."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # It is damaged, or has only bitmaps.
            manager.addfont(path)
    usable = (font for font in manager.ttflist if not font.name.startswith(_PLACEHOLDER))
    yield from sorted(usable, key=lambda font: (font.style != "normal", font.weight != 400, font.name))


def find_glyphs(figure: Figure) -> None:
    """Give the figure's texts the further fonts that they need, and warn of characters that no font has."""
    texts = figure.findobj(Text)
    usual = font_manager.FontProperties().get_family()
    missing = _lacking({each for text in texts for each in text.get_text() if each.isprintable()}, usual)
    if not missing:
        return
    further = []
    for entry in _installed_fonts():
        with contextlib.suppress(OSError, RuntimeError):  # It has been removed since it was listed.
            font = font_manager.get_font(entry.fname)
            if any(font.get_char_index(ord(each)) for each in missing) and entry.name not in further:
                further.append(entry.name)
                missing = _lacking(missing, [entry.name])
        if not missing:
            break
    for text in texts:
        text.set_fontfamily([*usual, *further])
    if missing:
        logging.getLogger("vesmat").warning(
            "No installed font has %s, so the figure has boxes there. Install one that does, such as a Noto font.",
            " ".join(sorted(missing)[:_MOST_SHOWN]) + " and others" * (len(missing) > _MOST_SHOWN),
        )
