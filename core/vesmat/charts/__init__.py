"""Charts as data. The terminal and matplotlib both draw from these descriptions."""
