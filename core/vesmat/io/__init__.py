"""Readers and writers of data: what users give us, and what they keep."""
