"""The values of B that stand for all, and how a function is read between them.

What lies ahead of a compartment is smooth in B, even where the distribution of B is narrow. So it is kept only at a few
whole numbers, the *nodes*, and its values at B + 1 and B − nv are interpolated. With every count as a node, nothing is
approximated.

With nv > 1 it is smooth only among states with the same *residue*, (A + B) mod nv, which no event changes but the
budding of a partly filled vesicle. So nodes come in runs of nv counts. Where that is too costly, only the first few
vesicles' worth of B do, and all further nodes have one residue. They then depend on a level's *phase*, (A − 1) mod nv.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vesmat.solvers.exact.tiles import TILE, padded, tiled
from vesmat.solvers.runtime.lazy import lazy

# Each value is interpolated from this many nodes around it. One polynomial through all would fail for long lives, since
# its error is absolute.
_STENCIL = 14
# Past the counts that are all nodes, each gap is at most this share wider than the last, since a sudden change is
# unstable. That matters less if those counts are fewer than a stencil.
_GAP_GROWTH = 0.25
# Points of a scan share sets of nodes, which take as long to make as to use, if a move's matrices have at most this
# many entries.
_MOST_SHARED = 25_000


class Measure(NamedTuple):
    """A function of B, in which nodes are evenly spaced and polynomials are fitted.

    It is a power of B that levels off beyond `core`, and a part of ln B, which keeps nodes dense near 0 and lets them
    reach far.
    """

    core: float
    power: float
    of_logarithm: float

    def between(self, origin: Any, b: Any) -> Any:
        """Its rise from `origin` to b. That keeps its digits however near they are."""
        logarithm = np.log1p((b - origin) / (origin + 1))
        levelled = logarithm - np.log1p((b - origin) / (origin + 1 + self.core))
        at_origin = ((origin + 1) / (origin + 1 + self.core)) ** self.power
        return at_origin * np.expm1(self.power * levelled) + self.of_logarithm * logarithm

    def slope(self, b: float) -> float:
        share = (b + 1) / (b + 1 + self.core)
        return (self.power * share**self.power * (1 - share) + self.of_logarithm) / (b + 1)


class Spacing(NamedTuple):
    """Where the nodes lie. B is counted in vesicles."""

    nodes: int
    """About how many nodes each residue has. More are added if `whole` needs them."""
    measure: Measure
    last: float
    whole: int = 0
    """Below this, every count is a node."""
    residue: int | None = None
    """That of the further nodes. With None they come in runs of nv counts, one for each residue."""


@dataclass(frozen=True, eq=False)
class Shifts:
    """A function's value after a move is a weighted sum of its values at some nodes.

    Both arrays are by phase, move, node and term.
    """

    columns: np.ndarray
    weights: np.ndarray

    @lazy
    def matrices(self) -> np.ndarray:
        """One for each phase and move, in tiles. The nodes that pad them stay where they are."""
        phases, moves, nodes, _ = self.columns.shape
        size = padded(nodes)
        rows = np.arange(phases * moves * size).reshape(phases, moves, size, 1)[:, :, :nodes]
        entries = np.bincount((size * rows + self.columns).ravel(), self.weights.ravel(), phases * moves * size**2)
        matrices = entries.reshape(-1, size, size)
        matrices[:, nodes:, nodes:] = np.eye(size - nodes)
        return tiled(matrices)


class Nodes(NamedTuple):
    b: np.ndarray
    """By phase and node."""
    shifts: Shifts
    """For a fusion, a budding and a maturation. B stops at 0 and at the last node."""


@functools.lru_cache(maxsize=2)
def steps_by(count: int, *steps: int) -> Shifts:
    """For one phase: moves that each go some nodes on, as far as the ends allow."""
    columns = np.clip(np.add.outer(steps, np.arange(count)), 0, count - 1)[None, :, :, None]
    return Shifts(columns, np.ones(columns.shape))


def every_count(count: int, nv: int) -> Nodes:
    return Nodes(np.arange(float(count))[None], steps_by(count, 0, -nv, 1))


def _evenly_by(distance: float, spacing: Spacing) -> Iterator[int]:
    """Whole numbers without end, which lie this far apart where `spacing` allows."""
    yield from range(spacing.whole)
    b, gap = spacing.whole, 1.0
    growth = 1 + _GAP_GROWTH * (1 + _STENCIL / (spacing.whole + 1))
    while True:
        yield b
        b += round(gap)
        gap = max(min(distance / spacing.measure.slope(b), gap * growth), 1)


@functools.lru_cache(maxsize=256)
def _vesicles(spacing: Spacing, nv: int) -> np.ndarray:
    """The nodes that have the residue. They go on past `last` until, with the others, they fill whole tiles."""
    run, others = (nv, 0) if spacing.residue is None else (1, (nv - 1) * spacing.whole)

    def filling_tiles(count: int) -> int:
        return (padded(run * count + others) - 1 - others) // run

    def count_at(distance: float) -> int:
        return 1 + sum(1 for _ in itertools.takewhile(lambda b: b < spacing.last, _evenly_by(distance, spacing)))

    # Gaps are whole numbers, so the distance that gives the wanted count is found by a few trials.
    wanted = filling_tiles(spacing.nodes - TILE // 2 // run)
    distance = float(spacing.measure.between(0, spacing.last)) / wanted
    for _ in range(5 if 2 * spacing.whole < wanted else 0):
        if wanted - 1 <= (count := count_at(distance)) <= wanted:
            break
        distance *= count / (wanted - 0.5)
    return np.fromiter(_evenly_by(distance, spacing), float, filling_tiles(max(count_at(distance), spacing.whole + 2)))


def count_nodes(spacing: Spacing, nv: int) -> int:
    count = len(_vesicles(spacing, nv))
    return count + (nv - 1) * (count if spacing.residue is None else spacing.whole)


def _stencils(nodes: np.ndarray, wanted: np.ndarray, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted place, the nodes around it and their weights in Lagrange's polynomial."""
    wanted, rows = np.unique(np.clip(wanted, 0, nodes[-1]), return_inverse=True)
    interval = np.clip(np.searchsorted(nodes, wanted, "right") - 1, 0, len(nodes) - 2)
    # Near either end the stencil shrinks, and stays centred. A one-sided one would be unstable.
    half = np.minimum(_STENCIL // 2, np.minimum(interval + 1, len(nodes) - 1 - interval))[:, None]
    offsets = np.arange(1 - _STENCIL // 2, _STENCIL // 2 + 1)
    is_used = (offsets > -half) & (offsets <= half)
    columns = np.clip(interval[:, None] + offsets, 0, len(nodes) - 1)
    x = measure.between(wanted[:, None], nodes[columns])
    is_factor = is_used[:, :, None] & is_used[:, None, :] & ~np.eye(_STENCIL, dtype=bool)
    factors = np.divide(x[:, None, :], x[:, None, :] - x[:, :, None], out=np.ones(is_factor.shape), where=is_factor)
    weights = factors.prod(axis=2) * is_used
    # The short stencils near the ends would miss the mean step, and so the size of a runaway. This corrects them.
    lengths = nodes[columns] - wanted[:, None]
    gap = nodes[interval + 1] - nodes[interval]
    excess = np.where(half[:, 0] < _STENCIL // 2, (weights * lengths).sum(axis=1) / gap, 0)
    weights[:, _STENCIL // 2 - 1] += excess
    weights[:, _STENCIL // 2] -= excess
    return columns[rows], weights[rows]


@functools.lru_cache(maxsize=128)
def _nodes(spacing: Spacing, nv: int) -> Nodes:
    vesicles = _vesicles(spacing, nv)
    if spacing.residue is None:
        b = np.add.outer(nv * vesicles, np.arange(nv)).reshape(1, -1)
        wanted, offsets = np.divmod(np.stack([b, np.maximum(b - nv, 0), b + 1], axis=1), nv)
        places, weights = _stencils(vesicles, wanted, spacing.measure)
        return Nodes(b, Shifts(nv * places + offsets.astype(int)[..., None], weights))
    counts = nv * spacing.whole
    offsets = (spacing.residue - 1 - np.arange(nv)) % nv
    b = np.hstack([np.tile(np.arange(counts), (nv, 1)), nv * vesicles[spacing.whole :] + offsets[:, None]])
    wanted = np.stack([b, np.maximum(b - nv, 0), b + 1], axis=1)
    # Only maturation leads to another phase.
    offsets_there = np.stack([offsets, offsets, np.roll(offsets, 1)], axis=1)[..., None]
    places, weights = _stencils(vesicles, (wanted - offsets_there) / nv, spacing.measure)
    columns = np.where(places < spacing.whole, nv * places + offsets_there[..., None], places + counts - spacing.whole)
    is_count = wanted < counts
    columns[is_count], weights[is_count] = wanted[is_count, None], np.arange(_STENCIL) == 0
    return Nodes(b, Shifts(columns, weights))


def spaced_nodes(spacing: Spacing, nv: int) -> Nodes:
    return (_nodes if nv * count_nodes(spacing, nv) ** 2 <= _MOST_SHARED else _nodes.__wrapped__)(spacing, nv)
