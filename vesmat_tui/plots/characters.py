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
    if character in _ONE_CELL:
        return _ONE_CELL[character]
    if "─" <= character <= "╿":
        return "-" if character in "─━╌┄╴╶╸╺═" else "|" if character in "│┃║╎" else "+"
    plain = unicodedata.normalize("NFKD", character)[0]
    return plain if plain.isascii() else "?"


def spelt_out(text: str) -> str:
    """ASCII for reading, with symbols spelt out."""
    return text if text.isascii() else "".join(c if c.isascii() else _SPELT.get(c) or _one_cell(c) for c in text)


def cell_for_cell(text: str) -> str:
    """ASCII that fills the same cells, for what has already been laid out."""
    from rich.cells import cell_len

    return text if text.isascii() else "".join(c if c.isascii() else _one_cell(c) * cell_len(c) for c in text)


def printable(text: str) -> str:
    """Without the control characters by which a label could take over the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _spell_on_error(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return spelt_out(error.object[error.start : error.end]), error.end


SPELL_ON_ERROR = "vesmat-spell"
"""An `errors` setting for an ASCII stream."""
codecs.register_error(SPELL_ON_ERROR, _spell_on_error)
