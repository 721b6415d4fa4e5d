import math

import numpy as np
import pytest

import vesmat
from helpers import reference
from vesmat import InputError, Model


@pytest.mark.parametrize("model", [model for model, _ in reference("boundary")], ids=str)
def test_against_the_reference(model):
    (crossing,) = vesmat.boundary(model.replace(ratio=1), {}, seed=1).crossings
    assert crossing.ratio == pytest.approx(model.ratio, rel=0.03)
    assert (crossing.ratio_se > 0) == (crossing.method == "ssa")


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
