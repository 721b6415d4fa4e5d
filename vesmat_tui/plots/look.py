"""What a terminal can show, and the colours that suit it."""

import locale
import os
import sys
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from vesmat_tui.plots.characters import printable, spelt_out

if TYPE_CHECKING:
    from rich.text import Text

TRUECOLOUR = 2**24
COLOUR_SYSTEMS: dict[int, Any] = {TRUECOLOUR: "truecolor", 256: "256", 16: "standard", 0: None}
"""As Rich names them."""

# Okabe and Ito's hues, which stay apart under colour blindness: on dark, on light, and in 16 colours on each.
_COLOURS = {
    "muted": ("#8a93a3", "#6b7280", "bright_black", "bright_black"),
    "orange": ("#f5a623", "#c96a00", "yellow", "red"),
    "blue": ("#56b4e9", "#0067a5", "bright_cyan", "blue"),
    "green": ("#35d0a0", "#00875f", "green", "green"),
    "pink": ("#ee8fc8", "#b0478a", "bright_magenta", "magenta"),
    "yellow": ("#f7e958", "#8a7500", "bright_yellow", "yellow"),
    "red": ("#ff6a4d", "#d53e00", "bright_red", "bright_red"),
    "bars": ("#33719c", "#8fc3e6", "blue", "cyan"),
}
# For a band behind a curve: on dark, and on light.
_TINTS = {"blue": ("#3a3a3a", "#d7d7ff"), "orange": ("#3a3a3a", "#ffd7af")}  # the 256 have no dark hue but garish ones
_TRUECOLOUR_TINTS = {"blue": ("#1d3d54", "#cfe5f5"), "orange": ("#523a14", "#fbe3c0")}
_VIRIDIS = ("440154", "482878", "3e4989", "31688e", "26828e", "1f9e89", "35b779", "6ece58", "b5de2b", "fde725")
_TRUECOLOUR_SHADES = 48


class Shade(NamedTuple):
    """One step of a map's ramp: a cell, and the single colour that stands for it."""

    character: str
    foreground: str | None
    background: str | None
    solid: str | None


def _viridis(share: float) -> str:
    place = min(int(share * (len(_VIRIDIS) - 1)), len(_VIRIDIS) - 2)
    weight = share * (len(_VIRIDIS) - 1) - place
    low, high = bytes.fromhex(_VIRIDIS[place]), bytes.fromhex(_VIRIDIS[place + 1])
    return "#" + bytes(round(a + (b - a) * weight) for a, b in zip(low, high, strict=True)).hex()


def _solid(colours: list[str]) -> tuple[Shade, ...]:
    return tuple(Shade(" ", None, colour, colour) for colour in colours)


# A terminal's own rounding of viridis is blotchy, so each depth has a ramp of its own, rising steadily in lightness.
# Of the 256 colours only these eight do that with the hue moving one way too; any more would show as false bands.
_RAMPS = {
    TRUECOLOUR: _solid([_viridis((i + 0.5) / _TRUECOLOUR_SHADES) for i in range(_TRUECOLOUR_SHADES)]),
    256: _solid([f"color({code})" for code in (53, 54, 24, 30, 36, 77, 149, 226)]),
    16: (
        *(
            Shade(character, high, low, high if character == "▓" else low)
            for low, high in (("blue", "cyan"), ("cyan", "bright_yellow"))
            for character in " ░▒▓"
        ),
        Shade("█", "bright_yellow", None, "bright_yellow"),
    ),
    0: tuple(Shade(character, None, None, None) for character in " ░▒▓█"),
}
# Few greys, so that a dimmed map costs few bytes.
_GREYS = _solid([f"color({code})" for code in range(235, 244, 2)])


@dataclass(frozen=True)
class Look:
    colours: int = TRUECOLOUR
    """TRUECOLOUR, 256, 16 or 0."""
    ascii: bool = False
    dark: bool = True

    def colour(self, name: str) -> str | None:
        """None is the terminal's own ink."""
        if not self.colours or name not in _COLOURS:
            return None
        return _COLOURS[name][2 * (self.colours == 16) + (not self.dark)]

    def tint(self, name: str) -> str | None:
        tints = _TRUECOLOUR_TINTS if self.colours == TRUECOLOUR else _TINTS
        return tints[name][not self.dark] if self.half_blocks and name in tints else None

    def on_shade(self, share: float) -> str | None:
        """The ink that shows on the ramp at `share`."""
        if not self.colours or self.ascii:
            return None
        if self.colours == 16:
            return "bright_white" if share < 0.35 else "black"
        return "#ffffff" if share < 0.62 else "#101010"

    @property
    def half_blocks(self) -> bool:
        return self.colours >= 256 and not self.ascii

    @property
    def ramp(self) -> tuple[Shade, ...]:
        if not self.ascii:
            return _RAMPS[self.colours]
        colours = _RAMPS[self.colours][len(_RAMPS[self.colours]) // 4 * self.dark :]
        return tuple(Shade(c, colours[i * len(colours) // 8].solid, None, None) for i, c in enumerate(".:-=+*#%"))

    @property
    def dim_ramp(self) -> tuple[Shade, ...]:
        return _GREYS if self.half_blocks else self.ramp

    def text(self, text: str) -> str:
        return spelt_out(printable(text)) if self.ascii else printable(text)

    def styled(self, text: str, colour: str = "ink", bold: bool = False, reverse: bool = False) -> "Text":
        """Text that is never read as markup."""
        from rich.text import Text

        return Text(self.text(text), " ".join(filter(None, ("bold" * bold, "reverse" * reverse, self.colour(colour)))))


def carries_utf8(stream: IO[str]) -> bool:
    """Python writes UTF-8 even in the C locale, so the locale is asked as well as the stream."""
    environment = os.environ
    coerced = environment.get("LANG") in ("C", "POSIX") and sys.flags.utf8_mode and "PYTHONUTF8" not in environment
    encodings = (getattr(stream, "encoding", None) or "utf-8", locale.getencoding())
    limited = environment.get("TERM", "").startswith(("linux", "vt", "dumb"))
    return all(name.lower().replace("-", "") == "utf8" for name in encodings) and not (coerced or limited)


def detect(stream: IO[str], ascii_only: bool = False) -> Look:
    term = os.environ.get("TERM", "")
    if os.environ.get("NO_COLOR") or term.startswith(("dumb", "vt")):
        colours = 0
    elif os.environ.get("COLORTERM", "").lower() in ("truecolor", "24bit") or term.endswith("-direct"):
        colours = TRUECOLOUR
    else:
        colours = (
            256 if any(word in term for word in ("256", "kitty", "alacritty", "ghostty", "foot", "wezterm")) else 16
        )
    light = os.environ.get("COLORFGBG", "").rpartition(";")[2] in ("7", "15")
    return Look(colours, ascii_only or not carries_utf8(stream), not light)
