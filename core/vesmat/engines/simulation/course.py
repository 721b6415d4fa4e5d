"""Where runs start and when they stop, as the kernels take it."""

import math
from typing import NamedTuple

import numba


class Course(NamedTuple):
    """Times are in units of 1/km. Only the scalar kernel reads `until` and `keep_going`."""

    a: float
    b: float
    steps: float
    max_events: float
    until: float = math.inf
    keep_going: bool = False


COURSE = numba.typeof(Course(0.0, 0.0, 0.0, 0.0))
