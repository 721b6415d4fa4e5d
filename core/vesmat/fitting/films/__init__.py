"""Compartments as a tracker would record them, frame by frame, and the statistics of such films. For fitting."""

FEWEST_FRAMES = 3
"""A track needs this many frames to have statistics."""
