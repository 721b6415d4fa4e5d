"""The headline for several groups: what was found, in a biologist's words."""

from vesmat.fitting.findings import Findings
from vesmat.fitting.sentences import clear_changes
from vesmat.reporting.numbers import EXCHANGE, MATURATION, UNDECIDED, listed

# A headline names no more groups than this, and counts the rest.
_MOST_NAMED = 3
# What is said of one group, and of several.
_VERDICTS = {
    MATURATION: ("matures", "mature"),
    EXCHANGE: ("exchanges vesicles", "exchange vesicles"),
    UNDECIDED: ("is undecided", "are undecided"),
    "unfinished": ("is unfinished", "are unfinished"),
}
_COMMON_NOUNS = ("mutant", "control", "wild type", "wild-type", "knockout", "knockdown")


def _named(group: str | None) -> str:
    return f"the {group}" if group in _COMMON_NOUNS else str(group)


def _verdicts(fit: Findings) -> str:
    names: dict[str, list[str]] = {}
    for group in fit:
        names.setdefault(group.verdict if group.finished else "unfinished", []).append(_named(group.group))
    if len(names) == 1:
        return f"{'Both' if len(fit) == 2 else f'All {len(fit)} groups'} {_VERDICTS[next(iter(names))][1]}."
    text = "; ".join(
        f"{listed(own) if len(own) <= _MOST_NAMED else f'{len(own)} groups'} {_VERDICTS[verdict][len(own) > 1]}"
        for verdict, own in names.items()
    )
    # A strain's name keeps its case.
    return f"T{text[1:]}." if text.startswith("the ") else f"{text}."


def headline_of_groups(fit: Findings) -> str:
    """Such as "Both mature. In the mutant, budding is 4 times slower than in the wild type." """
    if not fit.differences:
        return _verdicts(fit)
    reference = _named(fit.differences[0].reference)
    changed = {_named(each.group): found for each in fit.differences if (found := clear_changes(each, False))}
    if not changed:
        return f"{_verdicts(fit)} No clear difference from {reference} was found."
    if len(changed) >= _MOST_NAMED:
        return f"{_verdicts(fit)} {len(changed)} groups clearly differ from {reference}."
    findings = (f"In {name}, {listed(found)} than in {reference}." for name, found in changed.items())
    return " ".join([_verdicts(fit), *findings])
