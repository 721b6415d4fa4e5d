"""The method `splitting`, for survivors or ends of lives that are too rare to sample. Its modules import numba.

A *walker* is a simulated compartment that may be copied. The mean life is found in two parts. In the *head*,
`survivors` follows the walkers from birth until they settle at the steady state. In the *tail*, they mature at a steady
rate. If that rate is too low to count, `forward_flux` measures it along the reaction coordinate of `committor`. `plan`
decides once how to proceed and makes each independent estimate, and `solver` adds these until their errors are small.
"""
