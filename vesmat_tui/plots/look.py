"""What a terminal can show, and the colours that suit it."""

import codecs
import functools
import locale
import os
import re
import sys
import unicodedata
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Literal, NamedTuple

from rich.cells import cell_len, set_cell_size

if TYPE_CHECKING:
    from rich.text import Text

# Text that is safe for a screen, and ASCII stand-ins for the characters that we use.


# fmt: off
_SPELT = {
    "η": "eta", "τ": "tau", "α": "alpha", "β": "beta", "φ": "phi", "ρ": "rho", "κ": "kappa", "λ": "lambda",
    "≥": ">=", "≤": "<=", "±": "+/-", "…": "...", "∞": "inf", "Δ": "delta ",
}
_ONE_CELL = {
    "η": "n", "τ": "t", "α": "a", "β": "b", "φ": "f", "≥": ">", "≤": "<", "±": "+", "…": ".", "→": ">", "←": "<",
    "↑": "^", "↓": "v", "≈": "~", "⟨": "<", "⟩": ">", "−": "-", "–": "-", "—": "-", "×": "x", "·": ".", "•": "*",
    "’": "'", "‘": "'", "“": '"', "”": '"', "‹": "<", "›": ">", "▸": ">", "▶": ">", "◀": "<",
    "●": "o", "○": "O", "★": "*",
    "◆": "@", "◇": "?", "↖": "\\", "↘": "\\", "↗": "/", "↙": "/",
    "▲": "^", "╋": "X", "╱": "/", "█": "#", "░": ".", "▒": "+", "▓": "#",
    "▔": "-", "▁": "_", "▂": "_", "▃": ".", "▄": "o", "▅": "o", "▆": "#", "▇": "#", "▀": '"',
}
# fmt: on


@functools.lru_cache(4096)
def _one_cell(character: str) -> str:
    """The one ASCII character that is most like a character that is not ASCII."""
    if character in _ONE_CELL:
        return _ONE_CELL[character]
    if character in "─━╌┄╴╶╸╺═":
        return "-"
    if character in "│┃║╎▉▊▋▌▍▎▏▐▕":
        return "|"
    if "─" <= character <= "╿":  # The other box-drawing characters are mostly corners and junctions.
        return "+"
    without_accent = unicodedata.normalize("NFKD", character)[0]
    return without_accent if without_accent.isascii() else "?"


def spelt_out(text: str) -> str:
    """The text in ASCII, with symbols spelt out. It may grow longer."""
    if text.isascii():
        return text
    return "".join(c if c.isascii() else _SPELT.get(c) or _one_cell(c) for c in text)


def cell_for_cell(text: str) -> str:
    """The text in ASCII and of the same width, for what has already been laid out."""
    if text.isascii():
        return text
    return "".join(c if c.isascii() else _one_cell(c) * cell_len(c) for c in text)


def printable(text: str) -> str:
    """The text with spaces for control characters, by which a user's label could take over the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _spell_on_error(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return spelt_out(error.object[error.start : error.end]), error.end


SPELL_ON_ERROR = "vesmat-spell"
"""As the `errors` setting of an ASCII stream, this spells out what the stream cannot encode."""
codecs.register_error(SPELL_ON_ERROR, _spell_on_error)


TRUECOLOUR = 2**24
COLOUR_SYSTEMS: dict[int, Literal["truecolor", "256", "standard"] | None] = {
    TRUECOLOUR: "truecolor",
    256: "256",
    16: "standard",
    0: None,
}
"""Rich's name for each number of colours."""


class _Variants(NamedTuple):
    """One colour, as it is on a dark screen and on a light one."""

    on_dark: str
    on_light: str


