"""All of vesmat that faces a person: the commands and the explorer. Nothing here is public API."""
