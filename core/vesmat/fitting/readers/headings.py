"""What the headings of a table of measurements mean.

Programs and people name the same thing in many ways: `TRACK_ID`, `Track n°`, `particle`. So a heading is first reduced
to a plain word, without case, separators or unit. That word is then looked up to find the column's role.
"""

import functools
import re
from typing import NamedTuple

from vesmat.io.cells import is_blank
from vesmat.model.fields import squash
from vesmat.model.units import FRAME, seconds_in, short_name

MEAN_WORD = re.compile(r".*(mean|median|average).*")
"""Matches the plain word of a heading over means or medians."""

# These are the plain words for each role. If a table has several for one role, the one that is listed first is taken.
# So a total intensity is preferred to a mean, which does not count sites when the area of a spot changes.
# fmt: off
_WORDS_BY_ROLE = {
    "track": "trackid track trackn° trackno tracknumber trackindex trajectory trajectoryid particle run compartment "
             "cisterna endosome trackobjectslabel",
    "time": "t time positiont seconds",
    "frame": "frame framenumber slice slicen° timepoint timeindex imagenumber",
    "a": "a immature totalintensitych1 totalintensity01 sumintensitych1 sumch1 intensitysumch1 "
         "intensitymeanch1 meanintensitych1 meanintensity01 "
         "meanch1 ch1 channel1 intensitych1 intensity1 intensitya early",
    "b": "b mature totalintensitych2 totalintensity02 sumintensitych2 sumch2 intensitysumch2 "
         "intensitymeanch2 meanintensitych2 meanintensity02 "
         "meanch2 ch2 channel2 intensitych2 intensity2 intensityb late",
    "lifetime": "lifetime lifetimes tmat trackduration duration durations dwelltime lifespan isolationtime "
                "bincenter bincentre binmid binmidpoint",
    "censored": "censored iscensored",
    "observed": "observed eventobserved event matured ended",
    "final_size": "finalsize nmat endsize sizeatend size",
    "start": "trackstart start starttime birth",
    "stop": "trackstop stop end endtime stoptime",
    "film": "movie film video file filename",
    "channel": "channel ch",
    "splits": "numbersplits",
    "merges": "numbermerges",
    "complex_points": "numbercomplex",
    "visible": "trackvisible",
}
# fmt: on
_ROLE_BY_WORD = {word: role for role, words in _WORDS_BY_ROLE.items() for word in words.split()}

# A heading may end in brackets, as in "time (s)", or in a further word, as in "time_s" and "time in min".
_SUFFIX = re.compile(r"\s*(?:[(\[]\s*(?P<bracketed>[^()\[\]]*?)\s*[)\]]|[_ /,](?:in )?\s*(?P<word>[A-Za-z]+))\s*$")
_NUMBER = re.compile(r"[-+−]?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?|\d{1,3}(['’\u00a0\u202f\u2009]\d{3})+([.,]\d+)?)")
_COLOUR = re.compile(
    r"(?<![a-z])(red|green|blue|cyan|yellow|magenta)(?![a-z])|[gryc]fp|cherry|scarlet|neon|tomato|dsred|halo",
    re.IGNORECASE,
)
# In the search for the header, one known heading outweighs as many unknown words as a row can have.
_SCORE_PER_ROLE = 1000


class Heading(NamedTuple):
    word: str
    """The heading without case, separators or unit."""
    unit: str | None
    """The unit of time that the heading names."""


def time_unit(text: str) -> str | None:
    """The short name of the unit of time that the text names, which may be "frame". None if it names none."""
    word = text.strip(" ()[]").lower()
    if word in ("frame", "frames"):
        return FRAME
    return short_name(seconds_in(word))


@functools.lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """A suffix in brackets is always dropped from the word. Any other suffix is dropped only if it is a unit."""
    unit = None
    suffix = _SUFFIX.search(text)
    if suffix:
        unit = time_unit(suffix["bracketed"] or suffix["word"] or "")
        if unit or suffix["bracketed"] is not None:
            text = text[: suffix.start()]
    word = squash(text.lstrip("#")).casefold()
    # CellProfiler ends the names of its tracker's columns with the distance that was searched.
    return Heading(word.rstrip("0123456789") if word.startswith("trackobjects") else word, unit)


def columns_by_role(header: list[str]) -> dict[str, int]:
    """The index of the column for each role that the header has a known word for."""
    words = [parse_heading(heading).word for heading in header]
    indices: dict[str, int] = {}
    for word, role in _ROLE_BY_WORD.items():
        if word in words and role not in indices:
            indices[role] = words.index(word)
    return indices


def looks_like_number(cell: object) -> bool:
    """Whether a cell is written as a number, with either a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def is_colour(heading: str) -> bool:
    """Whether a heading names a colour or a fluorescent protein, which does not say whether it is A or B."""
    return bool(_COLOUR.search(heading))


def header_score(cells: list[object]) -> int:
    """How much a row looks like the header. Known headings count most; failing those, a row of only words will do."""
    texts = [cell for cell in cells if isinstance(cell, str) and not is_blank(cell) and not looks_like_number(cell)]
    numbers = sum(map(looks_like_number, cells))
    words = {parse_heading(text).word for text in texts}
    roles = {_ROLE_BY_WORD[word] for word in words if word in _ROLE_BY_WORD}
    if {"value", "unit"} <= words:
        # This is Imaris's header, which must outscore the word "Track" in its rows.
        roles.add("value")
    # A row that is mostly numbers is data, unless it heads a wide sheet, whose tracks may be named by numbers.
    if numbers > len(texts) and not roles & {"time", "frame"}:
        return 0
    if roles:
        return _SCORE_PER_ROLE * len(roles)
    return 0 if numbers else len(texts)
