"""`quick`: η to a tolerance, by the cheapest method."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vesmat
from helpers import comparable
from vesmat import Cancelled, InputError, Model
from vesmat.scans import jobs

HOMOTYPIC = Model(fusion="homotypic")
MIXED = {"size": "3:60:4:log", "ratio": [1, 8, 40], "beta": [0, 0.5], "steps": [1, 3, "inf"], "nv": [1, 2]}


def compare(model, axes, seeds, **settings):
    """The z of η and τ in every `ok` cell. No cell may be a bound unless it shows η ≥ 0.99, and rightly."""
    exact, scores = vesmat.scan(model, axes, method="exact"), []
    assert set(exact["status"].ravel()) == {"ok"}
    for seed in seeds:
        table = vesmat.scan(model, axes, quick=True, seed=seed, **settings)
        bound, sampled = table["status"] == "censored", (table["status"] == "ok") & (table["eta_se"] > 0)
        assert ((table["eta"] >= 0.99) & (table["eta"] <= exact["eta"]) & (table["tau"] <= exact["tau"]))[bound].all()
        assert (table["eta_se"][~bound] <= settings.get("tol", 0.01)).all()
        scores += [[(table[n] - exact[n])[sampled] / table[f"{n}_se"][sampled] for n in ("eta", "tau")]]
    return np.abs(np.concatenate(scores, axis=1))


@pytest.mark.parametrize("model", [HOMOTYPIC, Model(beta=0.85)], ids=str)
def test_against_an_exact_grid(model):
    scores = compare(model, {"size": "2:150:7:log", "ratio": "2:100:8:log"}, range(1 if model.beta else 5))
    assert (scores.max() < 5, np.mean(scores < 2) > 0.9) == (True, True)


@pytest.mark.validation
@pytest.mark.parametrize("model", [HOMOTYPIC, HOMOTYPIC.replace(alpha=50), Model(alpha=5), Model(beta=0.85)], ids=str)
def test_coverage_on_whole_grids(model):
    scores = compare(model, {"size": "2:300:20:log", "ratio": "1:100:14:log"}, range(2 if model.beta else 10))
    shares = np.mean(scores < 2, axis=1)
    print(f"{scores.shape[1]} cells; within 2σ: η {shares[0]:.3f}, τ {shares[1]:.3f}; worst {scores.max():.1f}σ")
    assert (scores.max() < 5, 0.93 <= shares.min() <= 0.98) == (True, True)


def test_a_point_depends_on_the_seed_and_itself_alone_and_its_row_repeats(tmp_path):
    table = vesmat.scan(HOMOTYPIC, MIXED, quick=True, seed=3, out=tmp_path / "quick.csv")
    assert {"ok", "censored"} == set(table["status"].ravel())
    assert [comparable(vesmat.run(point.model, quick=True, seed=3))[0] for point in table] == comparable(table)
    with ThreadPoolExecutor(3) as executor:
        assert comparable(vesmat.scan(HOMOTYPIC, MIXED, quick=True, seed=3, executor=executor)) == comparable(table)
    assert comparable(vesmat.batch(tmp_path / "quick.csv")) == comparable(table)


def test_it_resumes_but_not_into_a_careful_scan(tmp_path):
    cancel, given = threading.Event(), {"seed": 1, "out": tmp_path / "scan.csv"}
    with pytest.raises(Cancelled):
        vesmat.scan(HOMOTYPIC, quick=True, cancel=cancel, progress=lambda *_: cancel.set(), **given)
    with pytest.raises(InputError, match="differ in quick"):
        vesmat.scan(HOMOTYPIC, **given)
    assert comparable(vesmat.scan(HOMOTYPIC, quick=True, **given)) == comparable(
        vesmat.scan(HOMOTYPIC, quick=True, seed=1)
    )


def test_the_cheapest_method_is_taken():
    point = Model(size=26, ratio=8, fusion="homotypic")
    methods = [
        vesmat.run(model, quick=True, tol=tol, seed=1).method
        for model, tol in ((Model(steps=2), None), (point, None), (point, 1e-4))
    ]
    assert methods == ["closed-form", "ssa", "exact"]


def test_little_is_spent_beyond_the_tolerance():
    assert vesmat.scan(HOMOTYPIC, method="ssa", tol=0.01, seed=1)["events"].sum() < 1.5e8


def test_a_rows_own_method_wins():
    rows = [{"j": 20}, {"j": 20, "method": "exact"}, {"j": 20, "runs": 77}, {"j": 20, "tol": 0.005}]
    table = vesmat.batch(rows, HOMOTYPIC, quick=True, seed=1)
    assert (table["method"].tolist(), table[2].runs, table[3].eta_se < 0.005) == (
        ["ssa", "exact", "ssa", "ssa"],
        77,
        True,
    )


@pytest.mark.parametrize("other", [["--runs", 9], ["--method", "exact"]])
def test_it_leaves_no_room_for_another_effort(other, command_here):
    with pytest.raises(InputError, match="give one"):
        command_here("scan", "--quick", *other)


@pytest.mark.parametrize(("settings", "times"), [({}, 1), ({"quick": True}, 0), ({"method": "exact"}, 0)])
def test_a_long_default_scan_mentions_it_once(settings, times, monkeypatch, caplog):
    monkeypatch.setattr(jobs, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(jobs, "_LONG_SECONDS", 0)
    with caplog.at_level(logging.INFO, "vesmat"):
        vesmat.scan(HOMOTYPIC, {"size": "2:9:30"}, **settings)
    assert caplog.text.count("--quick") == times
