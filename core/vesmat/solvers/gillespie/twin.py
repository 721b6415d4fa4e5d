"""The simulation in plain Python: slow, but easy to check against the model, and it needs no compiler.

The explorer plays it until the kernel is loaded. It draws the kernels' random numbers, so that `vesmat trace --seed`
repeats the life on screen, and so that the kernels can be tested against it. Its times differ from theirs by rounding.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence

from vesmat.model.laws import Laws, influx_at, is_committed, rates, scaled_rates
from vesmat.model.soundness import refusal_at
from vesmat.solvers.gillespie import Stage

_WORD = 2**64 - 1
_GOLDEN = 0x9E3779B97F4A7C15
_DELAY_STREAM = 0xD1B54A32D192ED03
_DELAY_PAIRS = 16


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


def _uniform_pair(bits: int) -> tuple[float, float]:
    return ((bits >> 12) + 0.5) / 2**52, ((_rotate(bits, 32) >> 12) + 0.5) / 2**52


def _delays(key: int, run: int, steps: float) -> Iterator[float]:
    """Gamma(steps, 1/steps) variates, by the method and in the order of `multi_step`."""
    if steps == math.inf:
        yield from itertools.repeat(1.0)
    words = stream(key ^ _DELAY_STREAM, run)
    shape = steps - 1 / 3
    spread = 1 / math.sqrt(9 * shape)
    while True:
        from_x: list[float] = []
        from_y: list[float] = []
        for _ in range(_DELAY_PAIRS):
            x, y = (2 * uniform - 1 for uniform in _uniform_pair(next(words)))
            uniforms = _uniform_pair(next(words))
            radius_squared = x * x + y * y
            if radius_squared > 1:
                continue
            stretch = math.sqrt(-2 * math.log(radius_squared) / radius_squared)
            for normal, uniform, accepted in zip((x * stretch, y * stretch), uniforms, (from_x, from_y), strict=True):
                root = 1 + spread * normal
                cube = max(root * root * root, 1e-300)
                if math.log(uniform) < 0.5 * normal * normal + shape * (1 - cube + math.log(cube)):
                    accepted.append(cube * shape / steps)
        yield from reversed(from_x + from_y)


def _scaled_rates(a: float, b: float, laws: Laws) -> tuple[float, float, float, float]:
    """The rates of fusion, maturation and budding, each multiplied by the fourth value."""
    if laws.formulas is None:
        return scaled_rates(a, b, influx_at(a + b, laws), laws)
    fusion, maturation, budding = map(float, rates(a, b, laws))
    if min(fusion, maturation, budding) < 0 or not 0 < fusion + maturation + budding < math.inf:
        refusal = refusal_at(a, b, laws)
        if refusal:
            raise refusal
    return max(0.0, fusion), max(0.0, maturation), max(0.0, budding), 1.0


def events(
    laws: Laws, key: int, run: int, steps: float = 1, stages: Sequence[Stage] = ()
) -> Iterator[tuple[float, float, float, int]]:
    """One run's t (in units of 1/km), a, b and vesicles after each event.

    With several steps, each immature site is due to mature at a time on the sites' clock (see `multi_step`).
    """
    words = stream(key, run)
    delays = _delays(key, run, steps)
    has_steps = steps != 1
    due_times: list[float] = []
    a, b = laws.nv, 0.0
    t = clock = 0.0
    vesicles = 0
    speed = 1.0
    to_come = list(stages)
    while a > 0:
        while has_steps and len(due_times) < a:
            heapq.heappush(due_times, clock + next(delays))
        choice, uniform = _uniform_pair(next(words))
        exponential = -math.log(uniform)
        fusion, maturation, budding, scale = _scaled_rates(a, b, laws)
        random_maturation = 0.0 if has_steps else maturation
        random_rate = fusion + random_maturation + budding
        to_go = (due_times[0] - clock) * a if has_steps else 0.0
        falls_due = has_steps and to_go * random_rate < exponential * maturation
        scale /= speed
        if falls_due:
            wait = max(to_go, 0.0) / maturation * scale
        else:
            wait = exponential / random_rate * scale if random_rate > 0 else math.inf
        if to_come and t + wait > to_come[0].time:
            clock += (to_come[0].time - t) * maturation / (scale * a)
            t, speed, laws = to_come.pop(0)
            continue
        if wait == math.inf:
            return  # No event can happen any more.

        t += wait
        clock = heapq.heappop(due_times) if falls_due else clock + exponential * maturation / (random_rate * a)
        pick = choice * random_rate
        if not falls_due and pick < fusion:
            a += laws.nv
        elif not falls_due and pick > fusion + random_maturation:
            b -= min(b, laws.nv)
            vesicles += 1
        else:
            a -= 1
            b += 1
        if is_committed(a, b, laws.commit_share):
            a, b = 0.0, a + b
        yield t, a, b, vesicles
