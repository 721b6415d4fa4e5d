"""Fitting the model to measured compartments, by approximate Bayesian computation (ABC).

The likelihood of a film cannot be written down, but films are cheap to simulate. So we draw many sets of parameters,
simulate a film like the measured one from each, and reduce every film to a few summary statistics. The parameters whose
statistics resemble the measured ones are samples of the posterior.

`fitter` is the entry point, and `group_fit` takes each group of compartments through these steps:

1. The measured `film` is tidied, and `habits` detects scaling and smoothing in it.
2. `prior` says which parameters are considered. Its coordinates come from the table in `interpolation`.
3. `search` runs the rounds. Each draws parameters, and makes their films through the model of the microscope in
   `observation` and, for tracks, `imaging`. `regression` turns the films' `summary_statistics` into a posterior.
4. `goodness_of_fit` checks that the fitted model makes films like the measured one.
5. `estimates` gives the values and their intervals.

`inputs` declares the options, and `findings` the result.
"""
