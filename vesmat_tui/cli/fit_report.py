"""The summary of a fit: first whether the model describes the data, and last the verdict."""

from vesmat.questions.fitting.findings import Fit, GroupFit
from vesmat.words import number
from vesmat_tui import fit_words as words
from vesmat_tui.cli.screen import Screen

_LONGEST_GROUP_NAME = 24


def _with_group_name(group: GroupFit, text: str) -> str:
    return text if group.group is None else f"{group.group}: {text}"


def _report_notes(fit: Fit, screen: Screen) -> None:
    """Say each note once, with the groups that it is about unless that is all of them."""
    if all(group.adequate for group in fit):
        relation = "≥" if len(fit) > 1 else "="
        p_value = number(min(group.p_value for group in fit), 2)
        screen.say(f"The model describes these data: films simulated from it look alike (p {relation} {p_value}).")
    groups_by_note: dict[str, list[str]] = {}
    for group in fit:
        for note in group.notes:
            groups_by_note.setdefault(note, []).append(str(group.group))
    # The first note of a group without a verdict says why it has none. Those notes come first, and in red.
    reasons = {group.notes[0] for group in fit if not group.adequate and group.notes}
    for note in sorted(groups_by_note, key=lambda note: note not in reasons):
        groups = groups_by_note[note]
        text = f"{', '.join(groups)}: {note}" if len(groups) < len(fit) else note
        if note in reasons:
            screen.say(text, "red", bold=True)
        else:
            screen.say(text, "orange")
    for note in fit.notes:
        screen.say(note, "orange")


def _report_one_group(fit: Fit, group: GroupFit, screen: Screen) -> None:
    screen.say(_with_group_name(group, f"{words.read_in_words(group)}. {words.assumed_in_words(fit)}"), "muted")
    if group.adequate:
        screen.say(words.law_in_words(group, is_assumed="fusion" in fit.assumed))
        screen.table(words.estimate_rows(group, fit.time_unit), ("blue", "ink", "muted"))
    screen.say(words.verdict_in_words(group), words.VERDICT_COLOURS[group.verdict], bold=True)


def _group_line(group: GroupFit, time_unit: str | None) -> str:
    """What was read for a group, and the parameters that its data determine. η and τ are left to the table."""
    text = words.read_in_words(group)
    if group.adequate:
        parameters = [
            f"{quantity.symbol} {words.said(group, name, time_unit)}"
            for name, quantity in words.QUANTITIES.items()
            if name not in ("eta", "tau") and not getattr(group, name).prior_only
        ]
        if parameters:
            text += f". {', '.join(parameters)}"
    return _with_group_name(group, text)


def _group_row(group: GroupFit, time_unit: str | None) -> tuple[str, ...]:
    name = str(group.group)[:_LONGEST_GROUP_NAME]
    if not group.adequate:
        return name, "–", "–", "–", "too few" if group.adequate is None else "misfit"
    short_verdict = group.verdict.split()[-1]
    return name, words.said(group, "eta", time_unit), words.said(group, "tau", time_unit), group.fusion, short_verdict


def _report_several_groups(fit: Fit, screen: Screen) -> None:
    screen.say(words.assumed_in_words(fit), "muted")
    for group in fit:
        screen.say(_group_line(group, fit.time_unit), "muted")
    for difference in fit.differences:
        screen.say(words.difference_in_words(difference))
        changes = words.difference_rows(difference, fit.time_unit)
        screen.table([("", "median difference", "median quotient"), *changes], ("blue", "ink", "muted"))
    heading = ("", "η", "τ", "fusion", "verdict")
    rows = [_group_row(group, fit.time_unit) for group in fit]
    screen.table([heading, *rows], ("blue", "ink", "ink", "muted", "ink"), indent=0)


def report_fit(fit: Fit, screen: Screen, brief: bool) -> None:
    _report_notes(fit, screen)
    if brief:
        screen.say(words.columns_in_words(fit), "muted")
        return
    screen.say(f"{words.columns_in_words(fit)} Intervals are 95 %.", "muted")
    if len(fit) > 1:
        _report_several_groups(fit, screen)
    else:
        _report_one_group(fit, fit[0], screen)
