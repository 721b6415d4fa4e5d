"""The column that says which lives were cut off, under its many names and codings.

Such a column marks either the lives that were cut off, as `censored` does, or those that were seen to end, as `event`
does. The heading says which, unless the cells say it themselves, as "alive" and "dead" do. To read it backwards, or not
at all, gives a wrong τ, so whatever is unusual is noted, and whatever is doubtful gets a warning.
"""

import re
from typing import NamedTuple

import numpy as np

from vesmat.errors import Message, option, quoted
from vesmat.fitting.readers.columns import Columns, is_missing
from vesmat.fitting.readers.options import Named
from vesmat.io.cells import label_text
from vesmat.model.fields import squash

# These patterns match the plain words of headings. They are tried in this order.
_BEGAN_BEFORE = re.compile(r"(is)?(left(cens.*|trunc.*)|cens.*(left|start))")
_MARKS_ENDS = re.compile(
    r"(un|not|non)cens.*|(is|was|has)?(observed|dead|died|matured|ended|completed?|finished|failed)\??|e|d|delta|fustat"
    r"|(event|death|failure|maturation|end)(observed|seen|occurred|flag|indicator)|event|death|failure|outcome|fate|.*status"
)
_MARKS_CUTS = re.compile(r".*censor.*|r?cens|cnsr|(is|was)?(truncated|incomplete|alive|ongoing|lost.*|cutoff)\??")
# A tracker measures these, so they are no marks even if they happen to be only 0 and 1.
_MEASURED = re.compile(r"number.*|.*intensity.*|position.*|longestgap|visibility|dummy|generation|[xyz]")
# These headings, and no others, leave no doubt what a 1 means.
_PLAIN_HEADINGS = ("censored", "iscensored", "observed", "eventobserved")

_YES = {"1", "true", "yes", "y", "t", "x", "wahr", "vrai", "ja", "oui"}
_NO = {"0", "false", "no", "n", "f", "", "falsch", "faux", "nein", "non"}
_CUT_OFF = {"censored", "rightcensored", "alive", "lost", "ongoing", "incomplete", "truncated", "cutoff"}
_ENDED = {"uncensored", "observed", "event", "dead", "died", "death", "matured", "ended", "complete", "completed"}
# R's survival package codes a status as 1 for censored and 2 for ended.
_ONE_AND_TWO = {"1", "2"}
# Clinical tables number the reasons for censoring, from 1, in their column CNSR.
_REASONS = set("0123456789")
# A column with more distinct values than this is no code for how a life ended, whatever its heading.
_MOST_CODES = 6


class Censoring(NamedTuple):
    marked: np.ndarray
    """For each row, whether the column marks it."""
    marks_ends: bool
    """Whether a mark means that the life was seen to end. Otherwise it means that it was cut off."""

    @property
    def censored(self) -> np.ndarray:
        return ~self.marked if self.marks_ends else self.marked

    def select(self, which: np.ndarray) -> "Censoring":
        return self._replace(marked=self.marked[which])

    def of_tracks(self, track_of_spot: np.ndarray) -> np.ndarray:
        """Which tracks are censored. A mark on any row, such as only the last, holds for the whole track."""
        return self._replace(marked=np.bincount(track_of_spot, self.marked) > 0).censored


def _code(cell: object) -> str:
    if is_missing(cell):
        return ""
    text = label_text(cell).lower()
    return squash(text) if text[:1].isalpha() else re.sub(r"[.,]0+$", "", text)


def _distinct_codes(columns: Columns, column: int) -> set[str]:
    """The column's codes. The search stops once there are too many."""
    codes = set()
    texts_seen = set()
    for _, cells in columns.rows:
        text = str(cells[column])
        if text not in texts_seen:
            texts_seen.add(text)
            codes.add(_code(cells[column]))
            if len(codes) > _MOST_CODES:
                break
    return codes


def _role_by_heading(word: str) -> str | None:
    if _BEGAN_BEFORE.fullmatch(word):
        return "began_before"
    if _MARKS_ENDS.fullmatch(word):
        return "observed"
    return "censored" if _MARKS_CUTS.fullmatch(word) else None


def _decode(columns: Columns, column: int, role: str) -> Censoring | None:
    """The column read in the sense of its role, or None if its codes are not known."""
    distinct = _distinct_codes(columns, column)
    marks_ends = role == "observed"
    if len(distinct) > _MOST_CODES:
        return None
    if distinct <= _YES | _NO | _CUT_OFF | _ENDED:
        marks = _YES | (_ENDED if marks_ends else _CUT_OFF)
        if marks_ends and distinct <= _CUT_OFF | {""} and distinct != {""}:
            # Only the exceptions are written in.
            marks = {""}
    elif distinct - {""} <= _ONE_AND_TWO and (marks_ends or distinct >= _ONE_AND_TWO):
        marks = {"2"} if marks_ends else {"1"}
    elif columns.word(column) == "cnsr" and distinct <= _REASONS and not marks_ends:
        marks = _REASONS - {"0"}
    else:
        return None
    return Censoring(np.array([_code(cell) in marks for cell in columns.cells(column)]), marks_ends)


def _role_in_use(columns: Columns) -> str | None:
    return next((role for role in ("censored", "observed") if columns.has(role)), None)


