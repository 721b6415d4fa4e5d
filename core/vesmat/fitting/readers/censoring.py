"""The column that says which lives were cut off, under its many names and codings.

Such a column marks either the lives that were cut off, as `censored` does, or those that were seen to end, as `event`
does. The heading says which, unless the cells say it themselves, as "alive" and "dead" do. To read it backwards, or not
at all, gives a wrong τ, so whatever is unusual is noted, and whatever is doubtful gets a warning.
"""

import re

import numpy as np

from vesmat.errors import Message, option, quoted
from vesmat.fitting.readers.margins import is_missing
from vesmat.fitting.readers.table import Table
from vesmat.model.fields import squash

# These patterns match the plain words of headings. They are tried in this order.
_HEADINGS = {
    "began_before": re.compile(r"(is)?(left(cens.*|trunc.*)|cens.*(left|start))"),
    "observed": re.compile(
        r"(un|not|non)cens.*|(is|was|has)?(observed|dead|died|matured|ended|completed?|finished|failed)\??|e|d|delta"
        r"|(event|death|failure|maturation|end)(observed|seen|occurred|flag|indicator)|event|death|failure|outcome|fate"
        r"|fustat|.*status"
    ),
    "censored": re.compile(r".*censor.*|r?cens|cnsr|(is|was)?(truncated|incomplete|alive|ongoing|lost.*|cutoff)\??"),
}
_OPPOSITE = {"censored": "observed", "observed": "censored"}
# These headings, and no others, leave no doubt what a 1 means.
_PLAIN_HEADINGS = ("censored", "iscensored", "observed", "eventobserved")

YES = {"1", "true", "yes", "y", "t", "x", "wahr", "vrai", "ja", "oui"}
_NO = {"0", "false", "no", "n", "f", "", "falsch", "faux", "nein", "non"}
_CUT_OFF = {"censored", "rightcensored", "alive", "lost", "ongoing", "incomplete", "truncated", "cutoff"}
_ENDED = {"uncensored", "observed", "event", "dead", "died", "death", "matured", "ended", "complete", "completed"}
# A column with more distinct values than this is no code for how a life ended, whatever its heading.
_MOST_CODES = 6
_KNOWN = YES | _NO | _CUT_OFF | _ENDED


def codes_in(table: Table, column: int) -> np.ndarray:
    labels = table.labels(column)
    codes = {
        text: "" if is_missing(text) else squash(text.lower()) if text[0].isalpha() else text for text in set(labels)
    }
    return np.fromiter(map(codes.get, labels), object)


def _role_by_heading(word: str) -> str | None:
    return next((role for role, pattern in _HEADINGS.items() if pattern.fullmatch(word)), None)


def _marks(codes: set[str], role: str, word: str) -> set[str] | None:
    """The codes that mean yes in a column of this role. None if its codes are not known."""
    marks_ends = role == "observed"
    if marks_ends and codes <= _CUT_OFF | {""}:
        return {""}  # Only the exceptions are written in.
    if codes <= _KNOWN:
        return YES | (_ENDED if marks_ends else _CUT_OFF)
    if codes <= {"", "1", "2"} and (marks_ends or "1" in codes):
        return {"2"} if marks_ends else {"1"}  # This is the coding of R's survival package.
    if word == "cnsr" and all(map(str.isdigit, codes)):
        return codes - {"0"}  # Clinical tables number the reasons for censoring.
    return None


def _say_how_it_was_read(table: Table, column: int, role: str, cut_off: set[str], is_from_r: bool) -> None:
    heading = quoted(table.header[column])
    meant = " or ".join(sorted(code or "a blank" for code in cut_off))
    said = f"Under {heading}, {meant} was taken to mean cut off (censored)."
    if is_from_r:
        table.warnings.append(
            Message("{} That is how R codes it. If it is not yours, write 1 and 0, and give {observed}.", said)
        )
    elif cut_off & _CUT_OFF:
        table.notes.append(said)
    elif _role_by_heading(table.words[column]) == _OPPOSITE[role]:
        doubt = "{} That heading usually means the opposite. If so, give {} in place of {}."
        table.warnings.append(Message(doubt, said, option(_OPPOSITE[role]), option(role)))
    elif cut_off and table.words[column] not in _PLAIN_HEADINGS:
        hint = "{} If it is the other way round, name the column with {}."
        table.notes.append(Message(hint, said, option(_OPPOSITE[role])))


def has_censoring(table: Table) -> bool:
    roles = (_role_by_heading(table.words[column]) for column in table.without_role())
    return any(role in _OPPOSITE for role in (*table.roles, *roles))


def read_censoring(table: Table, of_spots: bool) -> dict[str, np.ndarray]:
    """Which rows are marked as "began_before", and as either "censored" or "observed", if the table says."""
    given = {table.roles[role]: role for role in _OPPOSITE if table.has(role)}
    others = {column: _role_by_heading(table.words[column]) for column in table.without_role()}
    # A tracker's table has many columns of 0 and 1, so only one with such a heading is looked at.
    candidates = [column for column, role in others.items() if role or not of_spots]
    candidates.sort(key=lambda column: table.words[column] not in _PLAIN_HEADINGS)
    found: dict[str, np.ndarray] = {}
    cut_off = None
    unused = []
    for column in [*given, *candidates]:
        codes = codes_in(table, column)
        distinct = set(codes)
        word = table.words[column]
        role = given.get(column) or others[column] or ("observed" if "censored" in distinct else "")
        marks = _marks(distinct, role, word) if role else None
        is_sure = column in given or word in _PLAIN_HEADINGS
        if marks is None and is_sure:
            table.refuse(~np.isin(codes, list(_KNOWN)), column, "is neither yes nor no: write 1 or 0.")
        # A status that is 0 throughout, or the same for every spot, more likely means something else.
        is_idle = role == "observed" and not is_sure and (distinct <= _NO or (of_spots and len(distinct) == 1))
        if distinct == {""} and role != "censored":
            continue
        if marks is None or is_idle:
            if (role and len(distinct) <= _MOST_CODES) or (
                distinct <= YES | _NO and distinct & YES and distinct & _NO and "number" not in word
            ):
                unused.append(column)
            continue
        marked = np.isin(codes, list(marks))
        is_cut_off = marked ^ (role == "observed")
        if role == "began_before":
            found[role] = marked
            table.take(role, column)
        elif cut_off is None:
            found[role], cut_off = marked, is_cut_off
            table.take(role, column)
            _say_how_it_was_read(table, column, role, set(codes[cut_off]), "2" in distinct and word != "cnsr")
        elif np.any(cut_off != is_cut_off):
            doubt = (
                "{} was not used, and it and the column that was disagree on which lives were cut off. {} chooses it."
            )
            table.warnings.append(Message(doubt, quoted(table.header[column]), option(role)))
    if cut_off is None:
        doubt = (
            "The column {} was not used. If it says which lives were cut off, code it as 1 and 0, and name it with "
            "{censored} (1 is cut off) or {observed} (1 is seen to end)."
        )
        table.warnings += [Message(doubt, quoted(table.header[column])) for column in unused if table.header[column]]
    return found
