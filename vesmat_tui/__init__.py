"""The user interfaces of vesmat: the commands and the explorer. Nothing here is public API."""
