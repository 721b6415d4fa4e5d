"""The fit against many films from a simulator of its own. `-s` shows the figures of docs/fit.md."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import films
import vesmat

pytestmark = pytest.mark.validation
NAMES = ("eta", "tau", "j", "km", "k", "size", "ratio")


def outcome(fit, truth):
    true = {name: getattr(truth if name in NAMES[:2] else truth.model, name) for name in NAMES}
    covered = {name: getattr(fit, name).low <= true[name] <= getattr(fit, name).high for name in NAMES}
    wrong = fit.verdict not in ("undecided", "vesicular exchange" if truth.eta > 0.5 else "compartment maturation")
    right_law = fit.fusion == truth.model.fusion
    return covered | {"error": fit.eta.value - truth.eta, "law": right_law, "misfit": not fit.adequate, "wrong": wrong}


def fit_tracks(seed, laws, bleaching, told):
    truth, imaging = films.random_case(seed, **laws)
    film = films.film(truth.model, **imaging, bleaching=bleaching / truth.tau)
    return outcome(vesmat.fit(film, vesmat.Model(**laws) if told else None, seed=seed, workers=1)[0], truth)


def fit_lifetimes(seed, with_k):
    truth, _ = films.random_case(seed)
    k = (truth.model.k / 1.5, truth.model.k * 1.5) if with_k else None
    return outcome(
        vesmat.fit(films.lifetimes(truth.model, 200, seed)[["lifetime"]], k=k, seed=seed, workers=1)[0], truth
    )


def survey(monkeypatch, label, work, seeds, *rest):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rows = list(pool.map(work, seeds, *([value] * len(seeds) for value in rest)))
    errors = np.array([row["error"] for row in rows])
    found = {name: round(float(np.mean([row[name] for row in rows])), 3) for name in rows[0] if name != "error"}
    if np.isfinite(errors).any():
        found |= {"median error": round(np.nanmedian(np.abs(errors)), 3), "bias": round(np.nanmedian(errors), 3)}
    print(f"\n{label}, {len(rows)} films: {found}", flush=True)
    return found


def test_two_hundred_films(monkeypatch):
    found = survey(monkeypatch, "as assumed", fit_tracks, range(1000, 1200), {}, 0, False)
    assert (found["median error"] < 0.04, found["law"] >= 0.95, found["misfit"] <= 0.1) == (True, True, True)
    assert all(0.9 <= found[name] <= 0.98 for name in ("eta", "tau"))
    assert min(found[name] for name in NAMES) >= 0.9


@pytest.mark.parametrize(
    ("laws", "bleaching", "told"),
    [({"nv": 5}, 0, False), ({"steps": 5}, 0, False), ({}, 0.3, False), ({"nv": 5}, 0, True), ({"steps": 5}, 0, True)],
    ids=str,
)
def test_what_the_fit_does_not_assume(monkeypatch, laws, bleaching, told):
    found = survey(
        monkeypatch, f"{laws} bleaching {bleaching} told {told}", fit_tracks, range(2000, 2016), laws, bleaching, told
    )
    assert found["wrong"] <= 0.1
    assert found["eta"] > 0.8 or not told


@pytest.mark.parametrize("with_k", [False, True])
def test_lifetimes(monkeypatch, with_k):
    found = survey(monkeypatch, f"lifetimes, k given {with_k}", fit_lifetimes, range(3000, 3040), with_k)
    assert (min(found["eta"], found["tau"]) >= 0.85, found["misfit"] <= 0.1, found["wrong"]) == (True, True, 0)
