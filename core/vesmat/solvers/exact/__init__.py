"""The exact solver, for maturation in one step.

`chain` puts the model on levels of A and `nodes` of B, `sweep` eliminates the levels, and `refinement` adds nodes until
the `solution` stops changing. `solver` makes a Result of that, with the distributions from `curves`. For written laws,
`survey` first looks for hazards, and `rarity` says how much is owed to them.
"""
