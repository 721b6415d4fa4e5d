"""A fit's report as lines of text. Several groups get a table with a column for each, in place of a row."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

from rich.text import Text

from vesmat.fitting import sentences as words
from vesmat.fitting.answer import Fit
from vesmat.fitting.findings import GroupFit
from vesmat.reporting.numbers import VERDICT_COLOURS
from vesmat.reporting.report import Columns
from vesmat_tui.explorer.canvas import block_lines, table_lines
from vesmat_tui.plots.boxes import COLUMN_GAP
from vesmat_tui.plots.look import Look, elided

_LONGEST_NAME = 24
_NOT_LEARNT = "*"


def _estimate(group: GroupFit, name: str, look: Look) -> Text:
    estimate = words.estimate_of(group, name)
    if not group.adequate:
        return look.styled("–", "muted")
    text = words.said(group, name, None)
    if estimate and estimate.prior_only:
        return look.styled(text + _NOT_LEARNT, "muted")
    return look.styled(text, bold=name == "eta")


def _column(group: GroupFit, names: list[str], is_selected: bool, look: Look) -> list[Text]:
    name, fusion = (elided(text, _LONGEST_NAME, look) for text in (str(group.group), group.fusion))
    return [
        Text() + look.styled(name, "orange" if is_selected else "ink", bold=True, reverse=is_selected),
        look.styled(words.short_verdict(group), VERDICT_COLOURS.get(group.verdict, "ink")),
        *(_estimate(group, quantity, look) for quantity in names),
        look.styled(fusion if group.adequate else "–"),
        look.styled(words.measured_mean(group)),
    ]


def _side_by_side(fit: Fit, selected: int, width: int, look: Look) -> Iterator[Text]:
    """As many groups as fit, up to the selected one or beyond. The first stays if it can, as the reference."""
    names = [*words.QUANTITIES, *dict.fromkeys(name for group in fit for name in group.traits)]
    symbols = (words.symbol_with_unit(name, fit.time_unit) for name in names)
    labels = [look.styled(label, "blue") for label in ("", "verdict", *symbols, "fusion", "measured τ")]
    columns = [_column(group, names, index == selected, look) for index, group in enumerate(fit)]
    room = width - max(map(len, labels))
    shown: list[int] = []
    for index in sorted(range(len(fit)), key=lambda index: (index != selected, index > 0, abs(index - selected))):
        needed = COLUMN_GAP + max(cell.cell_len for cell in columns[index])
        if needed <= room or not shown:
            shown.append(index)
            room -= needed
    yield from table_lines(zip(labels, *(columns[index] for index in sorted(shown)), strict=True), width)
    has_unlearnt = any(cell.plain.endswith(_NOT_LEARNT) for column in columns for cell in column[1:])
    yield look.styled("Intervals are 95 %." + f" {_NOT_LEARNT} means not learnt from the data." * has_unlearnt, "muted")
    if len(shown) < len(fit):
        yield look.styled(f"{len(shown)} of {len(fit)} groups are shown: ← and → lead to the others.", "muted")


def _lines(
    fit: Fit, selected: int, width: int, look: Look, reworded: Callable[[str], str], verbose: bool
) -> Iterator[Text]:
    groups = [replace(group, notes=list(map(reworded, group.notes))) for group in fit]
    own = replace(fit, fits=groups, notes=list(map(reworded, fit.notes))).report()
    _, first, *blocks = own.blocks(verbose)
    yield look.styled(own.headline, VERDICT_COLOURS.get(fit[0].verdict, "ink") if len(fit) == 1 else "ink", bold=True)
    yield Text()
    is_table_of_groups = len(fit) > 1 and isinstance(first, Columns)
    yield from _side_by_side(fit, selected, width, look) if is_table_of_groups else block_lines(look, [first], width)
    yield Text()
    yield from block_lines(look, blocks, width)
    if own.warnings != fit.report().warnings:
        yield look.styled("The names in quotes are rows of the form that l opens.", "muted")


@lru_cache(2)  # Each key asks for the lines several times, and Rich takes milliseconds over a table.
def report_lines(
    fit: Fit, selected: int, width: int, look: Look, reworded: Callable[[str], str], verbose: bool = False
) -> list[Text]:
    """The notes, which may name flags, go through `reworded`."""
    return list(_lines(fit, selected, width, look, reworded, verbose))
