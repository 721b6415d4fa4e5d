"""The method `splitting`: honest numbers where the survivor, or the end, is too rare to sample. It imports numba.

`simulation/survivors` carries walkers to the core. `guide` says how near a state is to maturing, `escape` climbs its
levels, `replica` joins the parts of one life, and `solver` pools independent replicas.
"""
