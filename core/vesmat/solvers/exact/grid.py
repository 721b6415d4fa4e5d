"""Choosing the states of a chain: how far they reach in A and in B, and how dense the nodes are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vesmat.model.equilibria import restoring_share
from vesmat.model.laws import Laws, rates
from vesmat.model.soundness import most_sites
from vesmat.solvers.effort import Budget
from vesmat.solvers.exact.chain import FAR, Chain, chain_on
from vesmat.solvers.exact.nodes import Measure, Spacing, count_nodes, every_count, spaced_nodes
from vesmat.solvers.exact.sweep import memory_of, work_of
from vesmat.solvers.exact.tiles import TILE
from vesmat.solvers.portrait import RUNAWAY, Hazard

# The first grid has three tiles of nodes, and each stage about a third more than the last.
_FIRST_TILES, _GROWTH = 3, 1.35
# The counts that are all nodes grow faster, since steep laws and the residues converge only by them.
_GROWTH_OF_WHOLE = 1.5
# Up to this nv it pays to give every residue its nodes, once two stages with one residue have not sufficed.
_FEW_RESIDUES = 3
# A compartment with this many mature vesicles practically never returns to a partly filled one.
_SELDOM_EMPTY = 20
# B strays further than a Poisson count does, since it follows the swings of A.
_WIDER_IN_B = 1.2
# With cooperativity, A overshoots by far more when the first sites happen to mature late. Its margin grows by this
# share for each factor e in 1 + α.
_STRAY = 0.35
# The last node lies this factor beyond where lives are spent, or the second if a life can end by a far route.
_BEYOND, _BEYOND_FOR_FAR_ROUTES = 1.15, 2.0
# With this many immature sites at the steady state (times nv^¾), a life ends by a rare escape.
_MANY_IMMATURE = 30
# These three were tuned on random models. Noise grows as √B, so the power is near a half. The chance of a rare escape
# is exponential in B, which needs more even nodes and more of them. Reaching far takes the logarithm.
_USUAL_MEASURE, _MEASURE_FOR_ESCAPE, _MEASURE_FOR_REACH = (
    Measure(30, 0.55, 0.004),
    Measure(30, 0.8, 0.0008),
    Measure(4, 0.5, 0.04),
)
STAGES_FOR_ESCAPE = 2
# Under written laws, sparse nodes take over from this many times the greatest A, if compartments go far beyond.
_NEAR, _FAR_BEYOND = 4, 30
# The mean field takes some 40 steps to settle, and this many to run away as far as any node.
_MOST_STEPS = 200
# No budget allows more counts than this as nodes, and merely listing them would take time.
_MOST_WHOLE = 10_000

Sites = tuple[float, float]


class Grid(NamedTuple):
    """All that fixes the states of a chain."""

    top: int
    spacing: Spacing
    is_plain: bool = False
    """Whether every count that matters is a node."""
    is_by_b: bool = False

    def shape(self, nv: int) -> tuple[int, int, int]:
        """The levels, nodes and climb of its sweep."""
        if self.is_by_b:
            return nv * self.spacing.whole, self.top, nv
        return self.top, count_nodes(self.spacing, nv), nv

    def work(self, nv: int) -> float:
        return work_of(*self.shape(nv))

    def is_within(self, budget: Budget, nv: int, keeps_all: bool = True) -> bool:
        return self.work(nv) <= budget.work and memory_of(*self.shape(nv), keeps_all or self.is_by_b) <= budget.memory

    def chain(self, laws: Laws) -> Chain:
        nv = int(laws.nv)
        counts = nv * self.spacing.whole
        nodes = every_count(counts, nv) if self.is_by_b else spaced_nodes(self.spacing, nv)
        return chain_on(self.top, nodes, laws, counts, self.is_by_b)


def has_far_routes(laws: Laws) -> bool:
    """Whether a second way to A = 0 may lead through a far larger B. A narrow box would hide it at any stage."""
    return bool(laws.formulas or (laws.alpha and laws.bud_saturation))


def _mean_field_extent(laws: Laws) -> tuple[float, float]:
    """The greatest A and B on the mean field's path from birth, by implicit steps that grow."""
    nv = laws.nv
    a, b, time, step, most_a, most_b = nv, 0.0, 0.0, 0.05 / (1 + laws.alpha), nv, 0.0
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            fusion, maturation, budding = [rate if rate > 0 else 0.0 for rate in rates(a, b, laws)]
            per_a, per_b, sites = maturation / a, nv * budding / (b + 1e-9), a + b
            step = min(1.3 * step, 0.3 * sites / (nv * fusion + 1e-300))
            a = (a + step * nv * fusion) / (1 + step * per_a) + 1e-9
            b = (b + step * per_a * a) / (1 + step * per_b)
            time, most_a, most_b = time + step, max(most_a, a), max(most_b, b)
            has_settled = time * per_a > 3 and time * per_b > 3 and abs(a + b - sites) < 0.003 * sites
            # A compartment with a steady A lives for about e^A times the stay of an immature site.
            has_matured = a < 30 and time * per_a > 30 * math.exp(a)
            if has_settled or has_matured or not sites < FAR:
                break
    return float(most_a), float(most_b)


@dataclass(frozen=True)
class Box:
    """What a grid must cover, in vesicles."""

    laws: Laws
    a: float
    b: float
    a_margin: float
    b_margin: float
    """These two are in standard deviations of a Poisson count."""
    is_escape: bool
    """Whether lives end by a rare escape from a steady state."""
    settled: float
    """B at the steady state, or where lives are spent if there is none."""
    reach: float
    """How far in B sparse nodes go at least."""
    whole: float
    """How far every count is a node at least."""

    @classmethod
    def around(cls, laws: Laws, steady: Sequence[Sites], error: float, hazards: Sequence[Hazard] = ()) -> "Box":
        """A first guess: the mean field's path and the hazards, with a margin that leaves out about this `error`."""
        nv = laws.nv
        places = [*steady, *((hazard.a, hazard.b) for hazard in hazards)]
        sites = [_mean_field_extent(laws), *((a, b + a * has_far_routes(laws)) for a, b in places)]
        a, b = (max(counts) / nv for counts in zip(*sites, strict=True))
        margin = math.sqrt(-2 * math.log(error) / restoring_share(laws))
        reach = FAR if not laws.k or any(hazard.kind == RUNAWAY for hazard in hazards) else 0.0
        # The way into a hazard is a barrier, which only every count gets right.
        whole = min(max((hazard.entrance_sites.sum() / nv + 4 for hazard in hazards), default=0.0), 100)
        near = _NEAR * max(a, whole, 10)
        if b > near * (1 if hazards or reach else _FAR_BEYOND if laws.formulas else math.inf):
            b, reach = near, max(reach, min(_FAR_BEYOND * b, FAR))
        settled = min((b / nv for _, b in steady), default=b)
        is_escape = not hazards and any(a > _MANY_IMMATURE * nv**0.75 for a, _ in steady)
        return cls(
            laws,
            a,
            b,
            margin * (1 + _STRAY * math.log1p(laws.alpha)),
            _WIDER_IN_B * margin,
            is_escape,
            settled,
            reach,
            whole,
        )

    @property
    def is_smooth(self) -> bool:
        """Whether the error falls steadily as nodes are added. Kinks, commitment and residues make it jump about."""
        laws = self.laws
        has_no_ripple = laws.nv <= 2 - has_far_routes(laws) or (self.settled > _SELDOM_EMPTY and not self.is_escape)
        return has_no_ripple and not (laws.formulas or laws.commit_share)

    def _extent(self, is_rounded: bool) -> tuple[int, float, float]:
        """The top level, the B within which lives are spent, and the last node. Rounding lets a scan share nodes."""
        most = most_sites(self.laws) / self.laws.nv
        top = int(self.laws.nv * min(self.a + self.a_margin * (math.sqrt(self.a + 1) + 1), most))
        core = self.b + self.b_margin * (math.sqrt(self.b + 1) + 1)
        core = min(2 ** (math.ceil(4 * math.log2(core)) / 4) if is_rounded else core, most)
        beyond = _BEYOND_FOR_FAR_ROUTES if has_far_routes(self.laws) else _BEYOND
        return top, core, min(max(beyond * core, self.reach), most)

    def sparse(self, stage: int) -> Grid:
        """Each stage has more nodes. If they have one residue, it is a new one, so that its effect shows."""
        nv = int(self.laws.nv)
        top, core, last = self._extent(is_rounded=True)
        has_all_residues = nv == 1 or (nv <= _FEW_RESIDUES and (stage > 1 or self.whole > 0))
        steps = stage + STAGES_FOR_ESCAPE * self.is_escape - 2 * (nv > 1 and has_all_residues and not self.whole)
        count = TILE * round(_FIRST_TILES * _GROWTH**steps) - 1
        measure = _MEASURE_FOR_ESCAPE if self.is_escape else _USUAL_MEASURE
        if last > _NEAR * core:
            measure, count = _MEASURE_FOR_REACH, round(count * (1 + math.log(last / core) / 12))
        least_whole = 1.0 + stage
        if not has_all_residues:
            # The residue matters on a return to B < nv. Where those are common, the counts must cover most of a life.
            least_whole = (
                2 + stage // 2
                if self.is_smooth or stage < 2
                else max(self.settled + stage * (math.sqrt(self.settled) + 0.5), 1 + stage)
            )
            least_whole = min(least_whole, 2 * _GROWTH_OF_WHOLE ** (stage + 3))
        whole = min(round(max(self.whole * _GROWTH_OF_WHOLE**stage, least_whole)), math.ceil(last))
        # Steps of the golden section take residues as unlike as can be.
        residue = None if has_all_residues else stage * round(0.38 * nv) % nv
        return Grid(top, Spacing(count, measure._replace(core=measure.core * core), last, whole, residue))

    def plain(self, stage: int, is_long_lived: bool) -> Grid:
        """The cheaper of the two grids that have every count. A long life may end by way of any B up to the last."""
        nv = int(self.laws.nv)
        top, core, last = self._extent(is_rounded=False)
        spacing = self.sparse(min(stage, 2)).spacing
        by_b = Grid(top, spacing._replace(whole=math.ceil(last if is_long_lived else core) + 1), True, True)
        by_a = Grid(top, spacing._replace(whole=min(math.ceil(core) + 1, _MOST_WHOLE)), True)
        if self.reach:
            return by_a
        return by_b if core > _MOST_WHOLE or 2 * top < nv * core or by_b.work(nv) < by_a.work(nv) else by_a
