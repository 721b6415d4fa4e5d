"""The simulation in plain Python: slow, but easy to check against the model, and the kernels are tested against it."""

import math
from collections.abc import Iterator

from vesmat.model.laws import Laws, rates

_WORD = 2**64 - 1
_GOLDEN = 0x9E3779B97F4A7C15


def _rotate(bits: int, by: int) -> int:
    return (bits << by | bits >> (64 - by)) & _WORD


def splitmix(state: int) -> int:
    bits = (state + _GOLDEN) & _WORD
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & _WORD
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & _WORD
    return bits ^ bits >> 31


def xoshiro(s0: int, s1: int, s2: int, s3: int) -> Iterator[int]:
    while True:
        yield (_rotate((s0 + s3) & _WORD, 23) + s0) & _WORD
        s0, s1, s2, s3 = s0 ^ s1 ^ s3, s0 ^ s1 ^ s2, s0 ^ s2 ^ (s1 << 17 & _WORD), _rotate(s1 ^ s3, 45)


def stream(key: int, run: int) -> Iterator[int]:
    first = splitmix(splitmix(key) + run * _GOLDEN)
    second = splitmix(splitmix(first) ^ splitmix(key))
    return xoshiro(first, second, splitmix(second), splitmix(second + _GOLDEN))


def _uniform(bits: int) -> float:
    return ((bits >> 12) + 0.5) / 2**52


def simulate(laws: Laws, key: int, run: int, max_events: int) -> tuple[float, float, float, int, int]:
    """How one run with single-step maturation ends: t (in units of 1/km), a, b, vesicles and events."""
    words = stream(key, run)
    a, b = laws.nv, 0.0
    t = 0.0
    vesicles = events = 0
    while a > 0 and events < max_events:
        fusion, maturation, budding = rates(a, b, laws)
        total = fusion + maturation + budding
        bits = next(words)
        t -= math.log(_uniform(_rotate(bits, 32))) / total
        pick = _uniform(bits) * total
        if pick < fusion:
            a += laws.nv
        elif pick <= fusion + maturation:
            a -= 1
            b += 1
        else:
            b -= min(b, laws.nv)
            vesicles += 1
        events += 1
    return t, a, b, vesicles, events
