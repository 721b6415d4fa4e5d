"""What a user says about a table of measurements, and the refusals that ask for it."""

from collections.abc import Sequence
from dataclasses import dataclass

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.inputs import COLUMNS, INTERVAL, READING_FIELDS
from vesmat.model.units import parse_span


class NotMeasurements(InputError):
    """A table holds no tracks or lifetimes that can be recognised. Among other tables, it is skipped and named."""

    def __init__(self, template: str, *values: object) -> None:
        """Without values, the text stands as it is."""
        super().__init__(Message(template, *values) if values else template)


class Question(NotMeasurements):
    """The data leave a role open. `suggested` has the options that probably settle it."""

    def __init__(self, template: str, *values: object, **suggested: str) -> None:
        super().__init__(template, *values)
        self.problem: str = self.args[0]
        """The message without the command that is advised."""
        self.suggested = suggested


def _as_headings(given: object) -> str | None:
    """One heading or several, as the command line has them. A heading or a channel may be given as a number."""
    if isinstance(given, list | tuple):
        return ",".join(map(str, given))
    return None if given is None else str(given)


@dataclass(frozen=True)
class Named:
    """The headings that a user named for each role, and the facts that a file may lack."""

    format: str | None = None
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
    def markers(self) -> list[str]:
        """What was given for A and B."""
        return [name for name in (self.a, self.b) if name]
