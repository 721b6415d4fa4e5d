"""From measured compartments to a model, by simulating films like the one that was measured.

`film` is the data, and `preparing` tidies it. `cameras` simulates its likes, for models that `prior` draws with the
help of `atlas`. `search` closes in on the posterior by `regression`. `fitter` runs it all, checks the outcome, and
reports `estimates` and `curves` as `findings`.
"""
