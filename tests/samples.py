"""One sample of every kind of file that users store, each with a written law.

To make those of a new format, run: python tests/samples.py tests/data/formatN
"""

import contextlib
import sys
import threading
from pathlib import Path

import pandas as pd

import vesmat
from vesmat import Model
from vesmat.io.exports import Export, Stamp

MODEL = Model(size=5, ratio=4, fusion="-phi+1", maturation="1 + x*hill(phi, 0.5, n)", budding="1", x=2, n=4)
COMMITTED = Model(j="2/min", km="1/min", k="0.01/s", fusion="homotypic", phi_commit=0.8)
ROWS = [
    {"name": "=a", "maturation_input": "early", "fusion": "1 - hill(phi, half, 4)", "half": 0.7},
    {"name": "b", "maturation_input": "late", "fusion": "+1", "half": None},
]
# Without budding η is 0, so the first point fails.
BOUNDARY_IN_J = {
    "model": Model(j=2, k=1, maturation="1 + x*phi", x=1),
    "axes": {"k": [0, 1]},
    "solve_for": "j",
    "seed": 1,
}
INTERRUPTED_SCAN = {"model": MODEL, "axes": {"n": "1:4:40"}, "runs": 50, "seed": 7}


def interrupt_scan(out, **given):
    """Start a scan, and stop it once its first points are saved."""
    cancel = threading.Event()
    with contextlib.suppress(vesmat.Cancelled):
        vesmat.scan(out=out, workers=1, cancel=cancel, progress=lambda done, total: cancel.set(), **given)


def make(folder):
    folder.mkdir(parents=True)
    trace = vesmat.trace(MODEL, runs=2, until=2, points=3, seed=1, samples=True)
    things = {
        "run": vesmat.run(MODEL, runs=20, seed=1),
        "scan": vesmat.scan(MODEL, {"n": [1, 4], "fusion": ["-phi+1", "max(0, 1 - 2*phi)"]}, seed=1),
        "batch": vesmat.batch(ROWS, MODEL, seed=1),
        "boundary": vesmat.boundary(MODEL, {"n": [1, 4]}, seed=1),
        "boundary-in-j": vesmat.boundary(**BOUNDARY_IN_J),
        "trace": trace,
        "aligned": vesmat.trace(MODEL, runs=5, until=20, points=41, align="birth", seed=1),
        "population": vesmat.population(COMMITTED, at="1:k=0", points=3, runs=200, pinned="j=1", seed=1),
        "cargo": vesmat.cargo(MODEL, runs=20, seed=1),
        "sensitivity": vesmat.sensitivity(COMMITTED, seed=1),
        "infer": vesmat.infer(tau="1:2min", j=0.1, k=0.01),
        "committed": vesmat.scan(COMMITTED, {"phi_commit": [0.8, 1]}, seed=1),
    }
    for name, thing in things.items():
        for suffix in (".csv", ".json", ".nc"):
            vesmat.save(thing, folder / f"{name}{suffix}")
    vesmat.save(vesmat.analyse(COMMITTED), folder / "theory.csv")
    vesmat.save(vesmat.film(MODEL, tracks=3, seed=1), folder / "film.json")
    plan = vesmat.plan(COMMITTED, tracks=[10], simple=True, pinned="k=0.3", seed=1)
    for suffix in (".csv", ".json"):
        vesmat.save(plan, folder / f"plan{suffix}")
    vesmat.save(MODEL, folder / "model.toml")
    stamp = Stamp("trace", MODEL, 1, "vesmat trace", {})
    vesmat.save(Export(vesmat.trace(MODEL, seed=1), stamp), folder / "export.csv")
    interrupt_scan(folder / "interrupted.csv", **INTERRUPTED_SCAN)
    lives = vesmat.run(MODEL, runs=80, seed=1, samples=True).samples["t_mat"]
    fit = vesmat.fit(pd.DataFrame({"lifetime": lives}), MODEL, fusion=MODEL.fusion, seed=1)
    for suffix in (".csv", ".json"):
        vesmat.save(fit, folder / f"fit{suffix}")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
