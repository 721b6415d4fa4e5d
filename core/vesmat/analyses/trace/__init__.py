"""`trace`: compartments through time."""
