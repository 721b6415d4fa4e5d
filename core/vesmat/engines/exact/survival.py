"""The distribution of t_mat, by following the chain forward in time.

Uniformisation follows the early, fast part exactly. If what is still alive has not by then settled to a constant
hazard, implicit steps of doubling length go on from there. The tail is exponential, with the exact mean time that
remains.
"""

import math
from typing import Any

import numpy as np

from vesmat.distribution import Distribution, compact
from vesmat.engines.control import Control
from vesmat.engines.exact.dissection import PURPOSE
from vesmat.engines.exact.elimination import Factors, blank
from vesmat.engines.exact.passage import Passage
from vesmat.engines.exact.region import outline_of
from vesmat.engines.jit import REAL_ROWS, REALS, WHOLE, WHOLE_ROWS, at, kernel

_NEGLIGIBLE = 1e-9
_SETTLED = 3e-4
_JUMP_WORK = 2e9
_FEWEST_JUMPS, _MOST_JUMPS = 4000, 50_000
_SLICE_WORK = 2e7
_STEPS_PER_DOUBLING = 32
_DOUBLINGS = 24
_GAMMA = 1 - math.sqrt(0.5)
AGREEMENT = 2e-3
"""How closely the curve must give back the exact mean and spread."""


@kernel(PURPOSE, REAL_ROWS, REAL_ROWS, WHOLE_ROWS, WHOLE, WHOLE, REALS)
def jump(mass: Any, chances: Any, spans: Any, row: int, nv: int, absorbed: Any) -> None:
    """An even number of jumps of `mass[0]`, one for each entry of `absorbed`, which takes what matures.

    The plane is laid out flat, `row` cells for each A, so that an event is a constant shift and the loop vectorises.
    `chances` has the three events and staying put; `spans` has the cells of each A, from A = 1.
    """
    for step in range(len(absorbed)):
        old, new = mass[step & 1], mass[1 - (step & 1)]
        fusion, maturation, budding, stay = chances[0], chances[1], chances[2], chances[3]
        absorbed[step] = 0.0
        for cell in range(spans[0, 0], spans[1, 0]):
            absorbed[step] += old[cell] * maturation[cell]
        for a in range(spans.shape[1]):
            low, high = spans[0, a], spans[1, a]
            for cell in range(low, high):
                fused, matured, budded = at(cell - nv * row), at(cell + row - 1), at(cell + nv)
                arrived = old[fused] * fusion[fused] + old[matured] * maturation[matured]
                total = arrived + old[budded] * budding[budded] + old[at(cell)] * stay[at(cell)]
                new[at(cell)] = total if total > 1e-150 else 0.0  # subnormal numbers are slow
            if low % row == 0 and high > low:
                for cell in range(low + 1, low + nv):
                    new[low] += old[cell] * budding[cell]


class _Survivors:
    """The paths that have not matured yet."""

    def __init__(self, passage: Passage, nv: int) -> None:
        self.passage, self.nv, self.absorption = passage, nv, passage.chain.absorption
        self.mass = np.zeros(passage.chain.states)
        self.mass[passage.chain.index[nv, 0]] = 1.0
        self.alive, self._settled_before = 1.0, False

    def life(self) -> float:
        return float((self.mass * self.passage.remaining).sum() / self.mass.sum()) if self.mass.any() else 0.0

    def _trapped(self) -> bool:
        """Whether nearly all will reach the steady state, in a time that is nothing beside their life there."""
        passage, share = self.passage, self.mass / self.mass.sum()
        quick = (share * passage.time_to_anchor).sum() < _SETTLED * self.life()
        alike = passage.anchor_lives.max() < 1.02 * passage.anchor_lives.min()
        return bool(quick and alike and (share * passage.matures_first).sum() < _SETTLED / 100)

    def finished(self) -> bool:
        """Whether the rest is negligible, or has had the hazard of an exponential at this look and the last."""
        if self.alive < _NEGLIGIBLE or self._trapped():
            return True
        settled = abs((self.mass * self.absorption).sum() / self.mass.sum() * self.life() - 1) < _SETTLED
        twice, self._settled_before = settled and self._settled_before, settled
        return twice


