"""The forms: their rows, the editing of a value or a law, and the small curves of η."""
