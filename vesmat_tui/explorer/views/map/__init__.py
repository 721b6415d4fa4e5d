"""The Map view. `plane` says what is mapped, `grid` computes it, and `scene` and `readout` show it."""
