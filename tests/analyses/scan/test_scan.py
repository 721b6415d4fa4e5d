import multiprocessing
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import vesmat
from helpers import assert_can_be_cancelled, comparable
from vesmat import InputError, Model, VesmatError
from vesmat.analyses.scan import workload
from vesmat.model.axes import parse_axes

MIXED = {"size": "2:20:3:log", "fusion": "constant,homotypic", "steps": [1, 2]}


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("k", "0:1:11", (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)),
        ("size", "1:1000:4:log", (1, 10, 100, 1000)),
        ("alpha", "50, 5,0", (50, 5, 0)),
        ("fusion", "Constant,homotypic", ("constant", "homotypic")),
        ("steps", "1,inf", (1, float("inf"))),
        ("nv", "1:9:3:lin", (1, 5, 9)),
    ],
)
def test_axes(name, text, values):
    assert parse_axes({name: text}) == {name: values}


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"sise": "1,2"}, "Did you mean 'size'"),
        ({"k": "0:1:5:log"}, "cannot reach 0"),
        ({"k": "0:1"}, "FROM:TO:POINTS"),
        ({"k": "0:1:0"}, "number of points"),
        ({"k": "0:1:1"}, "at least 2"),
        ({"k": "1,1"}, "comes twice"),
        ({"k": []}, "no values"),
        ({"nv": "1:2:3"}, "nv = 1.5"),
        ({"beta": "0:1:3"}, "below 1"),
        ({"j": "1,2", "size": "1,2"}, "scan one pair or the other"),
        ({"j": "1:2:1e12"}, "1,000,000"),
        ({"j": "1:2:5000", "k": "1:2:5000"}, "25,000,000 points, over the limit"),
        ({"nv": "1,5", "vesicle_sites": "2,9"}, "at nv = 5, vesicle_sites = 2"),
    ],
)
def test_bad_axes(axes, message):
    with pytest.raises(InputError, match=message):
        vesmat.scan(axes=axes)


def test_the_default_grid():
    table = vesmat.scan()
    assert table["eta"].shape == (20, 20)
    assert (table["size"][[0, -1], 0].tolist(), table["ratio"][0, [0, -1]].tolist()) == ([2, 300], [0.1, 100])
    assert (np.diff(table["eta"], axis=1) <= 0).all()


def test_each_point_has_its_own_method():
    assert vesmat.scan(axes=MIXED, seed=1)["method"][0].tolist() == [["closed-form", "closed-form"], ["exact", "ssa"]]


def test_a_point_depends_on_the_seed_and_the_point_alone():
    whole = vesmat.scan(axes={"j": [1, 2, 3], "k": [0.1, 0.2]}, runs=500, seed=9)
    assert comparable(vesmat.scan(axes={"k": [0.2], "j": [3, 2]}, runs=500, seed=9, workers=1)[1]) == comparable(
        whole[3]
    )
    assert comparable(vesmat.run(Model(j=2, k=0.2), runs=500, seed=9)) == comparable(whole[3])


def test_neighbouring_points_have_independent_errors():
    axes = {"j": "2:2.001:200"}
    sampled = vesmat.scan(axes=axes, runs=500, seed=1)
    assert np.std((sampled["eta"] - vesmat.scan(axes=axes)["eta"]) / sampled["eta_se"]) == pytest.approx(1, abs=0.2)


def test_tol_spends_runs_where_they_are_needed():
    table = vesmat.scan(Model(size=10), {"ratio": [1, 4, 300]}, method="ssa", tol=0.002, seed=1)
    assert (table["eta_se"] <= 0.002).all()
    assert table[1].runs > 5 * max(table[0].runs, table[2].runs)


def test_a_failed_point_is_a_row_and_the_rest_go_on():
    table = vesmat.scan(axes={"steps": [2, 1]}, method="exact")
    assert table["status"].tolist() == ["failed", "ok"]
    assert "needs steps = 1" in table[0].note
    assert np.isnan(table[0].eta)


def test_an_unforeseen_error_is_a_failed_row_too(monkeypatch):
    monkeypatch.setattr(workload, "evaluate", lambda *_: 1 / 0)
    assert vesmat.scan(axes={"j": [1]})[0].note == "ZeroDivisionError: division by zero"


def test_a_method_that_fits_no_point_is_refused_at_once():
    with pytest.raises(InputError, match="needs fusion = constant"):
        vesmat.scan(Model(fusion="homotypic"), method="closed-form")


@pytest.mark.parametrize(
    "make", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))]
)
def test_any_executor_gives_the_same_table(make):
    with make(2) as executor:
        assert comparable(vesmat.scan(axes=MIXED, seed=1, executor=executor)) == comparable(
            vesmat.scan(axes=MIXED, seed=1)
        )


def test_a_broken_executor_is_an_error_not_failed_rows():
    class Broken:
        def submit(self, *_):
            future = Future()
            future.set_exception(ConnectionError("gone"))
            return future

    with pytest.raises(VesmatError, match=r"could not go on.*gone"):
        vesmat.scan(axes=MIXED, executor=Broken())


def test_a_worker_with_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(workload, "__version__", "0.0.0")
    with ThreadPoolExecutor(1) as pool, pytest.raises(VesmatError, match=r"this is 0.0.0: install the same on both"):
        vesmat.scan(axes={"j": [1, 2]}, executor=pool)


def test_a_scan_can_be_cancelled():
    assert_can_be_cancelled(
        lambda cancel: vesmat.scan(Model(k=1), {"j": [50, 60, 70]}, runs=9, max_events=1e15, cancel=cancel)
    )


def test_pandas_and_xarray():
    table = vesmat.scan(axes=MIXED, seed=1)
    frame, dataset = table.to_pandas(), table.to_xarray()
    assert frame["eta"].tolist() == [result.eta for result in table]
    assert dataset["eta"].sel(size=20, fusion="homotypic", steps=1) == table[10].eta


def test_a_label_stays_text_in_a_notebook_and_comes_back_as_it_was(tmp_path):
    table = vesmat.batch([{"name": "=1+1", "j": 2}, {"name": "<b>", "j": 3}])
    assert "<b>" not in table._repr_html_()
    vesmat.save(table, tmp_path / "table.csv")
    assert list(vesmat.batch(tmp_path / "table.csv").labels["name"]) == ["=1+1", "<b>"]


def test_an_interrupted_scan_opens_with_its_finished_points(tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vesmat.scan(
            Model(fusion="homotypic"), {"size": "2:9:40"}, out=tmp_path / "scan.csv", progress=interrupt, workers=1
        )
    table = vesmat.load(tmp_path / "scan.csv.partial")
    assert set(table["status"]) == {"ok", "unfinished"}
    finished = next(result for result in table.results if result.status == "ok")
    assert finished.eta == pytest.approx(vesmat.run(finished.model).eta, abs=1e-5)
