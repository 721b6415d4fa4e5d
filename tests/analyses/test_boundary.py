import math

import numpy as np
import pytest

import vesmat
from helpers import reference
from vesmat import InputError, Model


@pytest.mark.parametrize("model", [model for model, _ in reference("boundary")], ids=str)
def test_against_the_reference(model):
    """The rows that would take the exact solver longest serve to check the search by simulation."""
    is_simulated = model.nv > 1 and model.alpha > 0 and (model.size < 10 or model.fusion == "homotypic")
    method = "ssa" if is_simulated else "auto"
    (crossing,) = vesmat.boundary(model.replace(ratio=1), {}, method=method, seed=1).crossings
    assert crossing.ratio == pytest.approx(model.ratio, rel=0.03)
    assert (crossing.method == "ssa") == is_simulated
    assert crossing.ratio_se <= 0.01 * crossing.ratio * (model.nv > 1)
    assert crossing.ratio_se > 0 or not is_simulated


def test_with_many_sites_a_crossing_stops_early_and_gives_its_error():
    (crossing,) = vesmat.boundary(Model(size=4, ratio=1, nv=10), {}).crossings
    etas = (
        vesmat.run(crossing.model.replace(ratio=crossing.ratio + error), method="exact", distributions=False).eta
        for error in (-crossing.ratio_se, crossing.ratio_se)
    )
    assert next(etas) > 0.5 > next(etas)


@pytest.mark.parametrize("level", [1e-4, 0.2, 0.999])
def test_any_level(level):
    for crossing in vesmat.boundary(axes={"size": [20, 1e5]}, eta=level).crossings:
        assert vesmat.run(crossing.model).eta == pytest.approx(level, rel=1e-5)


@pytest.mark.validation
def test_the_error_bar_is_the_true_scatter():
    exact = vesmat.boundary(Model(size=3), {}).crossings[0].ratio
    found = [vesmat.boundary(Model(size=3), {}, runs=2000, seed=seed).crossings[0] for seed in range(100)]
    scores = [(crossing.ratio - exact) / crossing.ratio_se for crossing in found]
    assert (np.mean(scores), np.std(scores)) == (pytest.approx(0, abs=0.4), pytest.approx(1, abs=0.28))


def test_where_there_is_no_crossing_there_is_no_number():
    row, _ = vesmat.boundary(axes={"size": [0.1, 4]}).rows()
    assert (row["status"], math.isnan(row["ratio"]), row["k"]) == ("failed", True, None)
    assert "stays below 0.5" in row["note"]


@pytest.mark.parametrize("given", [{"eta": 1}, {"eta": 0}, {"axes": {"ratio": [1, 2]}}])
def test_bad_requests(given):
    with pytest.raises(InputError, match="not allowed"):
        vesmat.boundary(**given)


@pytest.mark.parametrize("law", [{"fusion": "max(0, 1 - phi/0.93)"}, {"budding": "size/(size + 10)"}], ids=str)
def test_written_laws_even_where_high_ratios_have_no_rates(law):
    (crossing,) = vesmat.boundary(Model(size=20, ratio=2, **law), {}).crossings
    assert crossing.status == "ok"
    assert vesmat.run(crossing.model, distributions=False).eta == pytest.approx(0.5, abs=1e-5)


def test_a_boundary_says_why_eta_was_not_found():
    model = Model(j=5, k=0.2, fusion="1-size/cap", cap=50)
    (crossing,) = vesmat.boundary(model, {"km": "1"}, solve_for="cap").crossings
    assert "negative" in crossing.note


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (Model(size=9, ratio=5), "size"),
        (Model(j=5, k=0.3), "k"),
        (Model(size=20, ratio=4), "j"),
        (Model(size=20, ratio=5, fusion="1 - hill(phi, c, 4)", c=0.7), "c"),
    ],
)
def test_a_boundary_solves_for_any_continuous_parameter(model, name):
    (crossing,) = vesmat.boundary(model, solve_for=name, eta=0.7).crossings
    assert (crossing.status, crossing.parameter) == ("ok", name)
    assert crossing.value == getattr(crossing.model, name)
    assert vesmat.run(crossing.model, method="exact").eta == pytest.approx(0.7, abs=1e-5)


def test_the_boundary_in_size_is_the_boundary_in_ratio():
    (by_ratio,) = vesmat.boundary(axes={"size": [30]}).crossings
    (by_size,) = vesmat.boundary(axes={"ratio": [by_ratio.ratio]}, solve_for="size").crossings
    assert by_size.value == pytest.approx(30, rel=1e-5)


def test_a_parameter_that_does_not_cross_says_so():
    (crossing,) = vesmat.boundary(Model(size=9, ratio=5), solve_for="km").crossings
    assert crossing.status == "failed"
    assert "does not cross" in crossing.note


def test_nothing_is_claimed_where_eta_could_not_be_found():
    model = Model(size=3, ratio=1, fusion="1 - c*phi", c=0.01)  # From c = 1 on, the rate can be negative.
    (crossing,) = vesmat.boundary(model, solve_for="c", eta=0.999).crossings
    assert ("does not cross" in crossing.note, "but there may be one from" in crossing.note) == (False, True)


@pytest.mark.parametrize(
    ("name", "axes", "words"),
    [("nv", {}, "smoothly"), ("size", {"size": [3]}, "solves for it"), ("j", {"size": [3]}, "scan k"), ("x", {}, "x")],
)
def test_what_a_boundary_cannot_solve_for(name, axes, words):
    with pytest.raises(InputError, match=words):
        vesmat.boundary(axes=axes, solve_for=name)
