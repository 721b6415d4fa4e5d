"""What a release offered is still there. Adding to it passes; removing or renaming fails."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import vesmat
from helpers import DATA
from pickles import DATA_FORMATS, contents, formats_saved
from surface import surface
from vesmat import Model
from vesmat.moved import MOVED_CLASSES


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def release(request):
    return json.loads((DATA / f"surface-{request.param}.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def test_names(today, release):
    assert set(release["names"]) - set(today["names"]) == set()


@pytest.mark.parametrize("part", ["attributes", "flags", "columns"])
def test_nothing_is_gone(today, release, part):
    gone = {owner: set(names) - set(today[part].get(owner, ())) for owner, names in release[part].items()}
    assert {owner: names for owner, names in gone.items() if names} == {}


def test_every_call_still_binds(today, release):
    for name, released in release["signatures"].items():
        current = today["signatures"][name]
        positional = [parameter for parameter in released if parameter[1].startswith("POSITIONAL")]
        assert current[: len(positional)] == positional, name
        assert [parameter for parameter in released if parameter not in current] == [], name
        assert [parameter for parameter in current if parameter not in released and parameter[2] == "required"] == []


def test_fields_keep_their_positions(today, release):
    for kind, names in release["positional_fields"].items():
        assert today["positional_fields"][kind][: len(names)] == names, kind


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


PICKLES = sorted(DATA.glob("format*/pickles/*.pickle"))

# Each pickle is opened in a fork of a process that has not imported vesmat, so that none helps the next.
# The libraries are imported beforehand only to save time.
OPEN_EACH = """
import os, pickle, sys
import numba, numpy, scipy.integrate, scipy.special

for path in sys.argv[1:]:
    assert "vesmat" not in sys.modules
    if os.fork() == 0:
        with open(path, "rb") as file:
            pickle.load(file)
        print(path, flush=True)
        os._exit(0)
    os.wait()
"""


def test_every_released_pickle_opens_before_vesmat_is_imported():
    assert {path.parents[1].name for path in PICKLES} == {"format1", "format2", "format3", "format4"}
    done = subprocess.run([sys.executable, "-c", OPEN_EACH, *PICKLES], capture_output=True, text=True, timeout=200)
    assert done.stdout.splitlines() == list(map(str, PICKLES)), done.stderr


def assert_holds(current, stored, place):
    """Everything in `stored` is in `current`. Only a class may have more: the fields that it has gained since."""
    if isinstance(stored, dict):
        if "class" not in stored:
            assert list(current) == list(stored), place
        for name, value in stored.items():
            assert_holds(current[name], value, f"{place}.{name}")
    elif isinstance(stored, list):
        for index, (current_item, stored_item) in enumerate(zip(current, stored, strict=True)):
            assert_holds(current_item, stored_item, f"{place}[{index}]")
    else:
        assert current == stored, place


@pytest.mark.parametrize(
    "suffixes", [DATA_FORMATS, pytest.param([".svg"], marks=pytest.mark.validation)], ids=["data", "picture"]
)
@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_every_released_pickle_is_whole(path, suffixes, tmp_path):
    thing = pickle.loads(path.read_bytes())
    record = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    # `contents` reads every field that the class has today, so it fails if an old pickle lacks one.
    assert_holds(contents(thing), record["contents"], path.stem)
    assert repr(thing).startswith(type(thing).__name__)
    assert set(formats_saved(thing, tmp_path, suffixes)) >= set(record["formats"]) & set(suffixes)


def test_old_modules_cost_nothing_until_a_pickle_asks():
    program = "import sys, vesmat; print(*sorted(m for m in sys.modules if m.startswith(('vesmat', 'numpy'))))"
    imported = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert imported == ["vesmat", "vesmat.errors", "vesmat.moved", "vesmat.version"]


def test_a_module_that_never_existed_is_still_missing():
    assert "vesmat.theory" in MOVED_CLASSES
    with pytest.raises(ModuleNotFoundError):
        __import__("vesmat.theory.nonsense")
