"""Process pools and Dask send answers as pickles."""

import pickle

import pytest

import vesmat
from helpers import ROOT
from vesmat import Model

MODEL = Model(size=6, ratio=3)
WRITTEN = Model(j="2/min", km="1/min", k="0.3/min", fusion="1 - x*phi", x=0.5)
FILM = ROOT / "examples/simulated-film.csv"
ANSWERS = {
    "run": lambda: vesmat.run(WRITTEN, runs=50, seed=1, samples=True),
    "scan": lambda: vesmat.scan(MODEL, {"size": "2:9:3"}),
    "batch": lambda: vesmat.batch([{"name": "wt", "j": 2}]),
    "boundary": lambda: vesmat.boundary(MODEL, {"size": "4,8"}),
    "trace": lambda: vesmat.trace(MODEL, runs=3, until=2, seed=1, samples=True),
    "population": lambda: vesmat.population(MODEL, runs=200, seed=1, samples=True),
    "cargo": lambda: vesmat.cargo(MODEL),
    "compare": lambda: vesmat.compare(vesmat.run(), "k=0.03"),
    "sensitivity": lambda: vesmat.sensitivity(MODEL, seed=1),
    "analyse": lambda: vesmat.analyse(MODEL),
    "infer": lambda: vesmat.infer(tau=60, j="0.05:0.1", k=0.01),
    "figure": lambda: vesmat.figure("fig2a", seed=1),
    "film": lambda: vesmat.film(MODEL, tracks=5, seed=1),
    "plan": lambda: vesmat.plan(MODEL, tracks=10, simple=True, seed=1),
    # A stored fit has all that a new one has, and takes no time.
    "fit": lambda: vesmat.load(ROOT / "tests/data/format4/fit-tracks.json"),
    "preview": lambda: vesmat.fit(FILM, check=True),
}


def test_every_analysis_is_listed():
    others = {"load", "load_model", "save", "preset", "log10_tau_from", "paper_estimates", "__version__"}
    assert {name for name in vesmat.__all__ if name.islower()} - others <= ANSWERS.keys()


@pytest.mark.parametrize("name", ANSWERS)
def test_an_answer_survives_pickling(name, hasty, tmp_path):
    answer = ANSWERS[name]()
    copy = pickle.loads(pickle.dumps(answer))
    assert (type(copy), str(copy)) == (type(answer), str(answer))
    vesmat.save(answer, tmp_path / "answer.json")
    vesmat.save(copy, tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_text() == (tmp_path / "answer.json").read_text()
