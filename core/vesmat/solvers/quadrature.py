"""Quadrature over the delay S after which a site matures. With n steps, S has a gamma distribution of shape n, mean 1.

The closed form integrates a function of E[min(S, t)] and E[(S − t)⁺] over t, by composite Gauss-Legendre quadrature.
Those two means depend on n alone, so they are tabulated once. The panels halve in width toward t = 0, and about t = 1
their width follows the standard deviation of S. This is plain Python, like the closed forms.
"""

import functools
import itertools
import math
from collections.abc import Iterator

# A rule of 12 points is exact to degree 23, which integrates e^−x to 1e-14 on every panel that still matters.
_POINTS = 12
# Newton's method doubles the digits of a root at each step, so this many reach full precision from a close guess.
_NEWTON_STEPS = 6
# The panels halve this many times. Before t = 2^−60, the probability that a site has matured is lost in rounding.
_HALVINGS = 60
# The width of a panel about t = 1, in standard deviations of S.
_PANEL_WIDTH = 1.5
# The panels reach this many standard deviations from t = 1, where a Gaussian density has fallen to about 1e-18.
_REACH = 9.0
# With few steps the upper tail is exponential. It takes this many more mean steps to fall as far, since e^−42 < 1e-18.
_TAIL_STEPS = 42

Node = tuple[float, float, float, float]
"""A quadrature weight, t, the *elapsed* delay E[min(S, t)], and the *excess* delay E[(S − t)⁺]."""


def _legendre(x: float) -> tuple[float, float]:
    """The value and slope of the Legendre polynomial of degree _POINTS, by Bonnet's recurrence."""
    previous, value = 1.0, x
    for degree in range(2, _POINTS + 1):
        previous, value = value, ((2 * degree - 1) * x * value - (degree - 1) * previous) / degree
    slope = _POINTS * (x * value - previous) / (x * x - 1)
    return value, slope


@functools.cache
def _unit_rule() -> list[tuple[float, float]]:
    """The Gauss-Legendre weights and points on (0, 1)."""
    rule = []
    for i in range(_POINTS):
        root = -math.cos(math.pi * (i + 0.75) / (_POINTS + 0.5))  # the usual asymptotic guess
        for _ in range(_NEWTON_STEPS):
            value, slope = _legendre(root)
            root -= value / slope
        weight = 1 / ((1 - root * root) * slope * slope)
        rule.append((weight, (1 + root) / 2))
    return rule


def _rule(low: float, high: float) -> list[tuple[float, float]]:
    """The Gauss-Legendre weights and points on (low, high)."""
    width = high - low
    return [(weight * width, low + point * width) for weight, point in _unit_rule()]


def _panel_edges(steps: float) -> list[float]:
    edges = {0.0, *(2.0**-halvings for halvings in range(_HALVINGS + 1))}
    if steps < math.inf:
        sd = 1 / math.sqrt(steps)
        panels_below = math.ceil(_REACH / _PANEL_WIDTH)
        panels_above = math.ceil((_REACH + _TAIL_STEPS * sd) / _PANEL_WIDTH)
        about_the_mean = (1 + i * _PANEL_WIDTH * sd for i in range(-panels_below, panels_above + 1))
        edges.update(t for t in about_the_mean if t > 0)
    return sorted(edges)


def _mass_and_moment(steps: float, start: float, end: float) -> tuple[float, float]:
    """The integrals from `start` to `end` of the unnormalised density of S, and of that density times |end − s|."""
    masses = [(abs(weight) * math.exp(steps * (math.log(s) - (s - 1))) / s, s) for weight, s in _rule(start, end)]
    return sum(mass for mass, _ in masses), sum(mass * abs(end - s) for mass, s in masses)


def _partial_moments(steps: float, edges: list[float]) -> tuple[list[list[float]], float]:
    """The first partial moments of one tail of S, whose `edges` run from its far end to t = 1.

    For each node t of each panel, the moment is the integral of |t − s| times the density, over the s further out than
    t. The tail's whole mass is returned too. Neither is normalised.
    """
    moments = []
    outer_mass = 0.0  # the mass further out than `start`
    outer_moment = 0.0  # its moment about `start`
    for start, end in itertools.pairwise(edges):
        at_nodes = []
        for _, t in _rule(min(start, end), max(start, end)):
            _, moment_in_panel = _mass_and_moment(steps, start, t)
            at_nodes.append(outer_moment + outer_mass * abs(t - start) + moment_in_panel)
        moments.append(at_nodes)
        panel_mass, panel_moment = _mass_and_moment(steps, start, end)
        outer_moment = outer_moment + outer_mass * abs(end - start) + panel_moment
        outer_mass += panel_mass
    return moments, outer_mass


def _nodes_before_maturation(low: float, high: float) -> list[Node]:
    """The nodes of a panel in which no site has matured yet, so that S > t."""
    return [(weight, t, t, 1 - t) for weight, t in _rule(low, high)]


@functools.lru_cache(256)
def _tabulated_panels(steps: float) -> list[tuple[float, list[Node]]]:
    """The upper edge and the nodes of each panel."""
    edges = _panel_edges(steps)
    spans = list(itertools.pairwise(edges))
    if steps == math.inf:
        return [(high, _nodes_before_maturation(low, high)) for low, high in spans]

    # Both means differ from those for a fixed delay of 1 by a partial moment. Each side of t = 1 takes that from its
    # own tail, where it is small, so that no digits are lost by cancellation.
    middle = edges.index(1.0)
    lower_moments, lower_mass = _partial_moments(steps, edges[: middle + 1])
    upper_moments, upper_mass = _partial_moments(steps, edges[middle:][::-1])
    total_mass = lower_mass + upper_mass
    table = []
    for (low, high), moments in zip(spans, lower_moments + upper_moments[::-1], strict=True):
        nodes = []
        for (weight, t), moment in zip(_rule(low, high), moments, strict=True):
            correction = moment / total_mass
            nodes.append((weight, t, min(t, 1) - correction, max(1 - t, 0) + correction))
        table.append((high, nodes))
    return table


def panels(steps: float, scale: float) -> Iterator[list[Node]]:
    """The nodes of each panel in turn, from t = 0 up, for an integrand that changes over a time `scale`."""
    # A site matures by a small time t with a probability of about (3t)^steps at most. Up to this time that is below
    # 2^−42, or 1e-12, so one panel will do. Counting at most 7 steps keeps the time well short of the mean delay.
    before_any_maturation = 2.0 ** (-42 / min(steps, 7)) / 3
    edge = 2.0 ** math.floor(math.log2(min(scale, before_any_maturation)))
    yield _nodes_before_maturation(0.0, edge)
    # A very short `scale` needs panels below those of the table. There, 1 − t rounds to 1.
    while edge < 2.0**-_HALVINGS:
        yield _nodes_before_maturation(edge, 2 * edge)
        edge *= 2
    yield from (nodes for high, nodes in _tabulated_panels(steps) if high > edge)
