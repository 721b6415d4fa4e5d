"""The delay S ~ Gamma(n, 1/n) after which a site matures, on a quadrature grid. Plain Python, like the closed forms.

The closed form integrates a function of E[min(S, t)] and E[(S − t)⁺] over t. Those depend on n alone, so they are
tabulated once, on panels that halve toward t = 0 and follow the delay's spread about t = 1.
"""

import functools
import itertools
import math
from collections.abc import Iterator

# Exact to degree 23, which resolves e^−x to 1e-14 on every panel that still matters.
_POINTS = 12
# Below 2^−60, no site has matured to within rounding.
_OCTAVES = 60
# In standard deviations: the width of a panel about t = 1, and how far the density reaches before it is below 1e-18.
_PANEL, _REACH = 1.5, 9.0
# With few steps the tail is exponential, and reaches this many mean steps further.
_TAIL_STEPS = 42

Node = tuple[float, float, float, float]
"""A weight, t, E[min(S, t)] and E[(S − t)⁺]."""


def _legendre(x: float) -> tuple[float, float]:
    before, value = 1.0, x
    for order in range(2, _POINTS + 1):
        before, value = value, ((2 * order - 1) * x * value - (order - 1) * before) / order
    return value, _POINTS * (x * value - before) / (x * x - 1)


@functools.cache
def _gauss_rule() -> list[tuple[float, float]]:
    """Weights and points on (0, 1)."""
    rule = []
    for i in range(_POINTS):
        x = -math.cos(math.pi * (i + 0.75) / (_POINTS + 0.5))
        for _ in range(6):
            value, slope = _legendre(x)
            x -= value / slope
        rule.append((1 / ((1 - x * x) * slope * slope), (1 + x) / 2))
    return rule


def _points(low: float, high: float) -> list[tuple[float, float]]:
    return [(weight * (high - low), low + share * (high - low)) for weight, share in _gauss_rule()]


def _edges(steps: float) -> list[float]:
    edges = {0.0, *(2.0**-octave for octave in range(_OCTAVES + 1))}
    if steps < math.inf:
        spread = 1 / math.sqrt(steps)
        last = math.ceil((_REACH + _TAIL_STEPS * spread) / _PANEL)
        edges |= {t for i in range(-math.ceil(_REACH / _PANEL), last + 1) if (t := 1 + i * _PANEL * spread) > 0}
    return sorted(edges)


def _overshoots(steps: float, edges: list[float]) -> tuple[list[list[float]], float]:
    """Going along `edges`, toward t = 1: at each node, ∫|t − s|·density over the s already passed; and their mass."""

    def moments(start: float, end: float) -> tuple[float, float]:
        masses = [(abs(w) * math.exp(steps * (math.log(s) - (s - 1))) / s, s) for w, s in _points(start, end)]
        return sum(mass for mass, _ in masses), sum(mass * abs(end - s) for mass, s in masses)

    panels, mass, moment = [], 0.0, 0.0
    for start, end in itertools.pairwise(edges):
        nodes = _points(min(start, end), max(start, end))
        panels.append([moment + mass * abs(t - start) + moments(start, t)[1] for _, t in nodes])
        more_mass, more_moment = moments(start, end)
        mass, moment = mass + more_mass, moment + mass * abs(end - start) + more_moment
    return panels, mass


@functools.lru_cache(256)
def _panels(steps: float) -> list[tuple[float, list[Node]]]:
    """Each panel's upper edge and nodes. Each side of t = 1 integrates its own tail, so that nothing cancels."""
    edges = _edges(steps)
    spans = list(itertools.pairwise(edges))
    if steps == math.inf:
        return [(high, [(w, t, t, 1 - t) for w, t in _points(low, high)]) for low, high in spans]
    middle = edges.index(1.0)
    (early, below), (late, above) = _overshoots(steps, edges[: middle + 1]), _overshoots(steps, edges[middle:][::-1])
    panels = []
    for (low, high), overshoots in zip(spans, early + late[::-1], strict=True):
        tails = ((w, t, tail / (below + above)) for (w, t), tail in zip(_points(low, high), overshoots, strict=True))
        panels.append((high, [(w, t, min(t, 1) - tail, max(1 - t, 0) + tail) for w, t, tail in tails]))
    return panels


def panels(steps: float, scale: float) -> Iterator[list[Node]]:
    """The nodes of each panel in turn, for an integrand that changes over a time `scale`."""
    # Up to here a site matures with a chance below 1e-12, even in two steps, so one panel will do.
    first = 2.0 ** math.floor(math.log2(min(scale, 2.0 ** (-42 / min(steps, 7)) / 3)))
    yield [(w, t, t, 1 - t) for w, t in _points(0.0, first)]
    while first < 2.0**-_OCTAVES:
        yield [(w, t, t, 1.0) for w, t in _points(first, 2 * first)]
        first *= 2
    yield from (nodes for high, nodes in _panels(steps) if high > first)
