"""Take a picture of each view of the real app: python screenshots/make.py"""

import asyncio
import sys
from pathlib import Path
from xml.sax.saxutils import escape

import resvg_py
from rich.segment import Segment

FOLDER = Path(__file__).resolve().parent
sys.path.insert(0, str(FOLDER.parent / "tests"))

from driving import explorer, play_to, press, screen_strips, settled  # noqa: E402
from vesmat import preset  # noqa: E402
from vesmat_tui.explorer.app import Explorer  # noqa: E402
from vesmat_tui.plots.look import Look  # noqa: E402

SIZE, SSH_SIZE = (140, 40), (80, 24)
WIDTH, HEIGHT = 10, 20
# The model to start from, the one to pin first, and the keys to press.
SCENES = {
    "trace": ("fig3a-vesicular", None, "1"),
    "ensemble": ("fig3b-middle", None, "2+"),
    "map": ("fig3b-middle", "fig2b-middle", "3"),
    "phase": ("fig3b-middle", None, "4"),
    "infer": ("fig2a-vesicular", None, "5"),
    "ssh": ("fig2a-vesicular", None, "3"),
}
_BRAILLE = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3)]


def cell(x: int, y: int, character: str, segment: Segment) -> str:
    """Blocks and braille are drawn as shapes, as terminals draw them; fonts leave gaps between them."""
    style = segment.style
    ink, paper = (colour.get_truecolor().hex for colour in (style.color or style.bgcolor, style.bgcolor))
    ink, paper = (paper, ink) if style.reverse else (ink, paper)

    def block(top: float, bottom: float, colour: str) -> str:
        place = f'x="{x}" y="{y + top * HEIGHT}" width="{WIDTH}" height="{(bottom - top) * HEIGHT}"'
        return f'<rect {place} fill="{colour}" shape-rendering="crispEdges"/>'

    if character == " ":
        shape = ""
    elif character == "▀":
        shape = block(0, 0.5, ink)
    elif "▁" <= character <= "█":
        shape = block(1 - (ord(character) - ord("▀")) / 8, 1, ink)
    elif "⠀" <= character <= "⣿":
        dots = (place for bit, place in enumerate(_BRAILLE) if ord(character) >> bit & 1)
        shape = "".join(
            f'<circle cx="{x + 2.5 + 5 * i}" cy="{y + 2.5 + 5 * j}" r="1.7" fill="{ink}"/>' for i, j in dots
        )
    else:
        weight = "bold" if style.bold else "normal"
        shape = f'<text x="{x}" y="{y + 15}" fill="{ink}" font-weight="{weight}">{escape(character)}</text>'
    return block(0, 1, paper) + shape


def picture(app: Explorer) -> bytes:
    """The screen as a PNG."""
    cells, (columns, rows) = [], app.size
    for row, strip in enumerate(screen_strips(app)):
        characters = ((character, segment) for segment in strip for character in segment.text)
        cells += [cell(column * WIDTH, row * HEIGHT, *pair) for column, pair in enumerate(characters)]
    size = f'width="{columns * WIDTH}" height="{rows * HEIGHT}" font-family="DejaVu Sans Mono" font-size="16.6"'
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{"".join(cells)}</svg>'
    return bytes(resvg_py.svg_to_bytes(svg_string=svg))


async def take(name: str, model: str, pinned: str | None, keys: str) -> None:
    size, look = (SSH_SIZE, Look(256)) if name == "ssh" else (SIZE, Look())
    app = explorer(preset(model), look)
    app.live.paused, app.session.pinned = True, pinned and preset(pinned)
    async with app.run_test(size=size) as pilot:
        await play_to(pilot, 1e9)
        for key in [*keys, "escape"]:
            await press(pilot, key)
            await settled(pilot)
        (FOLDER / f"{name}.png").write_bytes(picture(app))


if __name__ == "__main__":
    for name in sys.argv[1:] or SCENES:
        asyncio.run(take(name, *SCENES[name]))
