"""Gillespie's direct method: the exact stochastic runs from which simulation, splitting and films are all built.

`lanes` lays out 64 runs side by side, `stepping` drives them, and `dispatch` fills orders for whole runs. `scalar`
makes the same runs one at a time, and `twin` makes them in plain Python. Only `twin` and `keys` can be
imported without numba.
"""

from typing import NamedTuple

from vesmat.model.laws import Laws

# The columns of a recorded path, which has a row for each state.
PATH_COLUMNS = 4
PATH_TIME, PATH_A, PATH_B, PATH_VESICLES = range(PATH_COLUMNS)


class Stage(NamedTuple):
    """The laws that hold from some time on. A run keeps its state, its sites' due times and its random stream.

    The random word of a wait that passes that time is spent, and the next one times a wait from there.
    """

    time: float
    """In units of 1/km of the run's first model."""
    speed: float
    """The km of these laws over that one."""
    laws: Laws
