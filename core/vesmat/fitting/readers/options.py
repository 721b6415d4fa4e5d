"""What a user says about a table of measurements, and the refusals that ask for it."""

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.inputs import COLUMNS, INTERVAL, READING_FIELDS
from vesmat.model.units import parse_span

# The two refusals that a reader of many tables treats differently from a fault in a table.


class NotMeasurements(InputError):
    """A table holds no tracks or lifetimes that can be recognised. Among other tables, it is skipped and named."""


class WhichChannels(InputError):
    """The headings, such as Red and Green, do not say which channel is A. The message suggests an answer."""

    def __init__(self, message: str, earliest_first: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.earliest_first = earliest_first
        """The headings of the channels, in the order in which they are bright along a track."""

    @classmethod
    def about(cls, source: str, earliest_first: tuple[str, ...]) -> Self:
        *others, last = sorted(earliest_first)
        question = Message(
            "{} has the channels {} and {}: say which is A, the immature marker, and which is B. {} comes first along "
            "the tracks, which suggests {a} {} {b} {}",
            *(source, ", ".join(others), last, earliest_first[0]),
            *map(shlex.quote, (earliest_first[0], earliest_first[-1])),
        )
        return cls(question, earliest_first)

    @classmethod
    def of_all(cls, questions: list[Self], source: str) -> Self:
        """One question for many tables, with the order of channels that most of them show."""
        votes = Counter(question.earliest_first for question in questions)
        return cls.about(source, max(sorted(votes), key=lambda order: votes[order]))


# What a user says about a table of measurements, where its headings do not say enough.


def _as_headings(given: object) -> str | None:
    """One heading or several, as the command line has them. A heading or a channel may be given as a number."""
    if isinstance(given, list | tuple):
        return ",".join(map(str, given))
    return None if given is None else str(given)


@dataclass(frozen=True)
class Named:
    """The headings that a user named for each role, and the facts that a file may lack."""

    track: str | None = None
    time: str | None = None
    a: str | None = None
    b: str | None = None
    lifetime: str | None = None
    censored: str | None = None
    observed: str | None = None
    count: str | None = None
    final_size: str | None = None
    by: str | None = None
    channels: str | None = None
    """Where a wide sheet has its channels: in alternate "columns", in alternate "rows", or only "one"."""
    interval: float | None = None
    """The time between frames, in seconds."""
    durations: str | None = None
    """Whether a lifetime counts all its "frames", or the "steps" between them."""
    first_frame: float | None = None
    last_frame: float | None = None

    @classmethod
    def parse(cls, interval: float | str | None = None, **options: str | float | Sequence[str] | None) -> "Named":
        """From the arguments of `vesmat.fit`, in which several headings may be given as a list."""
        seconds = None
        if interval is not None:
            span = parse_span(INTERVAL, interval, is_rate=False)
            if span.low != span.high:
                raise InputError(f"interval = {quoted(interval)} is a range: give one time, such as 2s.")
            seconds = span.low
        values = dict(options)
        for name in COLUMNS:
            values[name] = _as_headings(values.get(name))
        for field in READING_FIELDS:
            value = values.get(field.name)
            values[field.name] = None if value in (None, "") else field.parse(value)
        return cls(**values, interval=seconds)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        if self.censored is not None and self.observed is not None:
            raise InputError("censored and observed are opposite ways to say the same thing: give one of them.")
        if self.first_frame is not None and self.last_frame is not None and self.first_frame >= self.last_frame:
            raise InputError(
                f"first_frame = {self.first_frame:g} is not before last_frame = {self.last_frame:g}: exchange them."
            )

    @property
    def names_a_film_end(self) -> bool:
        return self.first_frame is not None or self.last_frame is not None

    @property
    def is_by_table(self) -> bool:
        """Whether each file or sheet is to be a group, unless the table has a column of that name."""
        return str(self.by).lower() in ("file", "sheet")

    @property
    def names_a_channel(self) -> bool:
        return bool(self.a or self.b)