# These are Okabe and Ito's hues, which stay apart under colour blindness, and the violet of a map's dark end.
_COLOURS = {
    "muted": _Variants("#8a93a3", "#6b7280"),
    "orange": _Variants("#f5a623", "#c96a00"),
    "blue": _Variants("#56b4e9", "#0067a5"),
    "green": _Variants("#35d0a0", "#00875f"),
    "pink": _Variants("#ee8fc8", "#b0478a"),
    "yellow": _Variants("#f7ee58", "#8a7500"),
    "violet": _Variants("#a98bff", "#5b2a86"),
    "red": _Variants("#ff6a4d", "#d53e00"),
    "bars": _Variants("#2c719c", "#8fc3e6"),
    "dull yellow": _Variants("#8f8738", "#d9c95a"),
    "dull violet": _Variants("#765fb8", "#a58cc9"),
}
_COLOURS_OF_16 = {
    "muted": _Variants("bright_black", "bright_black"),
    "orange": _Variants("yellow", "red"),
    "blue": _Variants("bright_cyan", "blue"),
    "green": _Variants("green", "green"),
    "pink": _Variants("bright_magenta", "magenta"),
    "yellow": _Variants("bright_yellow", "yellow"),
    "violet": _Variants("bright_blue", "bright_blue"),
    "red": _Variants("bright_red", "bright_red"),
    "bars": _Variants("blue", "cyan"),
    "dull yellow": _Variants("yellow", "yellow"),
    "dull violet": _Variants("blue", "blue"),
}
# A tint is the background of a band behind a curve. The dark hues among 256 colours are garish, so grey is used.
_TINTS = {"blue": _Variants("#1d3d54", "#cfe5f5"), "orange": _Variants("#523a14", "#fbe3c0")}
_TINTS_OF_256 = {"blue": _Variants("#3a3a3a", "#d7d7ff"), "orange": _Variants("#3a3a3a", "#ffd7af")}
_GREY_TINT = _Variants("#262626", "#eeeeee")
_VIRIDIS = ("440154", "482878", "3e4989", "31688e", "26828e", "1f9e89", "35b779", "6ece58", "b5de2b", "fde725")
_TRUECOLOUR_SHADES = 48
_ASCII_SHADES = ".:-=+*#%"
# A terminal with one of these words in its TERM has 256 colours.
_TERMS_WITH_256 = ("256", "kitty", "alacritty", "ghostty", "foot", "wezterm")


class Shade(NamedTuple):
    """One step of a ramp, the sequence of shades in which a map is drawn."""

    character: str
    foreground: str | None
    background: str | None
    solid: str | None
    """The single colour that is nearest to how the cell looks."""


def _viridis(share: float) -> str:
    """The colour at `share`, from 0 to 1, by linear interpolation between the samples of viridis."""
    position = share * (len(_VIRIDIS) - 1)
    index = min(int(position), len(_VIRIDIS) - 2)
    weight = position - index
    below = bytes.fromhex(_VIRIDIS[index])
    above = bytes.fromhex(_VIRIDIS[index + 1])
    return "#" + bytes(round(low + (high - low) * weight) for low, high in zip(below, above, strict=True)).hex()


def _solid(colours: list[str]) -> tuple[Shade, ...]:
    return tuple(Shade(" ", None, colour, colour) for colour in colours)


def _dithered(start: str, end: str) -> tuple[Shade, ...]:
    """Four shades from one colour towards another, made with ever denser characters."""
    return tuple(Shade(character, end, start, end if character == "▓" else start) for character in " ░▒▓")


# A terminal's own rounding of viridis is blotchy, so each depth has a ramp of its own, rising steadily in lightness.
# Of the 256 colours only these eight do that with the hue moving one way too; any more would show as false bands.
_RAMPS = {
    TRUECOLOUR: _solid([_viridis((i + 0.5) / _TRUECOLOUR_SHADES) for i in range(_TRUECOLOUR_SHADES)]),
    256: _solid([f"color({code})" for code in (53, 54, 24, 30, 36, 77, 149, 226)]),
    16: (
        *_dithered("blue", "cyan"),
        *_dithered("cyan", "bright_yellow"),
        Shade("█", "bright_yellow", None, "bright_yellow"),
    ),
    0: tuple(Shade(character, None, None, None) for character in " ░▒▓█"),
}
# A dimmed map has few greys, so that it takes few bytes to send.
_GREYS = _solid([f"color({code})" for code in range(235, 244, 2)])


