"""Where runs start and when they stop, as both kernels take it."""

import math
from typing import NamedTuple

import numba


class Course(NamedTuple):
    """Times are in units of 1/km. The vectorised kernel reads the start and `max_events` alone."""

    a: float
    b: float
    steps: float
    max_events: float
    until: float = math.inf
    keep_going: bool = False


COURSE = numba.typeof(Course(0.0, 0.0, 0.0, 0.0))
