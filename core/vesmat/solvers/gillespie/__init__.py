"""Gillespie's direct method: the exact stochastic runs from which simulation, splitting and films are all built.

`lanes` lays out 64 runs side by side, `stepping` drives them, and `dispatch` fills orders for whole runs. `scalar`
makes the same runs one at a time, and `twin` makes them in plain Python. Only `twin` and `keys` can be
imported without numba.
"""

# The columns of a recorded path, which has a row for each state.
PATH_COLUMNS = 4
PATH_TIME, PATH_A, PATH_B, PATH_VESICLES = range(PATH_COLUMNS)