def _apply_options(columns: Columns, named: Named) -> None:
    """Let the column that the user named prevail, with a warning if its heading says the opposite."""
    for role, opposite in (("censored", "observed"), ("observed", "censored")):
        if getattr(named, role) is None:
            continue
        columns.roles.pop(opposite, None)
        column = columns.roles[role]
        if _role_by_heading(columns.word(column)) == opposite and _distinct_codes(columns, column) <= _YES | _NO:
            meaning = "was cut off" if role == "censored" else "was seen to end"
            columns.warnings.append(
                Message(
                    "{} takes a 1 under {} to mean that the life {}, but that heading usually means the opposite. If "
                    "so, give {} in its place.",
                    option(role),
                    quoted(columns.heading(role)),
                    meaning,
                    option(opposite),
                )
            )


def assign_censoring(columns: Columns, named: Named, excluded: list[int]) -> None:
    """Give a role to the column that says how lives ended, whatever it is called."""
    _apply_options(columns, named)
    for column in columns.without_role():
        distinct = _distinct_codes(columns, column)
        if column in excluded or len(distinct) > _MOST_CODES or distinct == {""}:
            continue
        role = _role_by_heading(columns.word(column))
        if role is None and "censored" in distinct:
            role = "observed"
        if role is None or columns.has(role) or _decode(columns, column, role) is None:
            continue
        # A status that is 0 throughout, or the same for every spot, more likely means something else.
        has_spots = columns.has("track") and columns.time_role is not None
        is_idle = role == "observed" and (distinct <= _NO or (has_spots and len(distinct) == 1))
        if role == "began_before" or not (_role_in_use(columns) or is_idle):
            columns.roles[role] = column


def _warn_of_unused_columns(columns: Columns, used: Censoring | None) -> None:
    """Ask about every other column that may say which lives were cut off."""
    role_in_use = _role_in_use(columns)
    rivals = [columns.roles["observed"]] if columns.has("censored", "observed") else []
    for column in columns.without_role() + rivals:
        heading = columns.header[column]
        distinct = _distinct_codes(columns, column)
        is_in_use = any(heading in taken.split(", ") for taken in columns.taken.values())
        if is_in_use or len(distinct) > _MOST_CODES or distinct == {""}:
            continue
        role = _role_by_heading(columns.word(column))
        if used is None:
            is_yes_or_no = distinct <= _YES | _NO and distinct & _YES and distinct & _NO
            is_doubtful = role is not None or (is_yes_or_no and not _MEASURED.fullmatch(columns.word(column)))
            if is_doubtful and heading:
                columns.warnings.append(
                    Message(
                        "The column {} was not used. If it says which lives were cut off, code it as 1 and 0, and "
                        "name it with {censored} (1 is cut off) or {observed} (1 is seen to end).",
                        quoted(heading),
                    )
                )
        elif role_in_use and role in ("censored", "observed"):
            other = _decode(columns, column, role)
            if other is not None and not np.array_equal(other.censored, used.censored):
                columns.warnings.append(
                    Message(
                        "{} and {} disagree on which lives were cut off. The second was used; {censored} or {observed} "
                        "chooses.",
                        quoted(heading),
                        quoted(columns.heading(role_in_use)),
                    )
                )


def _say_how_it_was_read(columns: Columns, role: str, censoring: Censoring) -> None:
    column = columns.roles[role]
    codes = {
        _code(cell) or "a blank" for cell, cut in zip(columns.cells(column), censoring.censored, strict=True) if cut
    }
    is_one_and_two = "2" in _distinct_codes(columns, column) and columns.word(column) != "cnsr"
    if not codes or (columns.word(column) in _PLAIN_HEADINGS and not is_one_and_two):
        return
    said = f"Under {quoted(columns.heading(role))}, {' or '.join(sorted(codes))} was taken to mean cut off (censored)."
    if is_one_and_two:
        columns.warnings.append(
            Message("{} That is how R codes it. If it is not yours, write 1 and 0, and give {observed}.", said)
        )
    elif codes & _CUT_OFF:
        columns.notes.append(said)
    else:
        opposite = "censored" if role == "observed" else "observed"
        columns.notes.append(
            Message("{} If it is the other way round, name the column with {}.", said, option(opposite))
        )


def read_censoring(columns: Columns) -> Censoring | None:
    """What the table says of how each row's life ended, or None if it does not say."""
    role = _role_in_use(columns)
    censoring = None
    if role:
        column = columns.roles[role]
        columns.taken[role] = columns.heading(role)
        censoring = _decode(columns, column, role)
        if censoring is None:
            is_known = [_code(cell) in _YES | _NO | _CUT_OFF | _ENDED for cell in columns.cells(column)]
            row = is_known.index(False) if False in is_known else 0
            raise columns.cell_error(row, column, "is neither yes nor no: write 1 or 0.")
        _say_how_it_was_read(columns, role, censoring)
    _warn_of_unused_columns(columns, censoring)
    return censoring


def read_began_before(columns: Columns) -> np.ndarray | None:
    """For each row, whether the table marks its life as begun before the film. None if it does not say."""
    if not columns.has("began_before"):
        return None
    columns.taken["left censored"] = columns.heading("began_before")
    censoring = _decode(columns, columns.roles["began_before"], "censored")
    return None if censoring is None else censoring.marked
