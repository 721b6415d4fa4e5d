"""`analyse`: the mean field of a model, beside its η."""
