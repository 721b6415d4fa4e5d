"""One file or folder for each command, with its function, its answer, and that answer's report, charts and rows."""
