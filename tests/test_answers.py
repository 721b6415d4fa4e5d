"""Every kind of answer behaves alike: in files, in words, and in Python."""

import json

import pytest

import vesmat
from vesmat import Model
from vesmat.opening import load_model

MODEL = Model(size=6, ratio=3)
ANSWERS = {
    "run": lambda: vesmat.run(MODEL, runs=200, seed=1),
    "table": lambda: vesmat.scan(MODEL, {"size": "2:9:3", "ratio": "1,2"}),
    "trace": lambda: vesmat.trace(MODEL, seed=1),
    "aligned": lambda: vesmat.trace(MODEL, runs=20, align="crossover", at="1:k=0", seed=1),
    "population": lambda: vesmat.population(MODEL, at="1:k=0 2:washout", runs=300, pinned="k=1", seed=1),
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
    assert "<table>" in answer._repr_html_() or answer.kind in ("trace", "aligned")
    figure = answer.plot()
    assert figure.axes
    pytest.importorskip("matplotlib.pyplot").close(figure)
