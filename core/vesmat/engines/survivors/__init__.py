"""What simulation and splitting both need to know about the compartments that survive to a steady state.

`steady_state` says where those states are and how long it takes to settle there, `probes` how long a life from there
is, and `population` follows the survivors however rare they are.
"""