def _uniformise(survivors: _Survivors, control: Control) -> tuple[float, np.ndarray, bool]:
    """Jump at one rate. Returns that rate, the share matured after each jump, and whether the rest is finished."""
    chain = survivors.passage.chain
    nv = survivors.nv
    row, total = chain.index.shape[1] + nv + 1, chain.rates.sum(axis=0)
    speed = 1.02 * float(total.max())
    cells = (chain.sites[0] + nv) * row + chain.sites[1]
    size = (chain.index.shape[0] + nv + 1) * row
    chances, mass = np.zeros((4, size)), np.zeros((2, size))
    chances[:, cells], mass[0, cells] = np.vstack([chain.rates, speed - total]) / speed, survivors.mass
    least, greatest = outline_of(chain.index >= 0)[:, 1:]
    spans = np.array([np.minimum(least, greatest + 1), greatest + 1]) + (np.arange(len(least)) + nv + 1) * row
    logs, jumps, finished = [np.zeros(1)], 0, False
    while not finished and jumps < min(max(_JUMP_WORK / chain.states, _FEWEST_JUMPS), _MOST_JUMPS):
        goal = jumps + max(32, jumps // 8)
        while jumps < goal and mass[0].any():
            control.check()
            absorbed = np.empty(2 * int(min(goal - jumps, _SLICE_WORK / chain.states) / 2 + 1))
            # Hazards are taken among the paths still inside, so that a long life does not drain away over the edge.
            mass[0] /= mass[0].sum()
            jump.load(control)(mass, chances, spans, row, nv, absorbed)
            left = mass[0].sum() + np.cumsum(absorbed[::-1])[::-1]
            logs.append(np.log1p(-np.minimum(absorbed / np.maximum(left, 1e-300), 1 - 1e-15)))
            survivors.alive *= math.exp(logs[-1].sum())
            jumps += len(absorbed)
        survivors.mass = mass[0, cells]
        finished = not survivors.mass.any() or survivors.finished()
    return speed, -np.expm1(np.cumsum(np.concatenate(logs))), finished


def _poisson_window(mean: float) -> tuple[np.ndarray, np.ndarray]:
    reach = 7.5 * math.sqrt(mean) + 15
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach))
    logs = np.concatenate([[0.0], np.cumsum(np.log(mean / counts[1:]))])
    weights = np.exp(logs - logs.max())
    return counts, weights / weights.sum()


def _implicit_steps(survivors: _Survivors, elapsed: float, control: Control) -> tuple[list[float], list[float]]:
    """Go on by an L-stable method of second order. Returns times since `elapsed`, and the log of survival since."""
    chain = survivors.passage.chain
    times, logs, alive = [0.0], [0.0], survivors.alive
    for _ in range(_DOUBLINGS):
        step = (elapsed + times[-1]) / _STEPS_PER_DOUBLING
        decay = 1 / (_GAMMA * step)
        factors = Factors(chain, chain.targets, control, decay)
        for _ in range(_STEPS_PER_DOUBLING):
            column = blank(chain, 1)
            column[:, 0] = survivors.mass / survivors.mass.sum()
            once = factors.time_spent(column)[:, 0].copy()
            twice = factors.time_spent(column * decay)[:, 0]
            survivors.mass = decay * ((1 - _GAMMA) * twice - (1 - 2 * _GAMMA) * once) / _GAMMA
            matured = float(((once + twice * (1 - _GAMMA) / _GAMMA) * survivors.absorption).sum())
            times.append(times[-1] + step)
            logs.append(logs[-1] + math.log1p(-min(matured, 1 - 1e-12)))
            survivors.alive = alive * math.exp(logs[-1])
            if survivors.alive < _NEGLIGIBLE:
                break
        if survivors.finished():
            break
    return times, logs


def _spaced(low: float, high: float, count: int) -> np.ndarray:
    return np.union1d(np.linspace(low, high, count), np.geomspace(low, high, count))


def time_distribution(passage: Passage, nv: int, spread: float, control: Control) -> Distribution | None:
    """The distribution of km·t_mat, or None if it does not give back the exact mean and `spread`."""
    survivors = _Survivors(passage, nv)
    speed, matured, finished = _uniformise(survivors, control)
    jumps, alive = len(matured) - 1, survivors.alive
    later_times, later_logs = ([0.0], [0.0]) if finished else _implicit_steps(survivors, jumps / speed, control)
    life = max(survivors.life(), 1e-300)

    def log_survival(since: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.interp(since, later_times, later_logs) - np.maximum(since - later_times[-1], 0) / life

    # The last jump comes at a random time. Later events are placed by the mean time of their jumps, as is exact for
    # the earlier ones, and so take part in the same Poisson mixture until that blur no longer shows.
    blurred_until = 2 * jumps / speed
    extra = np.arange(1, jumps + int(8 * math.sqrt(2 * jumps)) + 20)
    matured = np.append(matured, matured[-1] - alive * np.expm1(log_survival(extra / speed)))
    early = _spaced(min(passage.tau, 1.0, blurred_until) * 1e-3, blurred_until, 600)
    shares = [float((matured[counts] * weights).sum()) for counts, weights in map(_poisson_window, early * speed)]
    end = blurred_until + later_times[-1] + life * math.log(max(survivors.alive / _NEGLIGIBLE, 1.0))
    late = _spaced(blurred_until, end, 600)[1:] if alive >= _NEGLIGIBLE else np.zeros(0)
    late_shares = matured[jumps] - alive * np.expm1(log_survival(late - jumps / speed))
    edges = np.concatenate([[0.0], early, late])
    cumulative = np.maximum.accumulate(np.concatenate([[0.0], shares, late_shares]))
    distinct = np.append(True, np.diff(edges) > 1e-9 * edges[1:])
    curve = Distribution(edges[distinct], np.diff(cumulative[distinct]) / cumulative[-1])

    centres, widths = curve.centres / passage.tau, np.diff(curve.edges) / passage.tau
    variance = float((curve.probability * ((centres - 1) ** 2 + widths**2 / 12)).sum())
    mean_error, spread_error = curve.mean / passage.tau - 1, math.sqrt(variance) * passage.tau / spread - 1
    return compact(curve) if max(abs(mean_error), abs(spread_error) / 5) < AGREEMENT else None
