"""The commands. Each reads its flags, calls one function of `vesmat`, and hands the answer to its output."""
