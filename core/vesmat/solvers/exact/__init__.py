"""The exact solver: first passage to A = 0 in the Markov chain on (A, B), truncated to the region that matters.

`solver` is the entry. `search` chooses the region, `chain` lists the transitions there, and `passage` solves for the
means, by the sparse LU factorisation of `dissection` and `elimination`. `survival` adds the distribution of t_mat.
These modules import numba.
"""
