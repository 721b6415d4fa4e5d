"""Reading what users give us, and writing what they keep."""
