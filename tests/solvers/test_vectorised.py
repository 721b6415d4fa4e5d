"""The loops over lanes are compiled to SIMD instructions.

A branch slipped into one would make it several times slower.
"""

import platform
import re

import pytest

from vesmat.solvers.gillespie import dispatch

# An instruction on several floats at once, in the assembly of x86-64 or of arm64.
DIVIDES = r"\bv?divpd\b|\bfdiv\s+v\d+\.2d|\bfdiv\.2d"
COMPARES = r"\bv?cmp\w*pd\b|\bfcm\w+\s+v\d+\.2d|\bfcm\w+\.2d"
MAKES_RANDOM_BITS = r"\bv?psllq\b|\bshl\s+v\d+\.2d|\bshl\.2d"

pytestmark = pytest.mark.skipif(
    platform.machine().lower() not in ("x86_64", "amd64", "arm64", "aarch64"), reason="its assembly is not known here"
)


def vector_loops(kernel):
    """For each block of straight code: whether it divides, compares and makes random bits, in vectors."""
    dispatcher = kernel._new_dispatcher()  # numba keeps no assembly for a kernel from the cache
    dispatcher.compile(kernel._signature)
    (assembly,) = dispatcher.inspect_asm().values()
    blocks = re.split(r"^\.?LBB\w+:", assembly, flags=re.MULTILINE)
    return {tuple(bool(re.search(kind, block)) for kind in (DIVIDES, COMPARES, MAKES_RANDOM_BITS)) for block in blocks}


def test_a_whole_event_is_one_vector_loop():
    assert (True, True, True) in vector_loops(dispatch.advance.one_step)


def test_with_several_steps_the_random_numbers_and_the_race_are_vector_loops():
    assert {(True, False, True), (True, True, False)} <= vector_loops(dispatch.advance.multi_step)
