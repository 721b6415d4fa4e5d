"""Boundaries in a parameter other than the ratio, through every format."""

import math

import pandas as pd
import pytest

import vesmat
from helpers import DATA, stored_answer
from samples import BOUNDARY_IN_J
from vesmat import Model
from vesmat.model import held_pair

FORMATS = [".csv", ".json", ".nc"]
CASES = {
    "size": (Model(), {"ratio": [5, 20]}),
    "k": (Model(j=3, k=0.3), {"j": [2, 3]}),
    "km": (Model(j=3, k=0.3), {"j": [2, 3], "k": [0, 0.3]}),
    "alpha": (Model(size=5, ratio=3), {"ratio": [0.5, 3]}),
    "x": (Model(j=2, k=1, maturation="1 + x*phi", x=1), {}),
}


@pytest.fixture(scope="module", params=CASES)
def found(request):
    return vesmat.boundary(*CASES[request.param], solve_for=request.param, seed=1)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_round_trip(found, suffix, tmp_path):
    vesmat.save(found, tmp_path / f"found{suffix}")
    loaded = vesmat.load(tmp_path / f"found{suffix}")
    assert loaded.axes == found.axes
    pd.testing.assert_frame_equal(loaded.to_pandas(), found.to_pandas())
    for before, after in zip(found.crossings, loaded.crossings, strict=True):
        assert held_pair(after.model) == held_pair(before.model)
        assert after.status == "failed" or (after.value, after.model) == (before.value, before.model)


def test_the_chart_shows_the_parameter_that_was_solved_for(found):
    drawn = {row["y"] for row in found.page().rows()}
    assert drawn == {crossing.value for crossing in found.crossings if crossing.status == "ok"}


def test_a_failed_point_has_no_value_but_keeps_what_was_held():
    (row,) = vesmat.boundary(Model(size=5, ratio=3), solve_for="km").rows()
    assert (row["status"], row["km"], row["size"], row["ratio"], row["held"]) == ("failed", None, 5, 3, "size ratio")


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_sample_of_format_3_opens(suffix):
    failed, crossing = stored_answer(DATA / "format3" / f"boundary-in-j{suffix}").crossings
    assert (failed.status, failed.parameter, math.isnan(failed.value)) == ("failed", "j", True)
    assert held_pair(crossing.model) == ("j", "k")
    assert vesmat.run(BOUNDARY_IN_J["model"].replace(j=crossing.value)).eta == pytest.approx(0.5, abs=1e-5)