@dataclass(frozen=True)
class Look:
    """How many colours a terminal has, whether it is limited to ASCII, and whether its background is dark."""

    colours: int = TRUECOLOUR
    """TRUECOLOUR, 256, 16 or 0."""
    ascii: bool = False
    dark: bool = True

    def _variant(self, variants: _Variants) -> str:
        return variants.on_dark if self.dark else variants.on_light

    def colour(self, name: str) -> str | None:
        """The colour with this name, for Rich. None stands for the terminal's own colour of text."""
        if not self.colours or name not in _COLOURS:
            return None
        palette = _COLOURS_OF_16 if self.colours == 16 else _COLOURS
        return self._variant(palette[name])

    def tint(self, name: str) -> str | None:
        """The background for a band of this colour, or None if the terminal has none faint enough."""
        if not self.half_blocks:
            return None
        palette = _TINTS if self.colours == TRUECOLOUR else _TINTS_OF_256
        return self._variant(palette.get(name, _GREY_TINT))

    def on_shade(self, share: float) -> str | None:
        """White or black, whichever shows better on the ramp at `share`."""
        if not self.colours or self.ascii:
            return None
        if self.colours == 16:
            return "bright_white" if share < 0.35 else "black"
        return "#ffffff" if share < 0.62 else "#101010"

    @property
    def half_blocks(self) -> bool:
        """Whether a cell can show two pixels, as the foreground and the background of a half block."""
        return self.colours >= 256 and not self.ascii

    @property
    def ramp(self) -> tuple[Shade, ...]:
        """The shades of a map, from low to high."""
        shades = _RAMPS[self.colours]
        if not self.ascii:
            return shades
        if self.dark:
            # In ASCII the colour goes on the character, where the darkest quarter would not show.
            shades = shades[len(shades) // 4 :]
        return tuple(
            Shade(character, shades[index * len(shades) // len(_ASCII_SHADES)].solid, None, None)
            for index, character in enumerate(_ASCII_SHADES)
        )

    @property
    def dim_ramp(self) -> tuple[Shade, ...]:
        """The shades of a map that is out of date."""
        return _GREYS if self.half_blocks else self.ramp

    def text(self, text: str) -> str:
        """The text in characters that are safe on this terminal."""
        return spelt_out(printable(text)) if self.ascii else printable(text)

    def styled(self, text: str, colour: str = "ink", bold: bool = False, reverse: bool = False) -> "Text":
        """The text with a style. It is never read as markup."""
        from rich.text import Text

        style = " ".join(filter(None, ["bold" * bold, "reverse" * reverse, self.colour(colour)]))
        return Text(self.text(text), style)


def carries_utf8(stream: IO[str]) -> bool:
    """Whether the terminal behind a stream can be trusted to show UTF-8."""
    if os.environ.get("TERM", "").startswith(("linux", "vt", "dumb")):
        return False
    # In the C locale Python turns to UTF-8 by itself, which says nothing about the terminal.
    if os.environ.get("LANG") in ("C", "POSIX") and sys.flags.utf8_mode and "PYTHONUTF8" not in os.environ:
        return False
    encodings = (getattr(stream, "encoding", None) or "utf-8", locale.getencoding())
    return all(name.lower().replace("-", "") == "utf8" for name in encodings)


def _count_colours() -> int:
    term = os.environ.get("TERM", "")
    if os.environ.get("NO_COLOR") or term.startswith(("dumb", "vt")):
        return 0
    if os.environ.get("COLORTERM", "").lower() in ("truecolor", "24bit") or term.endswith("-direct"):
        return TRUECOLOUR
    if any(word in term for word in _TERMS_WITH_256):
        return 256
    return 16


def detect(stream: IO[str], ascii_only: bool = False) -> Look:
    """The look of the terminal behind a stream, judged by the environment."""
    # COLORFGBG ends with the number of the background's colour, and 7 and 15 are the two whites.
    background = os.environ.get("COLORFGBG", "").split(";")[-1]
    return Look(_count_colours(), ascii=ascii_only or not carries_utf8(stream), dark=background not in ("7", "15"))


# Shortening text without changing what a number or a formula says.


# Text may be cut after a clause, at a wide gap, or between two plain words. None of these is inside a quantity such as
# "η = 0.31 ± 0.02", a part of which would say something else.
_BREAK = re.compile(r"[,;:] |(?<=\S)  |(?<=[^\W\d]{2}) (?=[^\W\d]{2})")


def whole(text: str, width: int) -> str:
    """As much of the start of `text` as fits, in whole words, and with no quantity cut short."""
    if cell_len(text) <= width:
        return text
    starts = [text[: each.start()] for each in _BREAK.finditer(text)]
    # A start that is too long by itself may be cut anywhere, if it holds no number.
    first, *_ = *starts, text
    fallback = "" if any(map(str.isdigit, first)) else text[: max(width, 0)]
    return next((start for start in reversed(starts) if cell_len(start) <= width), fallback)


def elided(formula: str, width: int, look: Look) -> str:
    """Fit a formula or a name to the width. Its spaces go first, and then its end, which an ellipsis replaces."""
    for text in (look.text(formula), look.text(formula).replace(" ", "")):
        if cell_len(text) <= width:
            return text
    ellipsis = look.text("…")
    start = set_cell_size(text, max(width - len(ellipsis), 0))
    return start.rstrip("0123456789. ") + ellipsis  # A part of a number would read as another number.
