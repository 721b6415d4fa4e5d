"""Random written laws, and a plain solver for them that shares no code with the engines.

Each law is drawn both as a formula and as a Python function, so not even the parser is shared.
"""

import math
from typing import NamedTuple

import numba
import numpy as np


class Law(NamedTuple):
    text: str
    value: object
    """A function of a dict that has phi, size, a and b."""


ONE = Law("1", lambda v: 1.0)


def _rounded(value):
    return float(f"{value:.2g}")


def _log_uniform(rng, low, high):
    return _rounded(math.exp(rng.uniform(math.log(low), math.log(high))))


def _switch(rng):
    """A function that rises from 0 to 1: a Hill switch, a cap, an exponential or a threshold."""
    x = str(rng.choice(["phi", "size", "a", "b"], p=[0.2, 0.4, 0.2, 0.2]))
    half = _rounded(rng.uniform(0.3, 0.95)) if x == "phi" else _log_uniform(rng, 4, 40)
    n = int(rng.choice([2, 4, 8, 20]))
    width = _rounded(half / 4)
    return [
        Law(f"hill({x},{half},{n})", lambda v: v[x] ** n / (half**n + v[x] ** n)),
        Law(f"hill({x},{half},{n})", lambda v: v[x] ** n / (half**n + v[x] ** n)),
        Law(f"min({x}/{half},1)", lambda v: np.minimum(v[x] / half, 1)),
        Law(f"(1-exp(-{x}/{half}))", lambda v: 1 - np.exp(-v[x] / half)),
        Law(f"min(1,max(0,({x}-{half})/{width}))", lambda v: np.clip((v[x] - half) / width, 0, 1)),
    ][rng.integers(5)]


def _factor(rng, chance_to_rise, greatest, floors):
    switch = _switch(rng)
    if rng.random() < chance_to_rise:
        gain = _log_uniform(rng, 1, greatest)
        return Law(f"(1+{gain}*{switch.text})", lambda v: 1 + gain * switch.value(v))
    floor = float(rng.choice(floors))
    return Law(f"({floor}+(1-{switch.text}))", lambda v: floor + (1 - switch.value(v)))


def _law(rng, chance_of_one, *shape):
    if rng.random() < chance_of_one:
        return ONE
    first = _factor(rng, *shape)
    if rng.random() < 0.75:
        return first
    second = _factor(rng, 0.0, *shape[1:])
    return Law(f"{first.text}*{second.text}", lambda v: first.value(v) * second.value(v))


class Case(NamedTuple):
    j: float
    k: float
    nv: int
    fusion: Law
    maturation: Law
    budding: Law

    @property
    def parameters(self):
        laws = {name: getattr(self, name).text for name in ("fusion", "maturation", "budding")}
        return {"j": self.j, "k": self.k, "nv": self.nv, **laws}


def random_case(number):
    """Mostly small compartments, as in cells, with laws that change sharply a few spreads away from them."""
    rng = np.random.default_rng([2718, number])
    nv = int(rng.choice([1, 1, 1, 1, 2]))
    while True:
        laws = (
            _law(rng, 0.15, 0.65, 12 / nv, [0, 0, 0.01, 0.2]),
            _law(rng, 0.5, 0.4, 10, [1e-6, 1e-3, 0.05, 0.3]),
            _law(rng, 0.25, 0.2, 10, [0, 0, 0, 0.001, 0.05]),
        )
        if any(law is not ONE for law in laws):
            return Case(_log_uniform(rng, 0.5, 4), _log_uniform(rng, 0.1, 3), nv, *laws)


@numba.njit(error_model="numpy", nogil=True)
def _totals_from(start, band, leaving, rewards):
    """Remove the states one by one, from the last, passing their rates and rewards on to the states that lead to them.

    `band[i, width + d]` is the rate from state i to state i + d. Nothing is ever subtracted.
    """
    width = band.shape[1] // 2
    for state in range(len(band) - 1, start, -1):
        first = max(state - width, 0)
        row = band[state, width - (state - first) : width].copy()
        total = leaving[state] + row.sum()
        for other in range(first, state):
            share = band[other, width + state - other] / total
            if share > 0:
                gaining = band[other, width + first - other :]
                for column in range(len(row)):
                    gaining[column] += share * row[column]
                leaving[other] += share * leaving[state]
                for column in range(3):
                    rewards[other, column] += share * rewards[state, column]
    return rewards[start] / leaving[start]


class Truth(NamedTuple):
    tau: float
    n_ves: float
    n_mat: float

    @property
    def eta(self):
        return self.n_ves / (self.n_ves + self.n_mat)


def plain_means(case, most_a, most_b):
    """The means on a rectangle. Fusion stops at its edge in A. B is held at its edge, and its excess is counted."""
    nv = case.nv
    b, a = np.mgrid[0 : most_b + 1, 1 : most_a + 1].reshape(2, -1).astype(float)
    variables = {"phi": b / (a + b), "size": (a + b) / nv, "a": a, "b": b}
    fusion = case.j * case.fusion.value(variables) * (a + nv <= most_a)
    maturation = a * case.maturation.value(variables)
    budding = case.k * b * case.budding.value(variables)

    # The start must be the first state, so it changes places with A = 1, B = 0.
    states = np.arange(len(a))
    number = states.copy()
    number[[0, nv - 1]] = nv - 1, 0
    width = nv * most_a + nv
    band = np.zeros((len(a), 2 * width + 1))
    held = b == most_b
    moves = [(fusion, nv, 0), (maturation * (a > 1), -1, np.where(held, 1 - nv, 1)), (budding, 0, -np.minimum(b, nv))]
    for rate, in_a, in_b in moves:
        targets = number[np.where(rate > 0, states + in_a + in_b * most_a, states).astype(int)]
        np.add.at(band, (number, width + targets - number), rate)
    leaving = maturation * (a == 1)
    final_size = leaving * (b + 1) / nv + maturation * (a > 1) * held
    rewards = np.column_stack([np.ones(len(a)), budding, final_size])
    with np.errstate(all="ignore"):
        return Truth(*_totals_from(0, band, leaving[number], rewards[number]).tolist())


def grows_past(case, most_a):
    """Whether some compartment with this many immature sites tends to gain more, so that no rectangle holds it."""
    a, b = float(most_a), np.arange(2.0 * most_a)
    variables = {"phi": b / (a + b), "size": (a + b) / case.nv, "a": a, "b": b}
    return bool(np.any(case.nv * case.j * case.fusion.value(variables) > a * case.maturation.value(variables)))


RECTANGLES = ((80, 100), (120, 170), (170, 320))
LARGE_RECTANGLES = ((170, 320), (300, 520))
# These hold a trap with few immature sites and up to 100,000 mature ones. They take 3 GB.
LONG_RECTANGLES = ((30, 100_000), (34, 110_000))


def reference_for(case, rectangles=RECTANGLES):
    """The means on a large rectangle, and their relative error: thrice the change from a smaller one."""
    truth = plain_means(case, *rectangles[0])
    for size in rectangles[1:]:
        before, truth = truth, plain_means(case, *size)
        if not all(map(math.isfinite, (*before, *truth))):
            return truth, math.inf
        error = 3 * max(abs(new - old) / (min(new, old) or 1) for old, new in zip(before, truth, strict=True))
        if error < 1e-8:
            break
    return truth, error
