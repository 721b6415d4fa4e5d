"""Widgets that send the terminal only the cells that changed."""

import itertools
from collections.abc import Callable, Iterable

from rich.segment import Segment
from rich.text import Text
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from vesmat_tui.plots.clipping import whole

Line = list[Segment]
_BYTES_PER_STYLE = 44


def _shared_start(old: Iterable[Segment], new: Iterable[Segment], direction: int) -> int:
    cells = 0
    for before, after in zip(old, new, strict=False):
        if before != after:
            alike = before.style == after.style and before.cell_length == len(before.text)
            pairs = zip(before.text[::direction], after.text[::direction], strict=False)
            return cells + alike * sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
        cells += before.cell_length
    return cells


class Surface(Widget):
    ALLOW_SELECT = False

    def __init__(self, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes)
        self._strips: list[Strip] = []

    def paint(self, lines: list[Line]) -> int:
        """Show lines. Returns about how many bytes that sends."""
        width, height = self.size
        lines = lines[:height] + [[]] * (height - len(lines))
        old, self._strips = self._strips, [Strip(line).adjust_cell_length(width) for line in lines]
        resized = len(old) != height or (old and old[0].cell_length != width)
        regions, sent = [], 0
        for row, strip in enumerate(self._strips):
            start = 0 if resized else _shared_start(old[row], strip, 1)
            if start < width:
                end = (
                    width if resized else max(width - _shared_start(reversed(old[row]), reversed(strip), -1), start + 1)
                )
                regions.append(Region(start, row, end - start, 1))
                changed = strip.crop(start, end)
                sent += len(changed.text.encode()) + _BYTES_PER_STYLE * (len(changed) + 1)
        if regions:
            self.refresh(*regions)
        return sent

    def render_line(self, y: int) -> Strip:
        strip = self._strips[y] if y < len(self._strips) else Strip([])
        return strip.adjust_cell_length(self.size.width).apply_style(self.rich_style)

    def wrapped(self, texts: Iterable[Text]) -> list[Line]:
        console, width = self.app.console, max(self.size.width, 1)
        return [
            list(line.render(console))
            for text in texts
            for line in ([shortened(text, width)] if text.no_wrap else Text.assemble(text).wrap(console, width))
        ]


def shortened(text: Text, width: int) -> Text:
    """What fits of a line, with no number cut short."""
    return one_line(text[: len(whole(text.plain, width))] if text.cell_len > width else text)


def one_line(*parts: Text | str) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="crop")


def fitting(width: int, *choices: Text) -> Text:
    """The first of several wordings that fits, else the start of the last."""
    return shortened(next((text for text in choices if text.cell_len <= width), choices[-1]), width)


def ends(left: Text, right: Text, width: int) -> Text:
    """Two texts at the two ends of a line. The left one gives way."""
    left = shortened(left, max(width - right.cell_len - 1, 0))
    return one_line(left, " " * max(width - left.cell_len - right.cell_len, 0), right)


class Words(Surface):
    """Text that `source` makes to fit a width and a height."""

    def __init__(
        self, source: Callable[[int, int], Iterable[Text]], id: str | None = None, classes: str | None = None
    ) -> None:
        super().__init__(id, classes)
        self._source = source

    def update(self) -> None:
        if self.size.area:
            self.paint(self.wrapped(self._source(*self.size)))

    def on_resize(self) -> None:
        self.update()

    def on_show(self) -> None:
        self.update()
