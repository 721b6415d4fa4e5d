"""What the engines run on: the compiler, its cache, the machine, and the control of threads."""
