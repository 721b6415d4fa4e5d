"""What a user says about a table of measurements, where its headings do not say enough."""

from collections.abc import Sequence
from dataclasses import dataclass

from vesmat.errors import InputError, quoted
from vesmat.model.units import parse_span
from vesmat.questions.fitting.inputs import CHANNELS, INTERVAL


@dataclass(frozen=True)
class Named:
    """The headings that a user named for each role, and two facts that a file may lack."""

    track: str | None = None
    time: str | None = None
    a: str | None = None
    b: str | None = None
    lifetime: str | None = None
    censored: str | None = None
    final_size: str | None = None
    by: str | None = None
    channels: str | None = None
    """Where a wide sheet has its channels: in alternate "columns", in alternate "rows", or only "one"."""
    interval: float | None = None
    """The time between frames, in seconds."""

    @classmethod
    def parse(cls, channels: str | None, interval: float | str | None, **names: str | Sequence[str] | None) -> "Named":
        """From the arguments of `vesmat.fit`, in which several headings may be given as a list."""
        seconds = None
        if interval is not None:
            span = parse_span(INTERVAL, interval, is_rate=False)
            if span.low != span.high:
                raise InputError(f"interval = {quoted(interval)} is a range: give one time, such as 2s.")
            seconds = span.low
        headings = {role: ",".join(name) if isinstance(name, list | tuple) else name for role, name in names.items()}
        if channels:
            channels = str(CHANNELS.parse(channels))
        return cls(**headings, channels=channels, interval=seconds)  # type: ignore[arg-type]

    @property
    def names_a_channel(self) -> bool:
        return bool(self.a or self.b)
