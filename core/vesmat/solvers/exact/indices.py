"""Names for the rows of the solver's arrays, and for the targets that are not states."""

# The rows of an array of `sites`, which has a column for each state: its immature sites, then its mature sites.
A, B = range(2)

# The kinds of event, which are the rows of a chain's `targets`, `origins` and `rates`.
FUSION, MATURATION, BUDDING = range(3)
EVENTS = 3

ABSORBED = -1
"""The target of the event that ends a life."""
OUTSIDE = -2
"""The target of an event that leaves the region."""
