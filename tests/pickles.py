"""Pickles of everything that the public functions return, and a record of what each holds.

To make the samples of a release, install it and run: python tests/pickles.py tests/data/formatN/pickles
"""

import dataclasses
import hashlib
import json
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

EXAMPLE_FILM = Path(__file__).parents[1] / "examples" / "simulated-film.csv"


def digest(data):
    return hashlib.sha256(data).hexdigest()[:12]


def field_names(thing):
    """The fields of a dataclass or a named tuple, or None for anything else."""
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing)]
    return getattr(thing, "_fields", None)


def contents(thing):
    """Every value in `thing`, however deeply nested, as JSON. Arrays and long lists of numbers are given by digest."""
    if field_names(thing) is not None:
        values = {name: contents(getattr(thing, name)) for name in field_names(thing)}
        return {"class": type(thing).__name__} | values
    if isinstance(thing, BaseException):
        return {"class": type(thing).__name__, "message": str(thing)}
    if isinstance(thing, Mapping):
        return {str(key): contents(value) for key, value in thing.items()}
    if isinstance(thing, np.ndarray):
        return f"array {thing.shape} {digest(repr(thing.tolist()).encode())}"
    if isinstance(thing, list | tuple):
        items = [contents(item) for item in thing]
        if len(items) > 10 and all(isinstance(item, str) for item in items):
            return f"list ({len(items)}) {digest(repr(items).encode())}"
        return items
    if isinstance(thing, np.generic):
        return repr(thing.item())
    if thing is None or isinstance(thing, str | int | float | complex):
        return repr(thing)
    raise TypeError(f"there is no way to record a {type(thing)}")


def error_of(work):
    import vesmat

    try:
        work()
    except vesmat.VesmatError as error:
        return error
    raise AssertionError("no error was raised")


def figures():
    """One small chart from each of several figures, which between them have every kind of layer."""
    import vesmat

    for name, chart in {"fig2a": 0, "fig2b": 0, "scatter": 0, "oscillation": 1, "rates": 0}.items():
        page = vesmat.figure(name, seed=1)
        yield f"figure-{name}", dataclasses.replace(page, charts=[page.charts[chart]])


def fits():
    import pandas as pd

    import vesmat

    lives = vesmat.run(vesmat.Model(j=2), runs=80, seed=1, samples=True).samples["t_mat"]
    yield "fit-tracks", vesmat.fit(pd.read_csv(EXAMPLE_FILM, comment="#"), seed=1)
    yield "fit-lifetimes", vesmat.fit(pd.DataFrame({"lifetime": lives}), seed=1)
    groups = pd.DataFrame({"lifetime": lives, "strain": ["wild type", "mutant"] * 40})
    yield "fit-groups", vesmat.fit(groups, by="strain", seed=1)


def written_laws():
    """What 0.3.0 added: written laws, a boundary in any parameter, sensitivities and cargo."""
    import vesmat

    model = vesmat.Model(j=2, maturation="1 + gain*phi", gain=2)
    yield "model-written", model
    yield "run-written", vesmat.run(model, runs=20, seed=1, samples=True)
    yield "scan-constant", vesmat.scan(model, {"gain": [1, 2]}, seed=1)
    yield "boundary-in-j", vesmat.boundary(solve_for="j", seed=1)
    yield "sensitivity", vesmat.sensitivity(model, seed=1)
    yield "cargo-exact", vesmat.cargo(model, seed=1)
    yield "cargo-simulated", vesmat.cargo(model, runs=200, seed=1)


def films_and_plans():
    """What 0.4.0 added: units, commitment, synthetic films and plans."""
    import vesmat

    model = vesmat.Model(size=10, ratio=5, km="3/min", phi_commit=0.9)
    yield "run-committed", vesmat.run(model, runs=20, seed=1)
    yield "film", vesmat.film(model, tracks=3, seed=1)
    yield "plan", vesmat.plan(model, tracks=[10], simple=True, seed=1)


def samples():
    import threading

    import vesmat

    model = vesmat.Model(j=2, fusion="homotypic")
    cancelled = threading.Event()
    cancelled.set()
    # The errors come first. Saving NetCDF imports tblib, which would put tracebacks and local paths in their pickles.
    yield "error", vesmat.VesmatError("it failed")
    yield "error-input", error_of(lambda: vesmat.Model(j=-1))
    yield "error-out-of-range", error_of(lambda: vesmat.run(model.replace(alpha=1), method="closed-form"))
    yield "error-cancelled", error_of(lambda: vesmat.run(runs=20, cancel=cancelled))
    yield "model", vesmat.Model(size=9, ratio=3, alpha=2, vesicle_sites=40)
    yield "run-closed-form", vesmat.run(distributions=False)
    yield "run-exact", vesmat.run(model)
    yield "run-simulated", vesmat.run(model, runs=20, seed=1, samples=True)
    yield "run-censored", vesmat.run(runs=20, seed=1, max_events=50, distributions=False)
    yield "scan", vesmat.scan(axes={"j": [1, 2], "fusion": ["constant", "homotypic"]}, seed=1)
    yield "batch", vesmat.batch([{"cell": "a", "j": 1}, {"cell": "b", "j": 2}], runs=20, seed=1)
    yield "boundary", vesmat.boundary(axes={"size": [4, 8]}, seed=1)
    yield "trace-events", vesmat.trace(model, seed=1)
    yield "trace-grid", vesmat.trace(model, runs=3, until=2, points=4, seed=1, samples=True)
    yield "analyse-constant", vesmat.analyse(seed=1)
    yield "analyse-homotypic", vesmat.analyse(model, seed=1)
    yield "infer", vesmat.infer(tau=(60, 120), j=0.1, k=0.01, seed=1)
    yield "paper-estimates", vesmat.paper_estimates(vesmat.Model())
    yield from figures()
    if "fit" in vesmat.__all__:
        yield "run-splitting", vesmat.run(model, method="splitting", runs=200, seed=1)
        yield "scan-quick", vesmat.scan(axes={"j": [1, 2]}, quick=True, seed=1)
        yield from fits()
    if "cargo" in vesmat.__all__:
        yield from written_laws()
    if "plan" in vesmat.__all__:
        yield from films_and_plans()


DATA_FORMATS = (".csv", ".json", ".nc", ".toml", ".xml")


def formats_saved(thing, folder, suffixes=(*DATA_FORMATS, ".svg")):
    """Those of the formats in which `vesmat.save` takes `thing`."""
    import vesmat

    taken = []
    for suffix in suffixes:
        try:
            vesmat.save(thing, Path(folder) / f"saved{suffix}", force=True)
        except (vesmat.VesmatError, TypeError, AttributeError):
            continue
        taken.append(suffix)
    return taken


def make(folder):
    import tempfile

    folder.mkdir(parents=True)
    for name, thing in samples():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        with tempfile.TemporaryDirectory() as scratch:
            record = {"formats": formats_saved(thing, scratch), "contents": contents(thing)}
        (folder / f"{name}.json").write_text(json.dumps(record, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
