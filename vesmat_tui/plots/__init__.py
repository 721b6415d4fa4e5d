"""Charts in, lines of styled text out. Serves both the commands and the explorer."""
