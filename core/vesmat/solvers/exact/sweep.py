"""Solving a chain by eliminating one level of A at a time.

A falls by one site at a time. So all that happens above a level, however long it takes, is one small matrix, the
*descent*: the chances to go from each node of that level to each node at which the level below is first reached. A
fusion climbs nv levels, and the way back is the product of their descents. One sweep from the top finds all of them.
"""

import functools
import math

import numpy as np

from vesmat.solvers.exact.nodes import Shifts, steps_by
from vesmat.solvers.exact.tiles import TILE, invert, multiply, padded, scale_rows, untiled
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import FLAG, REAL, WHOLE, aligned, kernel

PURPOSE = "the exact solver"
_MATRICES = REAL[:, :, :, :, ::1]
# Once the first two totals pass the first, all large ones are multiplied by the second. So a life may have any length.
_HUGE, _SHRINK = 1e260, 1e-200
# After the rates of its moves, each level has those of ending and of leaving the level, and a row of ones.
_FURTHER_RATES = 3
# One call of the kernel does about this many multiplications, so that a cancel is noticed within some 20 ms.
_WORK_PER_CALL = 3e8


@kernel(PURPOSE, WHOLE, WHOLE, FLAG, WHOLE, WHOLE, *[_MATRICES] * 7)
def _sweep(
    high: int,
    low: int,
    eliminates: bool,
    climb: int,
    first_fall: int,
    rates: np.ndarray,
    shifts: np.ndarray,
    times: np.ndarray,
    descents: np.ndarray,
    products: np.ndarray,
    totals: np.ndarray,
    carried: np.ndarray,
) -> int:
    """Go down from the level `high` − 1 to `low`, or until a total is huge. Returns the last level that was done.

    Each level's `totals` turn from the rates at which they grow into what they gain until the level below is reached.
    After the lowest level, they turn into what they gain in the rest of a life.

    The way back from a fusion takes at most three products, whatever `climb` is. The levels go in blocks of `climb`.
    `products` has, for the last whole block, the product from each of its levels down. Then come the identity, two
    that take turns at holding the product of the levels since, and room for the moves that fall.
    """
    levels, slots, moves = len(totals), len(descents), rates.shape[1] - _FURTHER_RATES
    # These are not literals, for each of which numba would compile a helper again.
    adds, sets = climb > 0, climb < 0
    for level in range(high - 1, low - 1, -1):
        time, descent, own = times[level % slots], descents[level % slots], rates[level]
        if eliminates:
            back, phase = descents[(level + 1) % slots], (levels - 1 - level) % climb
            if phase:
                since, before = products[climb + 1 + phase % 2], products[climb + 2 - phase % 2]
                multiply(since, sets, before if phase > 1 else back, back if phase > 1 else products[climb])
                multiply(before, sets, products[phase], since)
                back = before
            elif climb > 1:
                for place in range(climb - 1, -1, -1):
                    multiply(products[place], sets, descents[(level + climb - place) % slots], products[place + 1])
                back = products[0]
            scale_rows(time, sets, own[0], back)
            falls = products[climb + 3]
            for move in range(1, moves):
                shift = shifts[(level * moves + move) % len(shifts)]
                scale_rows(time if move < first_fall else falls, move != first_fall, own[move], shift)
            tiles = len(time)
            for tile in range(tiles):
                for row in range(TILE):
                    time[tile, tiles - 1, row, TILE - 1] += own[moves, tile, 0, row]
                    time[tile, tiles, row, 0] = own[moves + 1, tile, 0, row]
            invert(time)
            multiply(descent, sets, time, falls)

        # What is gained on the way back from a fusion, by Horner's rule.
        ones, gained, spare = own[moves + 2], carried[0], carried[1]
        scale_rows(spare, sets, ones, totals[level])
        top = min(level + climb, levels - 1)
        for above in range(level + 1, top + 1):
            so_far, gained = gained, carried[2 * (above % 2)]
            scale_rows(gained, sets, ones, totals[above])
            if above > level + 1:
                multiply(gained, adds, descents[above % slots], so_far)
        if top > level:
            scale_rows(spare, adds, own[0], gained)
        multiply(totals[level], sets, time, spare)
        if level and totals[level, 0, 0, 0, 0] + totals[level, 0, 0, 0, 1] > _HUGE:
            return level
    for level in range(1, min(slots, levels) if low == 0 else 0):
        multiply(totals[level], adds, descents[level], totals[level - 1])
    return low


load_sweep = _sweep.load


def work_of(levels: int, nodes: int, climb: int, eliminates: bool = True) -> float:
    """The multiplications that a sweep takes."""
    size = padded(nodes)
    return levels * size**2 * (eliminates * (size * max(4 - 4 / climb, 1) + 4 * TILE) + TILE * (climb + 3))


def memory_of(levels: int, nodes: int, climb: int, keeps_all: bool) -> float:
    """The bytes that a sweep takes, with the chain's own arrays, which have some 30 numbers for each state."""
    size = padded(nodes)
    return 8.0 * size * (size * (2 * levels * keeps_all + 17 * climb + 8) + 30 * levels)


