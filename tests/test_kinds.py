"""Every kind of answer behaves alike: in files, in words, and in Python."""

import json

import pytest

import vesmat
from vesmat import Model
from vesmat.io.config import load_model

MODEL = Model(size=6, ratio=3)
ANSWERS = {
    "run": lambda: vesmat.run(MODEL, runs=200, seed=1),
    "table": lambda: vesmat.scan(MODEL, {"size": "2:9:3", "ratio": "1,2"}),
    "trace": lambda: vesmat.trace(MODEL, seed=1),
    "cargo": lambda: vesmat.cargo(MODEL),
    "sensitivity": lambda: vesmat.sensitivity(MODEL, seed=1),
    "theory": lambda: vesmat.analyse(MODEL),
    "inference": lambda: vesmat.infer(tau=60, j="0.05:0.1", k=0.01),
    "boundary": lambda: vesmat.boundary(MODEL, {"size": "4,8"}),
}
ABOUT_ONE_MODEL = ("run", "cargo", "sensitivity", "theory")


@pytest.fixture(scope="module", params=ANSWERS)
def answer(request):
    return ANSWERS[request.param]()


def test_the_other_kinds_have_tests_of_their_own():
    assert vesmat._CLASS_OF.keys() - ANSWERS.keys() == {"fit", "film", "plan", "figure"}


@pytest.mark.parametrize("suffix", [".json", ".csv", ".nc"])
def test_what_is_saved_opens_with_the_same_headline(answer, suffix, tmp_path):
    path = tmp_path / f"answer{suffix}"
    vesmat.save(answer, path)
    opened = vesmat.load(path)
    assert type(opened) is type(answer)
    if answer.kind != "trace":  # Its CSV file has only the path.
        assert opened.report().headline == answer.report().headline
    if answer.kind in ABOUT_ONE_MODEL:
        assert load_model(path) == MODEL
        if suffix == ".json":
            assert json.loads(path.read_text())["verdict"] == "compartment maturation"


def test_it_prints_shows_in_a_notebook_and_plots(answer):
    assert str(answer).startswith(answer.report().headline)
    assert answer.methods_paragraph().endswith(f"vesmat {vesmat.__version__}.")
    assert "<table>" in answer._repr_html_() or answer.kind == "trace"
    figure = answer.plot()
    assert figure.axes
    pytest.importorskip("matplotlib.pyplot").close(figure)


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


def test_flips_are_sought_on_the_models_own_clock():
    slow = vesmat.sensitivity(Model(j=0.1, km=0.02, k=0.005), seed=1).parameters
    fast = vesmat.sensitivity(Model(j=5, km=1, k=0.25), seed=1).parameters
    assert slow["j"].flips == [pytest.approx(0.0456, abs=1e-4)]
    for name in ("j", "k", "km"):
        assert [50 * flip for flip in slow[name].flips] == pytest.approx(fast[name].flips, rel=1e-3)


def test_a_narrow_peak_between_two_points_of_the_grid_is_found():
    model = Model(j=2, k=0.3, budding="0.2 + 1.1*exp(-ln(c/1.19)^2/0.04)", c=1)
    assert vesmat.run(model).eta < 0.5 < vesmat.run(model.replace(c=1.19)).eta
    low, high = vesmat.sensitivity(model, seed=1).parameters["c"].flips
    assert low < 1.19 < high


def test_a_boundary_says_why_eta_was_not_found():
    model = Model(j=5, k=0.2, fusion="1-size/cap", cap=50)
    (crossing,) = vesmat.boundary(model, {"km": "1"}, solve_for="cap").crossings
    assert "negative" in crossing.note


def test_inference_finds_a_solution_that_a_written_law_allows():
    inference = vesmat.infer(Model(j=2, k=0, beta=0.3, maturation="size"), tau=3, j=2, k=0)
    assert vesmat.run(inference.model).tau == pytest.approx(3, rel=1e-3)


def test_an_effect_keeps_eta_between_0_and_1():
    model = Model(j=6, k=0.3, maturation="1 + c*size^2", c=0)
    found = vesmat.sensitivity(model, seed=1)
    assert found.result.eta + found.parameters["c"].effect == pytest.approx(vesmat.run(model.replace(c=0.1)).eta)
