"""Seeded answers that 0.3.0 gave, and that every later release must give.

To record them, install that release and run: python tests/test_seeded_results.py > tests/data/seeded-0.3.0.json
"""

import json
from pathlib import Path

import pytest

import vesmat
from vesmat import Model

RECORD = Path(__file__).parent / "data" / "seeded-0.3.0.json"
LIFETIMES = Path(__file__).parent / "data" / "lifetimes.csv"
WRITTEN = Model(size=20, ratio=5, fusion="1 - hill(phi, 0.7, 4)")
OF_A_RESULT = ("method", "status", "eta", "eta_se", "tau", "runs", "events")


def fields(things, names):
    return [getattr(thing, name) for thing in things for name in names]


def splitting():
    models = (Model(size=40, ratio=2), Model(size=12, ratio=2, steps=3), WRITTEN)
    return fields([vesmat.run(model, method="splitting", runs=2000, seed=1) for model in models], OF_A_RESULT)


def quick_scans():
    axes = {"size": [3, 12, 40], "ratio": [1, 8]}
    models = (Model(fusion="homotypic"), Model(alpha=2, steps=2), WRITTEN)
    return fields([row for model in models for row in vesmat.scan(model, axes, quick=True, seed=1)], OF_A_RESULT)


def boundaries():
    found = [
        vesmat.boundary(Model(fusion="homotypic"), {"size": [4, 20]}, seed=1),
        vesmat.boundary(Model(alpha=1, steps=2), {"size": [6]}, seed=1, tol=0.01),
        vesmat.boundary(Model(j=3, k=0.3, alpha=1), solve_for="j", seed=1),
    ]
    return fields([crossing for each in found for crossing in each.crossings], ("method", "value", "value_se"))


def fit():
    (group,) = vesmat.fit(LIFETIMES, fusion="constant", seed=1, **({"simple": True} if hasattr(vesmat, "plan") else {}))
    return [group.verdict, group.p_value, *fields([group.eta, group.tau, group.km], ("value", "low", "high"))]


ANSWERS = {answer.__name__: answer for answer in (splitting, quick_scans, boundaries, fit)}


@pytest.mark.parametrize("name", ["splitting", "quick_scans", "boundaries"])
def test_the_answer_is_that_of_the_release(name):
    # Linear algebra may differ in its last digits from one CPU to another.
    assert ANSWERS[name]() == pytest.approx(json.loads(RECORD.read_text())[name], rel=1e-6, nan_ok=True)


def test_a_simple_fit_agrees_with_that_of_the_release():
    """The search draws other films than that of 0.3.0 did, so the two agree only as well as two seeds do."""
    verdict, _, *released = json.loads(RECORD.read_text())["fit"]
    found_verdict, _, *found = fit()
    assert found_verdict == verdict
    assert found[:3] == pytest.approx(released[:3], nan_ok=True)
    _, tau_low, tau_high = released[3:6]
    assert found[3:6] == pytest.approx(released[3:6], abs=(tau_high - tau_low) / 4)


if __name__ == "__main__":
    print(json.dumps({name: answer() for name, answer in ANSWERS.items()}))
