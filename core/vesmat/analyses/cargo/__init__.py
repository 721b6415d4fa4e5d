"""`cargo`: how long cargo stays."""
