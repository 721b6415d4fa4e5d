"""What can be said without sampling or solving the whole chain: closed forms and the mean field."""
