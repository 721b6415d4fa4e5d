"""`population`: the compartments of a cell at one moment, and their course under a treatment."""
