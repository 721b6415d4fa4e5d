"""When each immature site will mature, with several steps: a heap of readings of the clock that all sites share."""

import math
from typing import Any

import numpy as np

from vesmat.engines.jit import at, helper
from vesmat.engines.simulation.arithmetic import log
from vesmat.engines.simulation.generator import draw, event_uniforms, first_state

# A run's delays are drawn a batch at a time, which vectorises. These are the places in its pool; _LEFT counts them.
_BATCH = 16
_DELAYS, _NORMALS, _TESTS, _LEFT = (2 * _BATCH * place for place in range(4))
POOL = _LEFT + 1
_OWN_STREAM = np.uint64(0xD1B54A32D192ED03)


@helper
def start_delays(stream: Any, pool: Any, key: Any, run: int) -> None:
    """Delays have a stream of their own, so that both kernels use a run's other numbers alike."""
    stream[0], stream[1], stream[2], stream[3] = first_state(key ^ _OWN_STREAM, run)
    pool[_LEFT] = 0.0


@helper
def _draw_batch(stream: Any, pool: Any, steps: float) -> None:
    """Marsaglia and Tsang's method for steps ≥ 1, on normal variates from the polar method."""
    shape = steps - 1 / 3
    spread, count = 1 / math.sqrt(9 * shape), 0
    for i in range(_BATCH):
        pool[_NORMALS + i], pool[_NORMALS + _BATCH + i] = event_uniforms(draw(stream))
        pool[_TESTS + i], pool[_TESTS + _BATCH + i] = event_uniforms(draw(stream))
    for i in range(_BATCH):
        x, y = 2 * pool[_NORMALS + i] - 1, 2 * pool[_NORMALS + _BATCH + i] - 1
        radius = x * x + y * y
        stretch = math.sqrt(-2 * log(radius) / radius)  # NaN outside the circle, which fails the test below
        pool[_NORMALS + i], pool[_NORMALS + _BATCH + i] = x * stretch, y * stretch
    for i in range(2 * _BATCH):
        normal = pool[_NORMALS + i]
        root = 1 + spread * normal
        cube = max(root * root * root, 1e-300)
        passes = log(pool[_TESTS + i]) < 0.5 * normal * normal + shape * (1 - cube + log(cube))
        pool[_NORMALS + i] = cube * shape / steps if passes else 0.0
    for i in range(2 * _BATCH):
        pool[at(_DELAYS + count)] = pool[_NORMALS + i]
        count += pool[_NORMALS + i] > 0
    pool[_LEFT] = count


@helper
def next_delay(stream: Any, pool: Any, steps: float) -> Any:
    """A Gamma(steps, 1/steps) variate, which is exactly 1 for infinitely many steps."""
    if steps == math.inf:
        return 1.0
    while pool[_LEFT] == 0:
        _draw_batch(stream, pool, steps)
    pool[_LEFT] -= 1
    return pool[at(_DELAYS + np.int64(pool[_LEFT]))]


@helper
def push(heap: Any, size: int, value: float) -> None:
    while size > 0 and heap[at((size - 1) >> 1)] > value:
        heap[at(size)] = heap[at((size - 1) >> 1)]
        size = (size - 1) >> 1
    heap[at(size)] = value


@helper
def pop(heap: Any, size: int) -> None:
    """Sink the gap to the bottom, then fill it with the last entry. That takes fewer hard-to-guess branches."""
    gap, child = 0, 1
    while child < size - 1:
        child += heap[at(child + 1)] < heap[at(child)]
        heap[at(gap)] = heap[at(child)]
        gap, child = child, 2 * child + 1
    push(heap, gap, heap[at(size - 1)])
