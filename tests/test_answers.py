"""Every kind of answer behaves alike: in files, in words, and in Python."""

import json
import re

import pytest

import vesmat
from vesmat import Model
from vesmat.opening import load_model
from vesmat.reporting.charts import Label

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


def test_reports_and_charts_name_parameters_as_the_form_does(answer):
    labels = [text for chart in answer.page().charts for text in (chart.title, chart.x.label, *chart.x.names)]
    words = " ".join([*(block.as_text() for block in answer.report().blocks(verbose=True)), *labels])
    assert not re.findall(r"(?<![\w-])(?:j|km|k|alpha|beta|nv|phi_commit)\b", words + answer.methods_paragraph())


@pytest.mark.parametrize(
    ("options", "above", "below"),
    [
        ({"axes": {"size": "4,8"}}, "maturation", "exchange"),
        ({"axes": {"size": "4,8"}, "eta": 0.9}, "η < 0.9", "η > 0.9"),
        ({"axes": {"j": "2,4"}, "solve_for": "k"}, "exchange", "maturation"),
    ],
)
def test_a_boundary_names_the_regions_on_its_two_sides(options, above, below):
    (chart,) = vesmat.boundary(Model(), **options).page().charts
    labels = sorted((layer for layer in chart.layers if isinstance(layer, Label)), key=lambda label: -label.y)
    assert [label.text for label in labels] == [above, below]
