"""Compartments as a tracker would record them, frame by frame, and the statistics of such films. For fitting."""
