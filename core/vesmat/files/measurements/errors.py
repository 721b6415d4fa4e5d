"""The two refusals that a reader of many tables treats differently from a fault in a table."""

import shlex
from collections import Counter
from typing import Self

from vesmat.errors import InputError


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
        return cls(
            f"{source} has the channels {', '.join(others)} and {last}: say which is A, the immature marker, and which "
            f"is B. {earliest_first[0]} comes first along the tracks, which suggests {_flags(earliest_first)}",
            earliest_first,
        )

    @classmethod
    def of_all(cls, questions: list[Self], source: str) -> Self:
        """One question for many tables, with the order of channels that most of them show."""
        votes = Counter(question.earliest_first for question in questions)
        return cls.about(source, max(sorted(votes), key=lambda order: votes[order]))

    @property
    def suggested_flags(self) -> str:
        return _flags(self.earliest_first)


def _flags(earliest_first: tuple[str, ...]) -> str:
    return shlex.join(["--a", earliest_first[0], "--b", earliest_first[-1]])
