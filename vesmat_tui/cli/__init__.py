"""The `vesmat` command. It never imports textual."""
