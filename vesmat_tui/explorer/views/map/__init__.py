"""The Map view. `plane` says what is mapped, `grid` computes it, and `scene` shows it."""
