import dataclasses
import math
import pickle

import pytest
from hypothesis import given

from helpers import models
from vesmat import InputError, Model, preset
from vesmat.model import laws_of
from vesmat.model.laws import rates
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS
from vesmat.solvers.runtime.machine import usable_cores


def test_the_class_has_exactly_the_declared_parameters():
    assert {field.name for field in dataclasses.fields(Model)} == {*PARAMETERS, "constants", "time_unit"}


def test_defaults():
    model = Model()
    assert (model.j, model.km, model.k, model.size, model.ratio) == (6, 1, 0.3, 26, pytest.approx(10 / 3))


def test_a_model_is_frozen_hashable_and_can_be_pickled():
    model = Model(size=121, ratio=23.4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.j = 1
    assert pickle.loads(pickle.dumps(model)).replace(alpha=1) in {model.replace(alpha=1)}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (2, 3, 0.5)),
        ({"fusion": "homotypic"}, (2 * 3 / 8, 3, 0.5)),
        ({"beta": 0.5, "nv": 2}, (4, 3, 0.5)),
        ({"alpha": 4}, (2, 3 * 3.5, 0.5)),
        ({"budding": "linear"}, (2, 3, 0.5 * 5 / 8)),
        ({"budding": "saturating", "phi_half": 0.25}, (2, 3, 0.5 / 3.5)),
    ],
)
def test_rate_laws_at_three_immature_and_five_mature_sites(changes, expected):
    assert rates(3.0, 5.0, laws_of(Model(j=2, k=0.1, **changes))) == pytest.approx(expected)


@given(models(size=(0.1, 1e4), ratio=(1e-3, 1e4)))
def test_size_and_ratio_name_a_steady_state(model):
    a = model.nv * model.size / (1 + model.ratio)
    fusion, maturation, budding = rates(a, a * model.ratio, laws_of(model))
    assert model.nv * fusion == pytest.approx(maturation) == model.nv * budding


@given(models(size=(0.1, 1e4), ratio=(1e-3, 1e4)).filter(lambda m: not (m.alpha and m.budding == "saturating")))
def test_rates_give_back_size_and_ratio(model):
    again = model.replace(j=model.j)
    assert (again.size, again.ratio) == pytest.approx((model.size, model.ratio), rel=1e-10)


@given(models())
def test_our_own_output_makes_the_same_model(model):
    assert Model(**model.to_dict()) == model


def test_the_pair_named_last_is_held():
    assert Model(size=50).replace(km=2, fusion="homotypic").size == 50
    assert Model(size=50).replace(k=1).replace(km=2).j == Model(size=50).j


def test_half_a_pair_keeps_the_other_half_as_it_stood():
    assert Model(size=50, alpha=5).ratio == Model().ratio
    assert preset("fig3b-left").replace(k=1).j == 121


def test_both_pairs_must_agree():
    assert Model(j=6, k=0.3, size=26, ratio=3.33333).k == 0.3
    with pytest.raises(InputError, match=r"size = 30 disagrees.*not both"):
        Model(j=6, size=30)
    with pytest.raises(InputError, match="disagrees"):
        Model(j=6, k=0.3, size=26, ratio=4)


def test_vesicle_sites_follow_nv_unless_named():
    assert Model(nv=10).replace(nv=3).vesicle_sites == 3
    assert Model(nv=10, vesicle_sites=10).replace(nv=3).vesicle_sites == 10
    with pytest.raises(InputError, match="vesicle_sites = 2 is less than nv = 3"):
        Model(nv=3, vesicle_sites=2)


def test_without_a_steady_state_there_is_no_size():
    assert (Model(k=0).size, Model(k=0).ratio, Model(j=0).size) == (None, None, None)
    with pytest.raises(InputError, match="give both size and ratio"):
        Model(k=0).replace(size=5)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("j", bad) for bad in (-1, math.nan, math.inf, "abc", "", True, [1], 1e200, "1e-400", 10**400, "0,3")),
        *(("km", 0), ("beta", 1), ("alpha", -0.1), ("nv", 1.5), ("nv", 0), ("nv", math.inf), ("steps", 2.5)),
        *(("steps", -math.inf), ("size", 0), ("ratio", 0), ("phi_half", 0), ("fusion", True)),
    ],
)
def test_a_bad_value_names_its_field_and_the_remedy(name, value):
    with pytest.raises(InputError, match=f"^{name} = .* is not allowed: give "):
        Model(**{name: value})


def test_near_misses_get_a_suggestion():
    for attempt, suggestion in [
        (lambda: Model(alhpa=1), "alpha"),
        (lambda: Model(fusion="homotipic"), "homotypic"),
        (lambda: preset("fig2a-vesiclar"), "fig2a-vesicular"),
    ]:
        with pytest.raises(InputError, match=f"you mean '{suggestion}'"):
            attempt()


def test_presets_are_the_papers():
    assert len(PRESETS) == 10
    assert (preset("fig2a-maturation").j, preset("FIG3B_right").ratio) == (4.16, 5.46)


@pytest.fixture
def big_machine(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    for variable in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"sys/fs/cgroup/cpu.max": "max 100000"}, 64),
        ({"sys/fs/cgroup/cpu.max": "250000 100000"}, 3),
        ({"proc/self/cgroup": "0::/job/step", "sys/fs/cgroup/job/cpu.max": "400000 100000"}, 4),
        ({"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "50000", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cgroup_quotas_limit_the_cores(big_machine, tmp_path, files, cores):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores


def test_a_slurm_allocation_limits_the_cores(big_machine, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert usable_cores(tmp_path) == 6
