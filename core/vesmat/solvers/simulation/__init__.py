"""The method `ssa`, an ensemble of plain runs, and traces of runs through time. Its modules import numba.

`ensemble` orders runs in rounds, `tally` sums them, and `trust` says whether the sums can be
believed. `tracing` and `thinning` make traces.
"""
