"""The options of a fit and their help texts, which the command line and the explorer share.

This module imports neither NumPy nor an engine, so that `--help` appears at once.
"""

from dataclasses import dataclass, replace
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.fitting.traits import SPREADS, TRAITS
from vesmat.model.fields import Field, Fields, unwrapped
from vesmat.model.units import converted, parse_quantity

# fmt: off
INTERVAL = Field("interval", "Δt", "interval", "Time between frames, such as 2s, where the file counts in frames.",
                 above_low=True, high=1e30)
BUDDING = Field("k", "K", "budding", "What is known of the budding rate: 0.001:0.01, or 0.1:0.5/min.", high=1e30)
FORMAT = Field("format", "format", "format", "The program that wrote the tables, or table for a plain one. Default: "
               "found from the headings.",
               choices=("vesmat", "trackmate", "imaris", "imagej", "cellprofiler", "btrack", "mosaic", "table"))
CHANNELS = Field("channels", "channels", "channels", "For a wide sheet with no channel in its headings: A and B are in "
                 "alternate columns or rows, or there is only one.", choices=("columns", "rows", "one"))
DURATIONS = Field("durations", "durations", "durations", "What a lifetime read off a film counts: all its frames, or "
                  "the steps from the first to the last, which are one fewer.", choices=("frames", "steps"))
FIRST_FRAME = Field("first_frame", "first frame", "first frame", "The film's first frame, or its time if the table has "
                    "no frame numbers. Default: the earliest of any track.", low=-1e30, high=1e30)
LAST_FRAME = Field("last_frame", "last frame", "last frame", "The film's last frame, or its time if the table has no "
                   "frame numbers. Default: the latest of any track.", low=-1e30, high=1e30)
# fmt: on
COLUMNS = {
    "a": "The immature marker. A channel's name or number will do. Default: a, or channel 1.",
    "b": "The mature marker. Default: b, or channel 2.",
    "by": "Fit each group of this column, and compare them. Also: file, sheet or none. Default: strain or the like.",
    "track": "What tells the tracks apart; several as movie,track.",
    "time": "The time or frame of each row.",
    "lifetime": "The lifetime, in a table with a row for each compartment. Several, as wt,mutant, are groups.",
    "censored": "1 where a life was cut off before its end.",
    "observed": "1 where a life was seen to end: the opposite of a column of censoring.",
    "count": "How many compartments each row of lifetimes stands for.",
    "final_size": "The size or brightness at the end of each life.",
}
"""The options that name a column of the file, with the help text of each."""
READING_FIELDS = (FORMAT, CHANNELS, DURATIONS, FIRST_FRAME, LAST_FRAME)
"""With COLUMNS and INTERVAL, these say how a file is read."""
READING_OPTIONS = (*COLUMNS, *(field.name for field in READING_FIELDS), "interval")
HABITS = {
    "follows_b": "yes or no: whether tracks go on after A is gone. Default: found from the data, like the next five.",
    "threshold": "yes or no: whether a track starts only once the compartment is bright enough to be seen.",
    "scaled": "peak, range, mean or no: how each track and channel was scaled.",
    "smoothed": "The frames in the moving average that smoothed the traces, or no.",
    "bleed": "The share of A's signal that shows in B's channel, such as 0.12; or yes, or no.",
    "bleaching": "yes or no: whether the markers bleach along a track.",
    "shortest": "The shortest life that your tracking would have caught, in the report's unit of time; 0 if it misses "
    "none. Default: judged from the shortest lives that were seen.",
}
"""The options that say what the user knows about the imaging, with the help text of each."""
OPTIONS = (*READING_OPTIONS, *HABITS, "k", "fusion", *TRAITS, "free")
"""The names of the options that `vesmat.fit` accepts as text."""

_ANSWERS = {"yes": True, "true": True, "no": False, "false": False, "none": False}
_SCALED = Field("scaled", "", "", "", choices=("peak", "range", "mean", "no"))
_SMOOTHED = Field("smoothed", "", "", "", low=1, high=25, whole=True)
_BLEED = Field("bleed", "", "", "", high=2.0)
_SHORTEST = Field("shortest", "", "", "", high=1e30)


