"""The options of a fit and their help texts, which the command line and the explorer share.

This module imports neither NumPy nor an engine, so that `--help` appears at once.
"""

from vesmat.model.fields import Field

# fmt: off
INTERVAL = Field("interval", "Δt", "interval", "Time between frames, such as 2s, where the file counts in frames.",
                 above_low=True, high=1e30)
BUDDING = Field("k", "K", "budding", "What is known of the budding rate: 0.001:0.01, or 0.1:0.5/min.", high=1e30)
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
    "a": "The immature marker. In TrackMate, a channel's number will do. Default: a, or channel 1.",
    "b": "The mature marker. Default: b, or channel 2.",
    "by": "Fit each group of this column, and compare them. Also: file, or sheet.",
    "track": "What tells the tracks apart; several as movie,track.",
    "time": "The time or frame of each row.",
    "lifetime": "The lifetime, in a table with a row for each compartment. Several, as wt,mutant, are groups.",
    "censored": "1 where a life was cut off before its end.",
    "observed": "1 where a life was seen to end: the opposite of --censored.",
    "count": "How many compartments each row of lifetimes stands for.",
    "final_size": "The size or brightness at the end of each life.",
}
"""The options that name a column of the file, with the help text of each."""
READING_FIELDS = (CHANNELS, DURATIONS, FIRST_FRAME, LAST_FRAME)
"""With COLUMNS and INTERVAL, these say how a file is read."""
READING_OPTIONS = (*COLUMNS, *(field.name for field in READING_FIELDS), "interval")
OPTIONS = (*READING_OPTIONS, "k", "fusion")
"""The names of the options that `vesmat.fit` accepts as text."""
