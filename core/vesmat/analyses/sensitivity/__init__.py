"""`sensitivity`: what decides η."""
