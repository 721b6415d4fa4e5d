"""A saved answer says the same when it is opened, or less, and never something else."""

import dataclasses
import functools
import re

import pytest
import xarray as xr

import vesmat
from helpers import ROOT, stored_answer
from vesmat import Model
from vesmat.analyses.comparison import Comparison
from vesmat.solvers.result import as_unfinished

TIMED = Model(j="2/min", km="1/min", k="0.01/s", fusion="homotypic")
STEADY = Model(size=5, ratio=3, km="2/h")
FRAMES = Model(j="0.2/frame", km="0.1/frame", k="0.05/frame")
WRITTEN = Model(size=5, ratio=4, fusion="1 - hill(phi, half, 4)", half=0.8, phi_commit=0.9)
TRAP = Model(j=2, k=1, fusion="1 + 9*hill(size, 20, 20)", budding="1 - hill(size, 20, 20)")
SAMPLED = {"runs": 200, "seed": 1}
CUT_OFF = {"runs": 9, "max_events": 999, "seed": 1}
GRID = {"runs": 40, "points": 6, "seed": 1, "samples": True}
ANSWERS = {
    "closed form": lambda: vesmat.run(FRAMES),
    "exact run": lambda: vesmat.run(WRITTEN),
    "simulated run": lambda: vesmat.run(STEADY, **SAMPLED),
    "censored run": lambda: vesmat.run(Model(j=50), **CUT_OFF),
    "split run": lambda: vesmat.run(TIMED, method="splitting", seed=1),
    "doubtful run": lambda: vesmat.run(TRAP, **SAMPLED),
    "unfinished run": lambda: as_unfinished(vesmat.run(TIMED, **SAMPLED)),
    "run beyond a float": lambda: vesmat.run(Model(j=900)),
    "scan": lambda: vesmat.scan(STEADY, {"size": "2:9:3", "ratio": "1,2"}),
    "scan of a law": lambda: vesmat.scan(STEADY, {"alpha": [0, 1, 2]}, **SAMPLED),
    "scan of rates": lambda: vesmat.scan(TIMED, {"km": [2, 1], "fusion": ["constant", "homotypic"]}),
    "scan of j": lambda: vesmat.scan(TIMED, {"j": "1:3/min:5"}),
    "scan of k": lambda: vesmat.scan(Model(), {"k": "0.1:10:5:log"}),
    "scan of the size": lambda: vesmat.scan(STEADY, {"size": "2:9:5:log"}),
    "labelled sizes": lambda: vesmat.batch([{"cell": "a", "size": 3}, {"cell": "b", "size": 5}], STEADY),
    "batch": lambda: vesmat.batch([{"cell": "a", "j": 3}, {"cell": "b", "k": 0}], FRAMES.replace(km=1)),
    "batch without labels": lambda: vesmat.batch([{"size": 3}, {"size": 5}], STEADY),
    "batch of mixed methods": lambda: vesmat.batch([{"j": 1, "runs": 50}, {"j": 2, "method": "exact"}], TIMED, seed=1),
    "scan with a failure": lambda: vesmat.scan(Model(size=4, ratio=1, fusion="1 - c*phi", c=0.5), {"c": [0.5, 3]}),
    "path": lambda: vesmat.trace(TIMED, seed=1),
    "path on a grid": lambda: vesmat.trace(FRAMES, points=5, until=500, seed=1),
    "paths": lambda: vesmat.trace(TIMED, **GRID),
    "paths that keep going": lambda: vesmat.trace(Model(j=1), keep_going=True, **GRID),
    "censored paths": lambda: vesmat.trace(Model(j=4), max_events=30, until=9, **GRID),
    "cargo": lambda: vesmat.cargo(STEADY),
    "simulated cargo": lambda: vesmat.cargo(TIMED, **SAMPLED),
    "cargo beside a pinned model": lambda: compared(STEADY.replace(alpha=2), STEADY),
    "censored cargo": lambda: vesmat.cargo(Model(j=50), **CUT_OFF),
    "sensitivity": lambda: vesmat.sensitivity(STEADY, seed=1),
    "simulated sensitivity": lambda: vesmat.sensitivity(TIMED, **SAMPLED),
    "censored sensitivity": lambda: vesmat.sensitivity(Model(j=50), **CUT_OFF),
    "theory of a trap": lambda: vesmat.analyse(TRAP),
    "theory": lambda: vesmat.analyse(TIMED),
    "simulated theory": lambda: vesmat.analyse(WRITTEN.replace(steps=2), seed=1),
    "inference": lambda: vesmat.infer(tau="1min", j="0.05:0.1", k=0.01),
    "solved inference": lambda: vesmat.infer(TIMED, tau=60, j=0.05, k="0:0.01"),
    "boundary": lambda: vesmat.boundary(STEADY, {"size": "4,8"}),
    "simulated boundary": lambda: vesmat.boundary(STEADY, {"size": "4"}, **SAMPLED),
    "boundary in j": lambda: vesmat.boundary(TIMED, {"k": [0, 1]}, solve_for="j", seed=1),
}
SUFFIXES = [".csv", ".json", ".nc"]


def compared(model, pinned):
    own, other = (vesmat.cargo(each, **SAMPLED) for each in (model, pinned))
    return Comparison.of(other, own).attached_to(own)


