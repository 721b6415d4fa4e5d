"""A fit as lines of text: a table of the estimates, with a column for each group, and the notes under it."""

from collections.abc import Callable, Iterator

from rich.text import Text

from vesmat.fitting import sentences as words
from vesmat.fitting.answer import Fit
from vesmat.fitting.findings import GroupFit
from vesmat.reporting.numbers import number
from vesmat_tui.explorer.canvas import one_line
from vesmat_tui.plots.look import Look

_GAP = 3
_LONGEST_NAME = 24
_NOT_LEARNT = "*"

Column = list[Text]


def _names(fit: Fit) -> list[str]:
    """The quantities, and the traits that were fitted in any group."""
    return [*words.QUANTITIES, *dict.fromkeys(name for group in fit for name in group.traits)]


def _is_not_learnt(group: GroupFit, name: str) -> bool:
    estimate = words.estimate_of(group, name)
    return bool(group.adequate and estimate and estimate.prior_only)


def _labels(fit: Fit, look: Look) -> Column:
    names = [words.symbol_with_unit(name, fit.time_unit) for name in _names(fit)]
    if len(fit) > 1:
        names += ["fusion", "verdict", "imaging", "used"]
    return [Text(), *(look.styled(name, "blue") for name in names)]


def _estimate(group: GroupFit, name: str, look: Look) -> Text:
    if not group.adequate:
        return look.styled("–", "muted")
    text = words.said(group, name, None)
    if _is_not_learnt(group, name):
        return look.styled(f"{text}{_NOT_LEARNT}", "muted")
    return look.styled(text, bold=name == "eta")


def _group_column(group: GroupFit, names: list[str], is_selected: bool, look: Look) -> Column:
    name = look.styled(str(group.group), "orange" if is_selected else "ink", bold=True, reverse=is_selected)
    name.truncate(_LONGEST_NAME, overflow="ellipsis")
    fusion = look.styled(group.fusion if group.adequate else "–")
    fusion.truncate(_LONGEST_NAME, overflow="ellipsis")
    return [
        name,
        *(_estimate(group, quantity, look) for quantity in names),
        fusion,
        look.styled(words.short_verdict(group), words.VERDICT_COLOURS[group.verdict]),
        look.styled(", ".join(group.habits).replace("_a", " A").replace("_b", " B") or "–"),
        look.styled(f"{group.read.used:,} of {group.read.n:,} {group.read.kind}", "muted"),
    ]


def _width(column: Column) -> int:
    return max(cell.cell_len for cell in column) + _GAP


def _joined(columns: list[Column]) -> list[Text]:
    lines = []
    for row in zip(*columns, strict=True):
        line = one_line()
        for cell, column in zip(row, columns, strict=True):
            line.append_text(cell)
            line.append(" " * (_width(column) - cell.cell_len))
        line.rstrip()
        lines.append(line)
    return lines


def _table_of_one(fit: Fit, width: int, look: Look) -> Iterator[Text]:
    labels = _labels(fit, look)
    estimates = [look.styled("estimate (95 % interval)", "muted")]
    estimates += [_estimate(fit[0], name, look) for name in _names(fit)]
    meanings = [Text(), *(look.styled(words.meaning(fit[0], name), "muted") for name in _names(fit))]
    columns = [labels, estimates, meanings]
    if sum(map(_width, columns)) - _GAP > width:
        columns.pop()
    yield from _joined(columns)


def _table_of_groups(fit: Fit, selected: int, width: int, look: Look) -> Iterator[Text]:
    """As many groups as fit, up to the selected one or beyond. The first stays if it can, as the reference."""
    labels = _labels(fit, look)
    columns = [_group_column(group, _names(fit), index == selected, look) for index, group in enumerate(fit)]
    room = width - _width(labels) + _GAP
    shown = [selected]
    nearest_first = sorted(range(len(fit)), key=lambda index: (index > 0, abs(index - selected)))
    for index in nearest_first:
        if index not in shown and sum(_width(columns[each]) for each in [*shown, index]) <= room:
            shown.append(index)
    yield from _joined([labels, *(columns[index] for index in sorted(shown))])
    remark = "Intervals are 95 %."
    if len(shown) < len(fit):
        remark += f" {len(shown)} of {len(fit)} groups are shown: ← and → lead to the others."
    yield look.styled(remark, "muted")


def _notes(fit: Fit, group: GroupFit, look: Look, reworded: Callable[[str], str]) -> Iterator[Text]:
    """What the fit found about one group besides its estimates, which includes the habits of its imaging."""
    name = f"{group.group}: " if len(fit) > 1 else ""
    for note in group.notes:
        yield look.styled(f"{name}{reworded(note)}", "ink" if group.adequate and group.settled else "orange")
    if group.adequate:
        yield look.styled(name + words.law_in_words(group, fit))
        likeness = f"Films simulated from the fit look like the measured one (p = {number(group.p_value, 2)})."
        yield look.styled(likeness, "muted")
    yield look.styled(f"{name}{words.read_in_words(group)}.", "muted")
    for note in fit.notes:
        yield look.styled(reworded(note), "orange")
    if any(reworded(note) != note for note in (*group.notes, *fit.notes)):
        yield look.styled("The names in quotes are rows of the form that l opens.", "muted")
    yield look.styled(words.assumed_in_words(fit), "muted")


def report_lines(
    fit: Fit, source: str, selected: int, width: int, look: Look, reworded: Callable[[str], str]
) -> Iterator[Text]:
    """The whole report. The notes are those of the group with the index `selected`, and go through `reworded`."""
    chosen = fit[selected]
    name = f"{chosen.group}: " * (len(fit) > 1)
    yield look.styled(name + words.verdict_in_words(chosen), words.VERDICT_COLOURS[chosen.verdict], bold=True)
    if chosen.adequate:
        eta = look.styled(f"η is {words.said(chosen, 'eta', None)}. ", bold=True)
        yield eta + look.styled(words.traits_in_words(chosen))
    yield Text()
    if len(fit) > 1:
        yield from _table_of_groups(fit, selected, width, look)
    elif fit[0].adequate:
        yield from _table_of_one(fit, width, look)
    if any(_is_not_learnt(group, name) for group in fit for name in _names(fit)):
        yield look.styled(f"{_NOT_LEARNT} not learnt from the data", "muted")
    if len(fit) > 1:
        yield look.styled(
            f"Measured mean lifetimes: {', '.join(map(words.measured_mean, fit))}. {words.means_in_words(fit)}"
        )
    for difference in fit.differences:
        if selected == 0 or difference.group == chosen.group:
            yield look.styled(words.difference_in_words(difference))
    yield Text()
    yield from _notes(fit, chosen, look, reworded)
    yield look.styled(f"From {source}. {words.columns_in_words(fit)}", "muted")