class Sweep:
    """The elimination of one chain. It is done while the first totals are gathered.

    `rates[move, level, node]` and `shifts` say how often a move is made, and how it changes the node. The first
    move climbs `climb` levels, or to the top, and those from `first_fall` on fall by one. Lives end at `ending_rates`.

    Unless it `keeps_all` levels, it gathers only once, and for the lowest `climb` levels.
    """

    def __init__(
        self,
        rates: np.ndarray,
        shifts: Shifts,
        climb: int,
        first_fall: int,
        ending_rates: np.ndarray,
        control: Control,
        keeps_all: bool = True,
    ) -> None:
        moves, levels, self._nodes = rates.shape
        nodes, size = self._nodes, padded(self._nodes)
        tiles = size // TILE
        self._climb, self._first_fall, self._control, self._shifts = climb, first_fall, control, shifts.matrices
        all_rates = np.zeros((moves + _FURTHER_RATES, levels, size))
        all_rates[:moves, :, :nodes] = rates
        all_rates[moves, :, :nodes] = ending_rates
        all_rates[moves - 1, :, nodes:] = all_rates[-1] = 1.0
        all_rates[-2] = all_rates[first_fall:moves].sum(axis=0)
        self._rates = all_rates.swapaxes(0, 1).copy().reshape(levels, -1, tiles, 1, TILE)

        slots = (levels if keeps_all else 1) + climb
        self._times = aligned(slots * size * (size + TILE)).reshape(slots, tiles, tiles + 1, TILE, TILE)
        self._descents = aligned(slots * size * size).reshape(slots, tiles, tiles, TILE, TILE)
        self._products = aligned((climb + 4) * size * size).reshape(-1, tiles, tiles, TILE, TILE)
        # Above the top nothing happens. The shift of the first move is the identity.
        self._products[climb] = self._descents[np.arange(levels, levels + climb) % slots] = self._shifts[0]
        self._is_eliminated = False

    def gather(self, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each reward adds up to in the rest of a life, by reward, level and node. At most eight are gathered.

        A reward is the rate at which each state adds to it. The totals are in units whose logarithms come second.
        """
        levels, _, tiles, _, _ = self._rates.shape
        room = aligned((levels + 3) * tiles * TILE * TILE).reshape(-1, tiles, 1, TILE, TILE)
        room.fill(0)
        totals, carried = room[3:], room[:3]
        by_reward = totals.reshape(levels, -1, TILE)[:, : self._nodes, : len(rewards)].transpose(2, 0, 1)
        by_reward[:] = rewards
        log_units = np.zeros(len(rewards))
        matrices = self._rates, self._shifts, self._times, self._descents, self._products, totals, carried
        at_once = math.ceil(_WORK_PER_CALL / work_of(1, self._nodes, self._climb))
        level = levels
        while level:
            self._control.check()
            steps = level, max(level - at_once, 0), not self._is_eliminated, self._climb, self._first_fall
            level = load_sweep(self._control)(*steps, *matrices)
            if level and by_reward[:2, level, 0].sum() > _HUGE:
                is_large = by_reward[:, level, 0] > 1 / _SHRINK
                by_reward[is_large] *= _SHRINK
                log_units[is_large] -= math.log(_SHRINK)
        self._is_eliminated = True
        return by_reward, log_units

    def spent(self, births: np.ndarray) -> np.ndarray:
        """The mean time in each state, given the lives that begin in each. It is `gather` transposed, step by step."""
        levels = len(births)

        def matrix(tiles: np.ndarray) -> np.ndarray:
            return untiled(tiles)[: self._nodes, : self._nodes]

        # Only the last few descents are needed at once, and copies of all could double the memory.
        descent = functools.lru_cache(2 * self._climb)(lambda level: matrix(self._descents[level]))
        arrivals = births.astype(float)
        for level in range(levels - 1, 0, -1):
            arrivals[level - 1] += arrivals[level] @ descent(level)
        spent = np.empty_like(arrivals)
        for level in range(levels):
            spent[level] = arrivals[level] @ matrix(self._times[level])
            returning = spent[level] * self._rates[level, 0].ravel()[: self._nodes]
            for above in range(min(level + self._climb, levels - 1), level, -1):
                arrivals[above] += returning
                returning = returning @ descent(above)
        return spent


class SweepByB:
    """The same for a chain with every count as a node, but with levels of B, which rises by one site at a time.

    That is far cheaper where A has the narrower range. `rates` are those of fusion, budding and maturation.
    """

    def __init__(self, rates: np.ndarray, nv: int, ending_rates: np.ndarray, control: Control) -> None:
        fusion, budding, maturation = _turned(rates)
        at_last_b = np.zeros_like(maturation)
        at_last_b[0] = maturation[0]
        moves = np.array([budding, fusion, at_last_b, maturation - at_last_b])
        self._sweep = Sweep(moves, steps_by(rates.shape[1], 0, nv, -1, -1), nv, 3, _turned(ending_rates), control)

    def gather(self, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        totals, log_units = self._sweep.gather(_turned(rewards))
        return totals.mT[..., ::-1], log_units

    def spent(self, births: np.ndarray) -> np.ndarray:
        return self._sweep.spent(_turned(births)).T[:, ::-1]


def _turned(values: np.ndarray) -> np.ndarray:
    """By falling B, and then by A."""
    return values[..., ::-1].mT
