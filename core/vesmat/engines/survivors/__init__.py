"""What simulation and splitting both need to know about the compartments that survive to a steady state.

`probes` finds how long a life from there is, and `population` follows the survivors however rare they are.
"""
