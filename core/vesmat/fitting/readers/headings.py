"""What the headings of a table of measurements mean.

Programs and people name the same thing in many ways: `TRACK_ID`, `Track n°`, `particle`. So a heading is first reduced
to a plain word, without case, separators or unit. That word is then looked up to find the column's role.
"""

import functools
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from vesmat.io.cells import is_blank
from vesmat.model.fields import NARROW, squash
from vesmat.model.units import FRAME, seconds_in, short_name

# These are the plain words for each role. If a table has several for one role, the one that is listed first is taken.
# fmt: off
_WORDS_BY_ROLE = {
    "track": "trackid track trackn° trackno tracknumber trackindex trajectory trajectoryid particle run compartment "
             "cisterna endosome",
    "time": "t time positiont seconds",
    "frame": "frame framenumber slice slicen° timepoint timeindex imagenumber",
    "lifetime": "lifetime lifetimes tmat trackduration duration durations dwelltime lifespan isolationtime "
                "bincenter bincentre binmid binmidpoint",
    "final_size": "finalsize nmat endsize sizeatend size",
    "start": "trackstart start starttime birth",
    "stop": "trackstop stop end endtime stoptime",
    "movie": "movie film video file filename",
    "channel": "channel ch",
    "statistic": "statistic stat measure variable",
    "unit": "timeunit unit units",
}
# fmt: on
_ROLE_BY_WORD = {word: role for role, words in _WORDS_BY_ROLE.items() for word in words.split()}
GROUP_WORD = re.compile(r"(metadata)?(strain|genotype|condition|treatment)")
CONTROL = re.compile(r"wt|wild[ _-]?type|control|ctrl|untreated", re.IGNORECASE)
"""A group with such a name is put first, so that the others are compared with it."""

# A heading may end in brackets, as in "time (s)", or in a further word, as in "time_s" and "time in min".
_SUFFIX = re.compile(r"\s*(?:[(\[]\s*(?P<bracketed>[^()\[\]]*?)\s*[)\]]|[_ /,](?:in )?\s*(?P<word>[A-Za-z]+))\s*$")
_NUMBER = re.compile(r"[-+−]?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?|\d{1,3}(['’\u00a0\u202f\u2009]\d{3})+([.,]\d+)?)")
_LETTER = re.compile(r"[^\W\d]")
_COLOUR = re.compile(
    r"(?<![a-z])(red|green|blue|cyan|yellow|magenta)(?![a-z])|[gryc]fp|cherry|scarlet|neon|tomato|dsred|halo",
    re.IGNORECASE,
)
STATISTIC = re.compile(
    r"(?<![a-z])(total|sum|(raw)?intden|mean|average|avg|median|max|min|std|stddev)(?=intensity|ch\d|[^a-z]|$)",
    re.IGNORECASE,
)
_SAME_STATISTIC = {
    "": "total",
    "sum": "total",
    "intden": "total",
    "integrated": "total",
    "average": "mean",
    "avg": "mean",
}
_NUMBER_OF_CHANNEL = {"a": "1", "immature": "1", "early": "1", "b": "2", "mature": "2", "late": "2"}
# In the search for the header, one known heading outweighs as many unknown words as a row can have.
_SCORE_PER_ROLE = 1000


class Heading(NamedTuple):
    word: str
    """The heading without case, separators or unit."""
    unit: str | None
    """The unit of time that the heading names."""
    bracketed: str


def time_unit(text: str) -> str | None:
    """The short name of the unit of time that the text names, which may be "frame". None if it names none."""
    word = text.strip(" ()[]").lower()
    if word in ("frame", "frames"):
        return FRAME
    return short_name(seconds_in(word))


@functools.lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """A suffix in brackets is always dropped from the word. Any other suffix is dropped only if it is a unit."""
    text = text.translate(NARROW)
    unit = None
    bracketed = None
    if suffix := _SUFFIX.search(text):
        bracketed = suffix["bracketed"]
        unit = time_unit(bracketed or suffix["word"] or "")
        if unit or bracketed is not None:
            text = text[: suffix.start()]
    # ImageJ heads the times of a profile with their unit alone.
    return Heading(squash(text.lstrip("#")).casefold() or "time" * bool(unit), unit, bracketed or "")


def role_of(heading: str) -> str | None:
    return _ROLE_BY_WORD.get(parse_heading(heading).word)


def columns_by_role(words: list[str]) -> dict[str, int]:
    known = [word for word in _ROLE_BY_WORD if word in words]
    return {_ROLE_BY_WORD[word]: words.index(word) for word in reversed(known)}


@functools.lru_cache(maxsize=4096)
def channel_key(name: str) -> str:
    """What is equal for all ways to write one channel. It is a number for `a`, `Ch 1` and their like."""
    word = squash(name).casefold()
    return _NUMBER_OF_CHANNEL.get(word) or re.sub(r"^(channel|ch|c)?0?(?=\d+$)", "", word)


@dataclass(frozen=True)
class Channel:
    """One statistic of one marker. It labels a column of the frame of spots."""

    key: str
    statistic: str
    name: str = field(compare=False)
    """The marker as the file calls it. It is empty under a heading such as `Mean`."""
    heading: str = field(compare=False)
    unit: str = field(default="", compare=False)

    @classmethod
    def of(cls, name: str, statistic: str, heading: str, unit: str = "") -> "Channel":
        """A brightness that is called no statistic is taken for a total."""
        statistic = statistic.lower()
        return cls(channel_key(name), _SAME_STATISTIC.get(statistic, statistic), name, heading, unit)


@functools.lru_cache(maxsize=4096)
def channel_under(heading: str) -> Channel:
    """From a heading such as `GFP`, `Mean intensity ch1` or `Intensity (GFP)`."""
    bracketed = parse_heading(heading).bracketed
    text = heading.rpartition(bracketed)[0].rstrip("([ ") if bracketed else heading
    statistic = STATISTIC.search(text)
    name = re.sub(r"(?i)intensity|^value$", "", STATISTIC.sub("", text)).strip(" _-")
    if not name and (is_colour(bracketed) or channel_key(bracketed).isdigit()):
        name, bracketed = bracketed, ""
    return Channel.of(name, statistic[0] if statistic else "", heading, squash(bracketed).casefold())


def looks_like_number(cell: object) -> bool:
    """Whether a cell is written as a number, with either a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(str(cell).strip()))


def is_colour(heading: str) -> bool:
    """Whether a heading names a colour or a fluorescent protein, which does not say whether it is A or B."""
    return bool(_COLOUR.search(heading))


def header_score(cells: list[object]) -> int:
    """How much a row looks like the header. Known headings count most; failing those, a row of only words will do."""
    if not _LETTER.search("".join(map(str, cells))):
        return 0
    texts = [cell for cell in cells if isinstance(cell, str) and not looks_like_number(cell) and not is_blank(cell)]
    numbers = sum(map(looks_like_number, cells))
    roles = set(map(role_of, texts)) - {None}
    # A row that is mostly numbers is data, unless it heads a wide sheet, whose tracks may be named by numbers.
    if numbers > len(texts) and not roles & {"time", "frame"}:
        return 0
    if roles:
        return _SCORE_PER_ROLE * len(roles) + (not numbers)
    return 0 if numbers else len(texts)


def listed(names: list[str], most: int = 6) -> str:
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown
