"""The exact solver beside SciPy's sparse LU on the same chain, and its kernel beside the CPU's own matrix product."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits
from timing import least, prepare

import vesmat
from vesmat import Model
from vesmat.model import laws_of
from vesmat.model.laws import rates
from vesmat.solvers.effort import Accuracy, Budget
from vesmat.solvers.exact.grid import Grid
from vesmat.solvers.exact.solver import solution_of
from vesmat.solvers.runtime.control import Control

CASES = [
    Model(size=26, ratio=8, fusion="homotypic"),
    Model(size=136, ratio=16, fusion="homotypic"),
    Model(size=4, ratio=7, fusion="homotypic", nv=10),
    Model(size=300, ratio=20, fusion="homotypic"),
    Model(size=136, ratio=16, fusion="homotypic", phi_commit=0.95),
]


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def eta_by_sparse_lu(model: Model, top: int, counts: int) -> float:
    """What a modeller would write: one sparse matrix on a rectangle, which is given here for nothing."""
    a, b = np.mgrid[1 : top + 1, :counts].reshape(2, -1)
    fusion, maturation, budding = rates(a, b, laws_of(model))
    ends = b + 1 >= model.phi_commit * (a + b) - 1e-9
    moves = [
        (fusion, np.minimum(a + model.nv, top), b),
        (maturation * ~ends, np.maximum(a - 1, 1), np.minimum(b + 1, counts - 1)),
        (budding, a, np.maximum(b - model.nv, 0)),
    ]
    matrix = scipy.sparse.diags_array(fusion + maturation + budding)
    for rate, to_a, to_b in moves:
        matrix = matrix - scipy.sparse.coo_array((rate, (np.arange(len(a)), (to_a - 1) * counts + to_b)), matrix.shape)
    rewards = np.column_stack([budding, maturation * ends * (a + b) / model.nv])
    n_ves, n_mat = splu(matrix.tocsc()).solve(rewards)[(model.nv - 1) * counts]
    return n_ves / (n_ves + n_mat)


def beside_sparse_lu(model: Model) -> None:
    rectangle = solution_of(model, Control(1), Budget(), Accuracy()).plain_grid
    ours = partial(vesmat.run, model, distributions=False, workers=1)
    theirs = partial(eta_by_sparse_lu, model, rectangle.top, model.nv * rectangle.spacing.whole)
    if abs(ours().eta - theirs()) > 1e-5:
        raise SystemExit(f"the two do not agree on {model}")
    best = least({"ours": partial(timed, ours), "theirs": partial(timed, theirs)}, 3)
    print(f"{model}: {1e3 * best['ours']:.1f} ms; sparse LU takes {best['theirs'] / best['ours']:.1f} times as long")


def beside_blas(nodes: int) -> None:
    """One pass, counting the multiplications that `Grid.work` does, against a large product in BLAS."""
    model = CASES[3]
    found = solution_of(model, Control(1), Budget(), Accuracy()).grid
    grid = Grid(found.top, found.spacing._replace(nodes=nodes))
    chain = grid.chain(laws_of(model))
    matrix = np.random.default_rng(0).random((500, 500))
    best = least(
        {
            "ours": partial(timed, lambda: chain.sweep(Control(1), keeps_all=False).gather(chain.rewards)),
            "blas": partial(timed, lambda: matrix @ matrix),
        }
    )
    share = grid.work(1) / best["ours"] / (len(matrix) ** 3 / best["blas"])
    print(f"{nodes} nodes: {1e6 * best['ours'] / grid.top:.1f} µs a level, at {share:.0%} of the speed of BLAS")


if __name__ == "__main__":
    prepare()
    with threadpool_limits(1):
        for case in CASES:
            beside_sparse_lu(case)
        for count in (23, 47, 103, 199):
            beside_blas(count)
