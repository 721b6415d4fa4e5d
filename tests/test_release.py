"""What 0.1.0 offered is still there. Adding to it passes; removing or renaming fails."""

import json
import math
import pickle

import numpy as np
import pytest

import vesmat
from helpers import DATA
from surface import surface
from vesmat import Model

RELEASED = json.loads((DATA / "surface-0.1.0.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def test_names(today):
    assert set(RELEASED["names"]) - set(today["names"]) == set()


@pytest.mark.parametrize("part", ["attributes", "flags", "columns"])
def test_nothing_is_gone(today, part):
    gone = {owner: set(names) - set(today[part].get(owner, ())) for owner, names in RELEASED[part].items()}
    assert {owner: names for owner, names in gone.items() if names} == {}


def test_every_call_still_binds(today):
    for name, released in RELEASED["signatures"].items():
        current = today["signatures"][name]
        positional = [parameter for parameter in released if parameter[1].startswith("POSITIONAL")]
        assert current[: len(positional)] == positional, name
        assert [parameter for parameter in released if parameter not in current] == [], name
        assert [parameter for parameter in current if parameter not in released and parameter[2] == "required"] == []


def unpickled(name):
    return pickle.loads((DATA / "format1" / f"{name}.pickle").read_bytes())


def test_a_pickled_model_still_holds_its_pair_and_its_sites():
    model = unpickled("model")
    assert model == Model(size=9, ratio=3, alpha=2, vesicle_sites=40)
    changed = model.replace(fusion="homotypic", nv=2)
    assert (changed.size, changed.ratio, changed.vesicle_sites) == (9, 3, 40)


def test_a_pickled_result_is_whole(tmp_path):
    result = unpickled("run")
    again = vesmat.run(Model(j=2, steps=math.inf), runs=200, seed=1, samples=True)
    assert (result.model, result.eta, result.tau_se, result.events) == (
        again.model,
        again.eta,
        again.tau_se,
        again.events,
    )
    np.testing.assert_array_equal(result.distributions["t_mat"].edges, again.distributions["t_mat"].edges)
    np.testing.assert_array_equal(result.samples["n_ves"], again.samples["n_ves"])
    vesmat.save(result, tmp_path / "run.json")
    assert vesmat.load(tmp_path / "run.json").eta == result.eta


def test_a_pickled_table_boundary_and_trace_are_whole(tmp_path):
    table, boundary, trace = map(unpickled, ("scan", "boundary", "trace"))
    assert (table["eta"][1, 0], table.settings.seed) == (pytest.approx(0.958548742), 1)
    assert boundary.crossings[0].ratio == pytest.approx(1.619, rel=1e-3)
    again = vesmat.trace(runs=2, until=2, points=3, seed=1, samples=True)
    np.testing.assert_array_equal(trace.paths["a"], again.paths["a"])
    for number, thing in enumerate((table, boundary, trace)):
        vesmat.save(thing, tmp_path / f"{number}.json")
        assert vesmat.load(tmp_path / f"{number}.json").to_pandas().shape == thing.to_pandas().shape
