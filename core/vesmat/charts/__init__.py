"""Charts as data, and their drawing by matplotlib (`picture`). The terminal draws from the same descriptions."""
