"""The interactive explorer, a Textual app.

`app` receives every key and owns the views, `session` holds the state that they share, and `jobs` runs every thread.
"""
