"""Text that is safe for a screen, and ASCII stand-ins for the characters that we use."""

import codecs
import functools
import unicodedata

# fmt: off
_SPELT = {
    "η": "eta", "τ": "tau", "α": "alpha", "β": "beta", "φ": "phi", "ρ": "rho", "κ": "kappa", "λ": "lambda",
    "≥": ">=", "≤": "<=", "±": "+/-", "…": "...", "∞": "inf",
}
_ONE_CELL = {
    "η": "n", "τ": "t", "α": "a", "β": "b", "φ": "f", "≥": ">", "≤": "<", "±": "+", "…": ".", "→": ">", "←": "<",
    "↑": "^", "↓": "v", "≈": "~", "⟨": "<", "⟩": ">", "−": "-", "–": "-", "—": "-", "×": "x", "·": ".", "•": "*",
    "’": "'", "‘": "'", "“": '"', "”": '"', "‹": "<", "›": ">", "▸": ">", "▶": ">", "◀": "<",
    "●": "o", "○": "O", "★": "*",
    "◆": "@", "◇": "?", "↖": "\\", "↘": "\\", "↗": "/", "↙": "/",
    "▲": "^", "╋": "X", "╱": "/", "█": "#", "░": ".", "▒": "+", "▓": "#", "▏": "|", "▎": "|", "▌": "|",
    "▊": "|", "▔": "-", "▁": "_", "▂": "_", "▃": ".", "▄": "o", "▅": "o", "▆": "#", "▇": "#", "▀": '"', "▐": "|",
}
# fmt: on


@functools.lru_cache(4096)
def _one_cell(character: str) -> str:
    """The one ASCII character that is most like a character that is not ASCII."""
    if character in _ONE_CELL:
        return _ONE_CELL[character]
    if character in "─━╌┄╴╶╸╺═":
        return "-"
    if character in "│┃║╎":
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
    from rich.cells import cell_len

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
