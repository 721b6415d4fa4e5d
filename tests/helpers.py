"""What several test modules share."""

import csv
import functools
import itertools
import json
import math
import subprocess
import sysconfig
import threading
import time
from pathlib import Path

import pytest
from hypothesis import strategies as st

import vesmat
from vesmat.errors import Cancelled
from vesmat.model import Model, laws_of
from vesmat.model.parameters import PARAMETERS
from vesmat.solvers.gillespie import twin
from vesmat.solvers.gillespie.keys import stream_key

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]

# About 150 z-scores are checked, so a sound simulator passes them all 99 times in 100.
Z_LIMIT = 4.0


def reference(name):
    """The rows of a reference table, each as a model and its expected values."""
    with open(DATA / f"{name}.csv", newline="") as file:
        return [
            (
                Model(**{key: value for key, value in row.items() if key in PARAMETERS}),
                {key: value if key == "kind" else float(value) for key, value in row.items() if key not in PARAMETERS},
            )
            for row in csv.DictReader(file)
        ]


@functools.cache
def stored_answer(path):
    """A sample under DATA, which is opened once for all tests."""
    return vesmat.load(path)


def twin_end(model, seed, run, max_events):
    """How a run in plain Python ends: t (in units of 1/km), a, b, vesicles and events."""
    path = list(itertools.islice(twin.events(laws_of(model), int(stream_key(model, seed)), run), max_events))
    return *path[-1], len(path)


def z_score(result, name, expected, expected_se=0.0):
    return (getattr(result, name) - expected) / math.hypot(getattr(result, f"{name}_se"), expected_se)


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def models(size=(1, 25), ratio=(2, 30), nv=(1, 1, 2, 3)):
    """Single-step models over every rate law."""
    return st.builds(
        Model,
        size=log_uniform(*size),
        ratio=log_uniform(*ratio),
        km=log_uniform(0.01, 100),
        fusion=st.sampled_from(PARAMETERS["fusion"].choices),
        budding=st.sampled_from(PARAMETERS["budding"].choices),
        alpha=st.sampled_from([0, 0, 1.5, 20]),
        beta=st.sampled_from([0, 0, 0.3, 0.6]),
        nv=st.sampled_from(nv),
        phi_half=log_uniform(0.1, 2),
    )


def script(name):
    return str(Path(sysconfig.get_path("scripts")) / name)


def vesmat_command(*arguments, **options):
    """Run the installed `vesmat`, capturing its output as text."""
    command = [script("vesmat"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=200, **options)


def strict_json(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def comparable(thing):
    """The rows of a result, with NaN as None so that equal results compare equal."""
    rows = thing.rows() if hasattr(thing, "rows") else [thing.row()]
    return [{name: None if value != value else value for name, value in row.items()} for row in rows]


def assert_resumed(table, journal, fresh):
    """The points of an old journal keep their stored values, and the others are those of a fresh scan today."""
    stored = vesmat.load(journal).results
    assert {point.status for point in stored} == {"ok", "unfinished"}
    expected = [old if old.status == "ok" else new for old, new in zip(stored, fresh.results, strict=True)]
    assert [point.eta for point in table.results] == [point.eta for point in expected]


def assert_can_be_cancelled(work, after=0.3):
    """`work(cancel)` must be something that would otherwise run for very long."""
    cancel = threading.Event()
    cpu_at_cancel = []

    def stop():
        cpu_at_cancel.append(time.process_time())
        cancel.set()

    threading.Timer(after, stop).start()
    with pytest.raises(Cancelled):
        work(cancel)
    # The work done since is counted in seconds of CPU, which a busy machine does not stretch.
    assert time.process_time() - cpu_at_cancel[0] < 1.5


def random_formula(rng, depth=2):
    """A formula that is positive and bounded in every state, and may use any operator or function."""
    share = rng.choice(["phi", "(1 - phi)", "a/(a + 3)", "b/(b + 5)", "size/(size + 10)"])
    if depth:
        x, y = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
        forms = [
            f"({x})*({y})",
            f"({x})/({y})",
            f"({x} + {y})/2",
            f"min({x}, {y})",
            f"max({x}, {y})",
            f"({x})^({share})",
        ]
        return rng.choice([*forms, f"({x})^-1", f"sqrt({x})", x])
    c = round(rng.uniform(0.3, 2), 2)
    n = rng.choice([2, 3, 2.5])
    forms = [
        f"exp(-{c}*{share})",
        f"0.4 + hill({share}, 0.5, {n})",
        f"1.2 - tanh({share})",
        f"0.5 + abs({share} - 0.4)",
    ]
    return rng.choice([*forms, f"ln(2 + {share})", f"log10(5 + {c}*{share})", f"1 + ({share})^{n}", f"{c}^({share})"])


def random_written_model(rng):
    laws = {event: random_formula(rng, rng.randrange(3)) for event in ("fusion", "maturation", "budding")}
    named = {"fusion": rng.choice(["homotypic", None, None]), "budding": rng.choice(["linear", None, None])}
    return Model(
        size=math.exp(rng.uniform(1, 4.5)),
        ratio=math.exp(rng.uniform(1, 3.5)),
        alpha=rng.choice([0, 0, 3]),
        beta=rng.choice([0, 0, 0.4]),
        nv=rng.choice([1, 1, 2]),
        **laws | {event: law for event, law in named.items() if law},
    )
