"""The summary of a fit: first whether the model describes the data, and last the verdict."""

from vesmat.questions.fitting.findings import Fit, GroupFit
from vesmat.words import number
from vesmat_tui import fit_words as words
from vesmat_tui.cli.screen import Screen


def _named(group: GroupFit, text: str) -> str:
    return text if group.group is None else f"{group.group}: {text}"


def _notes(fit: Fit, screen: Screen) -> None:
    """Each is said once, with the groups that it is about unless that is all of them."""
    about: dict[str, list[str]] = {}
    for group in fit:
        for note in group.notes:
            about.setdefault(note, []).append(str(group.group))
    faults = {group.notes[0] for group in fit if not group.adequate and group.notes}
    if all(group.adequate for group in fit):
        chance = f"p {'≥' if len(fit) > 1 else '='} {number(min(group.p_value for group in fit), 2)}"
        screen.say(f"The model describes these data: films simulated from it look alike ({chance}).")
    for note in sorted(about, key=lambda note: note not in faults):
        whose = f"{', '.join(about[note])}: " * (len(about[note]) < len(fit))
        screen.say(whose + note, "red" if note in faults else "orange", bold=note in faults)
    for note in fit.notes:
        screen.say(note, "orange")


def _one(fit: Fit, group: GroupFit, screen: Screen) -> None:
    screen.say(_named(group, words.read_in_words(group)) + f". {words.assumed_in_words(fit)}", "muted")
    if group.adequate:
        screen.say(words.law_in_words(group, "fusion" in fit.assumed))
        screen.table(list(words.estimate_rows(group, fit.time_unit)), ("blue", "ink", "muted"))
    screen.say(words.verdict_in_words(group), words.VERDICT_COLOURS[group.verdict], bold=True)


def _several(fit: Fit, screen: Screen) -> None:
    screen.say(words.assumed_in_words(fit), "muted")
    for group in fit:
        known = [row for row in words.estimate_rows(group, fit.time_unit)[:-2] if not row[2].startswith("not learnt")]
        rates = ", ".join(f"{symbol} {value}" for symbol, value, _ in known) if group.adequate else ""
        screen.say(_named(group, words.read_in_words(group)) + f". {rates}" * bool(rates), "muted")
    for difference in fit.differences:
        screen.say(words.difference_in_words(difference))
    rows = [("", "η", "τ", "fusion", "verdict")]
    for group in fit:
        found = (*(words.said(group, name, fit.time_unit) for name in ("eta", "tau")), group.fusion)
        verdict = group.verdict.split()[-1] if group.adequate else "too few" if group.adequate is None else "misfit"
        rows.append((str(group.group)[:24], *(found if group.adequate else ("–",) * 3), verdict))  # type: ignore[arg-type]
    screen.table(list(rows), ("blue", "ink", "ink", "muted", "ink"), indent=0)


def report_fit(fit: Fit, screen: Screen, brief: bool) -> None:
    _notes(fit, screen)
    screen.say(words.columns_in_words(fit) + " Intervals are 95 %." * (not brief), "muted")
    if len(fit) > 1 and not brief:
        _several(fit, screen)
    elif not brief:
        _one(fit, fit[0], screen)
