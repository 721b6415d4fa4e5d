"""Draws charts as lines of styled text, for both the commands and the explorer."""
