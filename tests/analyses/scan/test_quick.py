"""`quick`: η to a tolerance, by the cheapest method."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import vesmat
from helpers import comparable
from vesmat import Cancelled, InputError, Model
from vesmat.analyses.scan import jobs, workload
from vesmat.analyses.scan.workload import in_passes, shared_bundles, split
from vesmat.errors import OutOfRange
from vesmat.solvers.choice import evaluate
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import RoughSettings, Settings

HOMOTYPIC = Model(fusion="homotypic")
MIXED = {"size": "3:60:4:log", "ratio": [1, 8, 40], "beta": [0, 0.5], "steps": [1, 3, "inf"], "nv": [1, 2]}


def compare(model, axes, seeds, **settings):
    """The z of η and τ in every `ok` cell. No cell may be a bound unless it shows η ≥ 0.99, and rightly."""
    exact, scores = vesmat.scan(model, axes, method="exact"), []
    settings["method"] = "auto" if model.beta else "ssa"
    assert set(exact["status"].ravel()) == {"ok"}
    for seed in seeds:
        # A quick scan would solve most cells exactly. With β, it must still be free to turn to splitting.
        with mock.patch("vesmat.solvers.exact.solver.solve", side_effect=OutOfRange("too large")):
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


def test_rough_errors_cover_survivors_that_the_runs_may_have_missed():
    model = Model(size=300, ratio=16.5, fusion="homotypic", alpha=50, nv=10)
    rough, usual = (
        evaluate(model, effort_for(kind(seed=1, quick=True), Purpose.SCAN_POINT), Control(1))
        for kind in (RoughSettings, Settings)
    )
    assert rough.runs < usual.runs / 4
    assert rough.tau_se > 1.5 * rough.t_mat_sd / rough.runs**0.5
    assert abs(rough.eta - usual.eta) < 2 * rough.eta_se <= 0.02


def test_a_point_depends_on_the_seed_and_itself_alone_and_its_row_repeats(tmp_path):
    table = vesmat.scan(HOMOTYPIC, MIXED, quick=True, seed=3, out=tmp_path / "quick.csv")
    assert {"exact", "ssa", "closed-form"} >= set(table["method"].ravel()) >= {"exact", "ssa"}
    alone = [vesmat.run(point.model, quick=True, seed=3, distributions=False) for point in table]
    assert [comparable(result)[0] for result in alone] == comparable(table)
    with ThreadPoolExecutor(3) as executor:
        assert comparable(vesmat.scan(HOMOTYPIC, MIXED, quick=True, seed=3, executor=executor)) == comparable(table)
    for again, point in zip(vesmat.batch(tmp_path / "quick.csv"), table, strict=True):
        if point.method == "exact":  # The row names that method, which then keeps its full accuracy.
            assert again.eta == pytest.approx(point.eta, abs=1e-4)
        elif point.method == "ssa":
            assert comparable(again) == comparable(point)


def test_it_resumes_but_not_into_a_careful_scan(tmp_path):
    axes = {"size": "2:5:5", "ratio": "5:100:20:log", "steps": [1, 2]}
    cancel, given = threading.Event(), {"seed": 1, "out": tmp_path / "scan.csv"}
    with pytest.raises(Cancelled):
        vesmat.scan(HOMOTYPIC, axes, quick=True, cancel=cancel, progress=lambda *_: cancel.set(), **given)
    with pytest.raises(InputError, match="differ in quick"):
        vesmat.scan(HOMOTYPIC, axes, **given)
    resumed = vesmat.scan(HOMOTYPIC, axes, quick=True, **given)
    assert comparable(resumed) == comparable(vesmat.scan(HOMOTYPIC, axes, quick=True, seed=1))


def test_the_cheapest_method_is_taken():
    point = Model(size=26, ratio=8, fusion="homotypic")
    large = Model(size=300, ratio=40, fusion="homotypic", nv=10)
    methods = [vesmat.run(model, quick=True, seed=1).method for model in (Model(steps=2), point, large)]
    assert methods == ["closed-form", "exact", "ssa"]


def test_little_is_spent_beyond_the_tolerance():
    assert vesmat.scan(HOMOTYPIC, method="ssa", tol=0.01, seed=1)["events"].sum() < 1.5e8


def test_a_rows_own_method_wins():
    rows = [
        {"j": 20},
        {"j": 20, "method": "splitting"},
        {"j": 20, "runs": 77},
        {"j": 20, "method": "ssa", "tol": 0.005},
    ]
    table = vesmat.batch(rows, HOMOTYPIC, quick=True, seed=1)
    assert (table["method"].tolist(), table[2].runs, table[3].eta_se < 0.005) == (
        ["exact", "splitting", "ssa", "ssa"],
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


@pytest.mark.parametrize(("points", "threads"), [(0, 2), (1, 8), (7, 1), (400, 2), (401, 64), (5000, 3)])
def test_the_slowest_points_are_shared_among_the_threads(points, threads):
    bundles = shared_bundles(range(points), threads)
    assert sorted(point for bundle in bundles for point in bundle) == list(range(points))
    assert all(0 < len(bundle) <= 128 for bundle in bundles)
    assert [bundle[0] for bundle in bundles[:threads]] == list(range(min(points, threads)))


def test_the_work_done_keeps_pace_with_the_points_done():
    costs = np.geomspace(1000, 1, 1000)
    ordered = np.array(in_passes(list(costs), threads=2))
    assert sorted(ordered, reverse=True) == list(costs)
    assert (ordered[0], ordered[-1] < 2) == (costs[0], True)
    # There are 31 passes. With the slowest first throughout, the work would run ahead by over a half.
    assert np.abs(ordered.cumsum() / costs.sum() - np.arange(1, 1001) / 1000).max() < 2 / 31


def test_a_slow_point_does_not_hold_back_the_others_of_its_bundle(monkeypatch):
    others_have_come = threading.Event()
    answer = workload.answer

    def last_one_slowly(model, effort, control):
        result = yield from answer(model, effort, control)
        finished.append(model)
        if len(finished) == 4:
            has_waited_in_vain.append(not others_have_come.wait(30))
        return result

    finished, has_waited_in_vain = [], []
    monkeypatch.setattr(workload, "answer", last_one_slowly)
    monkeypatch.setattr(workload, "shared_bundles", lambda points, threads: [points])
    table = vesmat.scan(
        HOMOTYPIC, {"size": "2:9:4"}, quick=True, seed=1, progress=lambda done, _: done == 3 and others_have_come.set()
    )
    assert (has_waited_in_vain, table["status"].tolist()) == ([False], ["ok"] * 4)


def test_the_last_bundle_gets_the_threads_that_the_others_have_left(monkeypatch):
    """Bundles differ in length, and the longest is also the slowest."""
    threads = []
    long_one_has_begun = threading.Event()

    def answer(bundle, control, record):
        if len(bundle) == 3:
            threads.append(control.workers)
            long_one_has_begun.set()
            assert short_one_was_handed_over.wait(30)
            threads.append(control.workers)
        else:
            assert long_one_has_begun.wait(30)
            record(bundle[0])

    short_one_was_handed_over = threading.Event()
    monkeypatch.setattr(workload, "_answer_each", answer)
    for _ in workload._on_threads(split(list(enumerate("abcde")), 3), Control(2)):
        short_one_was_handed_over.set()
    assert threads == [1, 2]
