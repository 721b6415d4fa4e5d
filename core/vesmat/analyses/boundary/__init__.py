"""`boundary`: where η crosses a level."""