def _as_answer(value: Any) -> bool | None:
    """True or False if the value says yes or no, and otherwise None."""
    return _ANSWERS.get(str(unwrapped(value)).strip().lower())


def _parse_habit(name: str, value: Any) -> Any:
    answer = _as_answer(value)
    match name:
        case "scaled":
            return "no" if answer is False else _SCALED.parse(value)
        case "smoothed":
            return 1 if answer is False else _SMOOTHED.parse(value)
        case "shortest":
            return _SHORTEST.parse(value)
        case "bleed" if answer is None:
            return _BLEED.parse(value) or False
    if answer is None:
        raise InputError(f"{name} = {quoted(value)} is not allowed: give yes or no, or leave it out.")
    return answer


@dataclass(frozen=True)
class KnownHabits:
    """What the user says about the imaging. None leaves a habit to be found from the data."""

    follows_b: bool | None = None
    threshold: bool | None = None
    scaled: str | None = None
    smoothed: int | None = None
    bleed: bool | float | None = None
    bleaching: bool | None = None
    shortest: float | None = None
    """The detection limit: lives shorter than this were missed."""

    @classmethod
    def parse(cls, **given: Any) -> "KnownHabits":
        return cls(**{name: _parse_habit(name, value) for name, value in given.items() if value is not None})

    def stated(self) -> dict[str, Any]:
        """What was given, with yes and no as words."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        words = {name: "yes" if value else "no" for name, value in given.items() if isinstance(value, bool)}
        return given | words


class _HabitField(Field):
    """The strength of a habit, or True for its usual strength."""

    def parse(self, value: object) -> Any:
        answer = _as_answer(value)
        return super().parse(value) if answer is None else answer


# fmt: off
IMAGING = Fields([
    Field("noise", "noise", "", "The noise of a frame, as a share of its signal.", default=0.1, high=1.0),
    *SPREADS.values(),
    _HabitField("follows_b", "follows B", "", "Frames for which B is followed after A is gone, or yes.", 0.0, high=1e3),
    _HabitField("threshold", "threshold", "", "The share of its final size at which a track starts, or yes.", 0.0,
                high=0.9),
    replace(_SCALED, symbol="scaled", help="How each track and channel is scaled.", default="no"),
    replace(_SMOOTHED, symbol="smoothed", help="The frames in a moving average of the traces.", default=1),
    _HabitField("bleed", "bleed", "", "The share of A's signal that shows in B's channel, or yes.", 0.0, high=2.0),
    _HabitField("bleaching", "bleaching", "", "The share of the signal that is lost in a typical life, or yes.", 0.0,
                high=0.9),
    replace(_SHORTEST, symbol="shortest", help="The shortest life that is tracked, if that is over three frames."),
])
FILMING = Fields([
    Field("tracks", "tracks", "", "Compartments to track.", default=40, low=1, high=1e5, whole=True),
    replace(INTERVAL, help="Time between frames, such as 2s. Default: a fortieth of a typical life."),
    *IMAGING.values(),
])
# fmt: on


@dataclass(frozen=True)
class Filming:
    """How a synthetic film is made. Times are in the model's unit, and an interval of 0 is chosen to suit the model."""

    tracks: int
    noise: float
    spread_j: float
    spread_speed: float
    follows_b: bool | float
    threshold: bool | float
    scaled: str
    smoothed: int
    bleed: bool | float
    bleaching: bool | float
    interval: float = 0.0
    shortest: float = 0.0

    @classmethod
    def parse(cls, time_unit: str, **given: Any) -> "Filming":
        values = {name: field.default for name, field in FILMING.items() if field.default is not None}
        for name, value in given.items():
            field = FILMING.named(name)
            if value is None or (name in HABITS and _as_answer(value) is False):
                continue
            if field.default is not None:
                values[field.name] = field.parse(value)
                continue
            time, unit = parse_quantity(field, unwrapped(value), is_rate=False)
            values[field.name] = converted(time, unit or time_unit, time_unit)
        return cls(**values)
