"""Exact stochastic simulation. Importing anything below this package imports numba."""
