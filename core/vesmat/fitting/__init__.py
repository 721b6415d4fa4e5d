"""Fitting the model to measured compartments, by simulation-based Bayesian inference.

The likelihood of a film cannot be written down, but films are cheap to simulate. So we draw many sets of parameters,
simulate a film like the measured one from each, and reduce every film to summary statistics. From those we learn how
probable the measured statistics are under each set.

`fit` is the entry point, and `group_fit` takes each group of compartments through these steps:

1. `tidying` prepares the measured `film`, and `habits` detects scaling and smoothing in it.
2. `traits` and `prior` say which cells are considered, and `calibration` gives each its rates and its true η.
3. `search` runs `rounds`, which make films through `observation` and, for tracks, `imaging`. `regression` learns the
   likelihood from their `summary_statistics`, and `sampling` draws from the posterior.
4. `goodness_of_fit` checks that the fitted model makes films like the measured one.
5. `estimates` gives the values and their intervals, and `curves` the data of the plots. `comparing` follows.

`synthetic` makes films of a known model, and `planning` predicts what their fits would give.
`inputs` declares the options, `findings` has the numbers of a fit, and `answer` their report and rows. The words
are in `sentences`, `headline` and `methods`. `traces` averages the tracks, and `charts` draws.
"""
