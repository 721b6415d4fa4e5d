"""Lets a program have its kernels compiled by another process. It can be set up before numba is imported."""

from collections.abc import Callable

fill_cache: Callable[[str], None] | None = None
"""If set, this is called with the name of a kernel that is not in the disk cache, and returns once it is there.

If the kernel is still missing then, it is compiled in this process as usual.
"""
