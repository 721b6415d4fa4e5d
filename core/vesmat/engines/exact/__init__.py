"""The exact solver: the Markov chain on (A, B), cut to the region that matters. Its modules import numba."""
