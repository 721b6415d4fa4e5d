"""An answer in words, as data. The commands, the explorer, `str` and a notebook each draw it in their own way."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Line(NamedTuple):
    text: str
    colour: str = "ink"
    bold: bool = False

    def as_text(self) -> str:
        return self.text

    def as_html(self) -> str:
        style = "font-weight: bold" if self.bold else "opacity: 0.7" if self.colour == "muted" else ""
        return f'<p style="{style}">{html.escape(self.text)}</p>'


class Columns(NamedTuple):
    """Rows of text in aligned columns, with a colour for each column."""

    rows: Sequence[Sequence[str]]
    colours: Sequence[str] = ("blue", "ink", "muted")
    wrapping: Sequence[int] = ()
    """The columns that wrap on a narrow screen. By default only the last does."""

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in self.rows)

    def as_html(self) -> str:
        cells = (["<td style='text-align: left'>" + html.escape(cell) + "</td>" for cell in row] for row in self.rows)
        return f"<table>{''.join('<tr>' + ''.join(row) + '</tr>' for row in cells)}</table>"


Block = Line | Columns


@dataclass(frozen=True)
class Report:
    """The parts are shown in the order of the fields, so that the answer comes first."""

    headline: str
    numbers: Sequence[Block] = ()
    warnings: Sequence[str] = ()
    """What could change the numbers. Empty ones are left out, here and below."""
    method: Sequence[str] = ()
    details: Sequence[Block] = ()
    """What is shown only if it is asked for."""
    with_data: str = ""
    """What a reader of the data alone should know besides the warnings, such as the seed."""

    def _warning_lines(self) -> list[Block]:
        return [Line(text, "orange") for text in self.warnings if text]

    def blocks(self, verbose: bool = False) -> list[Block]:
        method = [Line(text, "muted") for text in self.method if text]
        details = self.details if verbose else ()
        return [Line(self.headline, bold=True), *self.numbers, *self._warning_lines(), *method, *details]

    def blocks_beside_data(self) -> list[Block]:
        return [Line(self.with_data, "muted")] * bool(self.with_data) + self._warning_lines()
