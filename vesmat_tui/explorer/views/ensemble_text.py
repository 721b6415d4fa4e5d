"""The text under the Ensemble view's plot that is about cargo, or about the pinned model."""

from collections.abc import Iterator, Sequence

from rich.text import Text

from vesmat.charts.spec import Colour
from vesmat.kinds.comparison import Row, comparison_rows
from vesmat.model import Model
from vesmat.model.parameters import STEADY
from vesmat.questions.cargo import Cargo
from vesmat.questions.comparison import differing_parameters
from vesmat.words import METHODS
from vesmat_tui.explorer.canvas import first_that_fits, one_line
from vesmat_tui.plots.clipping import elided
from vesmat_tui.plots.look import Look

_HEADER = Row("", "pinned", "now", "change")
_COLUMN_COLOURS: tuple[Colour, ...] = ("muted", "pink", "ink", "ink")
# η, τ, the size, the ratio and the two stays.
_ANSWER_ROWS = 6
_LONGEST_VALUE = 40
_LONGEST_SQUEEZED_VALUE = 14


def cargo_lines(look: Look, cargo: Cargo, width: int) -> Iterator[Text]:
    """The two stays, and their ratio."""
    style = look.styled
    small_stay, large_stay, ratio = cargo.amounts
    small = style(small_stay.in_words(), "blue", bold=True)
    large = style(large_stay.in_words(), "orange", bold=True)
    yield first_that_fits(
        width,
        Text.assemble("Mean stay: ", small, " for cargo that enters vesicles, ", large, " for cargo too large to"),
        Text.assemble("Mean stay: small ", small, ", large ", large),
        Text.assemble("small ", small, ", large ", large),
    )
    verdict = style(
        f"Large stays {ratio.in_words(3)} times as long" if cargo.status == "ok" else "Their ratio is unknown"
    )
    method = f"  {METHODS[cargo.method]}"
    with_note = style(f"{method}; {cargo.note}" if cargo.note else method, "muted")
    yield first_that_fits(width, verdict + with_note, verdict + style(method, "muted"), verdict)


def comparison_height(pinned: Model, current: Model) -> int:
    """The lines that the comparison will take. This is known before its numbers are, so the plot can stay still."""
    parameters = differing_parameters(pinned, current).keys() - set(STEADY)
    return 1 + len(parameters) + _ANSWER_ROWS


def _within_height(rows: list[Row], height: int) -> tuple[list[Row], str]:
    """Leave out the parameters for which there is no room, and return a line that names them."""
    if 1 + len(rows) <= height:
        return rows, ""
    parameters = rows[:-_ANSWER_ROWS]
    kept = max(height - _ANSWER_ROWS - 2, 0)  # The header and the line of names take one each.
    names = ", ".join(row.label for row in parameters[kept:])
    return parameters[:kept] + rows[-_ANSWER_ROWS:], f"Also changed: {names}" if names else ""


def _squeezed(row: Row) -> Row:
    label, *values = row
    return Row(label.replace(" cargo's", ""), *(text.replace(" ± ", "±").replace("× ", "×") for text in values))


def _table(look: Look, rows: Sequence[Sequence[str]], longest_value: int, gap: int) -> list[Text]:
    def fitted(text: str) -> str:
        is_formula = any(sign in text for sign in "*/(") or "phi" in text
        return elided(text, longest_value, look) if is_formula and "10^" not in text else look.text(text)

    cells = [[look.text(label), *map(fitted, values)] for label, *values in rows]
    widths = [max(map(len, column)) + gap for column in zip(*cells, strict=True)]
    lines = []
    for index, row in enumerate(cells):
        columns = zip(row, widths, _COLUMN_COLOURS, strict=False)
        line = one_line(*(look.styled(text.ljust(width), colour, bold=index == 0) for text, width, colour in columns))
        line.rstrip()
        lines.append(line)
    return lines


def comparison_lines(look: Look, pinned: Cargo, current: Cargo, width: int, height: int) -> Iterator[Text]:
    """The two models in two columns, with the change. A narrow table is squeezed, and at last loses the change."""
    rows, left_out = _within_height(comparison_rows(pinned, current), height)
    rows = [_HEADER, *rows]
    brief_rows, _ = _within_height(comparison_rows(pinned, current, error_digits=1), height)
    squeezed = [_HEADER, *map(_squeezed, brief_rows)]
    without_change = [("z: change", _HEADER.pinned, _HEADER.current), *(row[:-1] for row in squeezed[1:])]
    tables = [
        _table(look, rows, _LONGEST_VALUE, gap=3),
        _table(look, squeezed, _LONGEST_SQUEEZED_VALUE, gap=2),
        _table(look, squeezed, _LONGEST_SQUEEZED_VALUE, gap=1),
        _table(look, without_change, _LONGEST_SQUEEZED_VALUE, gap=1),
    ]
    yield from next((table for table in tables if all(line.cell_len <= width for line in table)), tables[-1])
    if left_out:
        yield first_that_fits(width, look.styled(left_out, "muted"))
