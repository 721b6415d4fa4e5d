"""The commands. Each reads its flags, calls one function of `vesmat.api`, and hands the answer to its output."""