@functools.cache
def fresh(name):
    return ANSWERS[name]()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The file of a fresh answer, which is written once."""
    folder = tmp_path_factory.mktemp("saved")

    @functools.cache
    def file_of(name, suffix):
        vesmat.save(fresh(name), folder / f"{name}{suffix}")
        return folder / f"{name}{suffix}"

    return file_of


def reopened(answer, path):
    vesmat.save(answer, path)
    return vesmat.load(path)


def report(answer):
    return "\n".join(block.as_text() for block in answer.report().blocks(verbose=True))


def statements(text):
    """Each line or sentence, as a list of its clauses or cells."""
    sentences = re.split(r"\n|(?<=\.) ", text)
    return [re.split(r"[,;] | {2,}| with | and ", each.strip().removesuffix(".")) for each in sentences]


def assert_says_no_more(opened, original):
    """Every statement must be one of the original's, perhaps with clauses left out."""
    # The CSV file of a path does not say why it ends.
    known = statements(original) + statements(re.sub("^(Matured|Ended) at", "At", original))
    for clauses in statements(opened):
        assert any(all(clause in rest for clause in clauses) for rest in map(iter, known)), (clauses, original)


def unit_of(answer):
    return re.findall(r"Times are in (\w+)", answer.methods_paragraph())


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", ANSWERS)
def test_it_says_the_same_or_less(name, suffix, saved, tmp_path):
    answer = fresh(name)
    opened = vesmat.load(saved(name, suffix))
    converted = reopened(opened, tmp_path / "converted.json")
    for words in (report, lambda each: each.methods_paragraph()):
        assert_says_no_more(words(opened), words(answer))
        assert words(converted) == words(opened)
        assert suffix == ".csv" or words(opened) == words(answer)
    assert unit_of(opened) == unit_of(answer)
    if suffix != ".csv" or name.startswith(
        ("path", "scan", "boundary")
    ):  # A CSV file has no distributions or curves to draw.
        assert [chart.x.label for chart in opened.page().charts] == [chart.x.label for chart in answer.page().charts]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", ["exact run", "paths", "cargo", "sensitivity", "theory", "inference", "boundary"])
def test_converting_a_file_does_not_change_who_computed_it(name, suffix, saved, tmp_path):
    (tmp_path / "old.json").write_text(saved(name, ".json").read_text().replace(vesmat.__version__, "0.3.9"))
    paragraph = reopened(vesmat.load(tmp_path / "old.json"), tmp_path / f"converted{suffix}").methods_paragraph()
    assert re.findall(r"vesmat (.*)\.$", paragraph) == ([] if (name, suffix) == ("paths", ".csv") else ["0.3.9"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_inference_hands_on_its_rates_per_second(suffix, saved):
    model = vesmat.load_model(saved("inference", suffix))
    assert (vesmat.run(model).tau, model.time_unit) == (pytest.approx(60), "s")


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("paths", {"t": "min"}),
        ("inference", {"tau_low": "s", "km_high": "1/s", "km_se": "1/s", "measured_tau": "s"}),
        ("cargo", {"stay_small": "h", "stay_large_se": "h", "stay_ratio": None}),
        ("boundary in j", {"value": "1/min"}),
        ("theory", {"critical_km": "1/min"}),
    ],
)
def test_other_programs_find_the_units_in_netcdf(name, units, saved):
    with xr.open_dataset(saved(name, ".nc")) as dataset:
        assert {each: dataset[each].attrs.get("units") for each in units} == units


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_older_sensitivity_is_not_taken_for_true_changes(suffix, tmp_path):
    old = stored_answer(ROOT / f"tests/data/format4/sensitivity{suffix}")
    for each in (old, reopened(old, tmp_path / f"converted{suffix}")):
        assert "first-order" in str(each) and "first-order" in each.methods_paragraph()
        assert "first-order" in each.page().charts[0].y.label
        assert [effect.rank for effect in each.parameters.values()] == [1, 2, 3, 4, 5]
        earlier = vesmat.run(each.model.replace(phi_commit=each.commitment.stepped_to))
        assert each.result.eta + each.commitment.effect == pytest.approx(earlier.eta, abs=1e-5)
    assert "first-order" not in str(fresh("sensitivity")) + fresh("sensitivity").methods_paragraph()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_older_trace_gets_the_mean_of_those_still_there(suffix):
    old = stored_answer(ROOT / f"tests/data/format4/trace{suffix}")
    for place, (a, b) in enumerate(zip(old.paths["a"].T, old.paths["b"].T, strict=True)):
        assert old.alive[place] == (a > 0).sum()
        assert old.mean["b"][place] == pytest.approx(b[a > 0].mean() if a.any() else float("nan"), nan_ok=True)
    assert old.alive[-1] < old.runs


@pytest.mark.parametrize("suffix", [".json", ".nc"])
def test_older_means_without_their_paths_say_what_they_are(suffix, tmp_path):
    old = reopened(vesmat.load(ROOT / "tests/data/format4/trace-means.json"), tmp_path / f"converted{suffix}")
    assert old.alive is None
    assert "count matured compartments" in str(old)
    assert "matured or not" in old.methods_paragraph() and "matured or not" in old.page().charts[0].title
    means = dataclasses.replace(fresh("paths"), paths=None)
    assert str(reopened(means, tmp_path / f"means{suffix}")) == str(means)
