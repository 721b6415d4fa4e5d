"""Take a picture of each view of the real app, and a recording: python screenshots/make.py [NAME ...]"""

import asyncio
import io
import sys
import time
from itertools import pairwise
from pathlib import Path
from xml.sax.saxutils import escape

import resvg_py
from PIL import Image
from rich.segment import Segment
from textual.strip import Strip

FOLDER = Path(__file__).resolve().parent
sys.path.insert(0, str(FOLDER.parent / "tests"))

from driving import curves_drawn, explorer, pick, play_to, press, screen_strips, screen_text, settled  # noqa: E402
from vesmat import preset  # noqa: E402
from vesmat_tui.plots.look import Look  # noqa: E402

SIZE = (140, 40)  # In a smaller map, the model shares a row with a contour that it is not on.
SSH_SIZE = (80, 24)
FIT_SIZE = (161, 46)  # Its report leaves room for the plots only in a taller window.
FRAME_SECONDS = 0.5
HOLD_SECONDS = 1.5
WIDTH, HEIGHT = 10, 20
# The model to start from, the one to pin first, and the keys to press.
SCENES = {
    "trace": ("fig3a-vesicular", None, "1"),
    "ensemble": ("fig3b-middle", None, "2+"),
    "compare": ("fig3b-middle", "fig2b-middle", "2g"),
    "map": ("fig3b-middle", "fig2b-middle", "3"),
    "portrait": ("fig3b-middle", None, "4"),
    "cell": ("fig2a-vesicular", None, ["Drug: block budding"]),
    "why": ("fig3b-middle", "fig2a-vesicular", ["7", "down"]),
    "fit": ("fig3b-middle", None, ["o", *str(FOLDER.parent / "examples/simulated-film.csv"), "enter"]),
    "law": ("fig3b-middle", None, [*["down"] * 5, "enter", *["down"] * 3, "enter", "down"]),
    "ssh": ("fig2a-vesicular", None, "1"),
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


def picture(strips: list[Strip]) -> bytes:
    """The screen as a PNG."""
    cells = []
    columns = strips[0].cell_length
    rows = len(strips)
    for row, strip in enumerate(strips):
        characters = ((character, segment) for segment in strip for character in segment.text)
        cells += [cell(column * WIDTH, row * HEIGHT, *pair) for column, pair in enumerate(characters)]
    size = f'width="{columns * WIDTH}" height="{rows * HEIGHT}" font-family="DejaVu Sans Mono" font-size="16.6"'
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{"".join(cells)}</svg>'
    return bytes(resvg_py.svg_to_bytes(svg_string=svg))


async def take(name: str, model: str, pinned: str | None, keys: str) -> None:
    size = {"ssh": SSH_SIZE, "fit": FIT_SIZE}.get(name, SIZE)
    look = Look(256) if name == "ssh" else Look()
    app = explorer(preset(model), look)
    app.playback.paused = True
    app.session.pinned = pinned and preset(pinned)
    async with app.run_test(size=size) as pilot:
        await play_to(pilot, 1e9)
        await curves_drawn(pilot)
        # Escape clears the last message, but it would also close the law editor.
        for key in keys if name == "law" else [*keys, "escape"]:
            await press(pilot, key)
            await settled(pilot)
        await settled(pilot)
        await curves_drawn(pilot)
        (FOLDER / f"{name}.png").write_bytes(picture(screen_strips(app)))


async def record() -> None:
    """The map following α up and down again. Each frame is held for as long as the app showed it."""
    app = explorer(preset("fig3b-middle"))
    frames = []
    times = []
    app.playback.paused = True

    async def film(seconds: float) -> None:
        frames.append(screen_strips(app))
        times.append(time.monotonic())
        await asyncio.sleep(seconds)

    async with app.run_test(size=SIZE) as pilot:
        await press(pilot, "3", "tab")
        await pick(pilot, "alpha")
        await settled(pilot)
        await curves_drawn(pilot)
        await film(HOLD_SECONDS)
        for alpha in ("3", "10", "50", "0"):
            await press(pilot, "enter", *alpha, "enter")
            await film(FRAME_SECONDS)
            while not any(done in screen_text(app) for done in ("η to ±", "all exact")):
                await film(FRAME_SECONDS)
            await film(HOLD_SECONDS)
    images = [Image.open(io.BytesIO(picture(strips))).convert("RGB") for strips in frames]
    durations = [round(1000 * (end - start)) for start, end in pairwise([*times, times[-1] + FRAME_SECONDS])]
    images[0].save(FOLDER / "map.gif", save_all=True, append_images=images[1:], duration=durations, loop=0)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*SCENES, "recording"]:
        asyncio.run(record() if name == "recording" else take(name, *SCENES[name]))
