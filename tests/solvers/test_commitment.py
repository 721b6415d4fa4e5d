"""A life ends at the first event after which φ ≥ phi_commit, in every engine and wherever a parameter goes."""

import math
from fractions import Fraction

import numpy as np
import pytest

import vesmat
from vesmat import InputError, Model
from vesmat.model import laws_of
from vesmat.model.laws import is_committed
from vesmat.opening import load_model
from vesmat.solvers.closed_form import log10_tau
from vesmat.solvers.gillespie import twin
from vesmat.solvers.gillespie.keys import stream_key

# η, τ, N_mat and the two stays, from a plain sparse solve of the whole chain.
SOLVED = [
    (
        Model(fusion="1-phi", size=60, ratio=10, phi_commit=1),
        (0.5314460582, 12.22375766, 68.21101071, 6.314460582, 10.21061791),
    ),
    (
        Model(fusion="1-phi", size=60, ratio=10, phi_commit=0.95),
        (0.3166095072, 6.883601201, 86.845944, 4.135242518, 5.093437306),
    ),
    (
        Model(fusion="1-phi", size=60, ratio=10, phi_commit=0.9),
        (0.2163507146, 5.045489696, 91.70275154, 3.088537328, 3.514709811),
    ),
    (
        Model(fusion="1-phi", size=120, ratio=4, phi_commit=0.9),
        (0.7039024945, 12.33062149, 125.388752, 3.786858002, 10.59114775),
    ),
    (Model(size=26, ratio=4, phi_commit=0.95), (0.7489221229, 13.09580636, 17.34902763, 3.986662204, 13.3849845)),
    (Model(size=80, ratio=3, phi_commit=0.9), (0.9828708826, 207.7486774, 71.18815899, 3.946976521, 211.420169)),
    (Model(size=40, ratio=30, phi_commit=0.8), (0.02131422086, 1.511703231, 2.887695398, 1.546489532, 1.573963899)),
    (
        Model(fusion="1-phi", maturation="1+5*phi", budding="phi", nv=3, size=10, ratio=9, phi_commit=0.92),
        (0.2077206586, 1.161294698, 26.38307635, 0.7311856565, 0.7991292718),
    ),
    (
        Model(fusion="1-hill(phi, 0.7, 4)", size=50, ratio=3, phi_commit=0.875),
        (0.7108415601, 10.64339739, 49.77542527, 3.098311228, 8.298930057),
    ),
]
HOMOTYPIC = Model(fusion="homotypic", size=60, ratio=10, phi_commit=0.95)


@pytest.mark.parametrize(("model", "expected"), SOLVED)
def test_the_exact_solver(model, expected):
    result = vesmat.run(model)
    stays = vesmat.cargo(model)
    found = (result.eta, result.tau, result.n_mat, stays.stay_small, stays.stay_large)
    assert (result.method, found) == ("exact", pytest.approx(expected, rel=2e-6))
    assert result.distributions.keys() >= {"n_mat", "t_mat"}


@pytest.mark.parametrize("method", ["ssa", "splitting"])
@pytest.mark.parametrize(("model", "expected"), SOLVED[1::2])
def test_sampling(model, expected, method):
    eta, tau, *_ = expected
    result = vesmat.run(model, method=method, seed=1)
    assert abs(result.eta - eta) < 4 * result.eta_se
    assert abs(result.tau - tau) < 4 * result.tau_se


@pytest.mark.parametrize("steps", [1, 3])
def test_sampled_cargo_and_its_curves(steps):
    stays = vesmat.cargo(HOMOTYPIC.replace(steps=steps), runs=3000, seed=1)
    curves = stays.pulse_chase
    assert np.trapezoid(curves["small"], curves["t"]) == pytest.approx(stays.stay_small, rel=0.05)
    if steps == 1:
        assert abs(stays.stay_large - 5.093437306) < 4 * stays.stay_large_se


def test_splitting_reaches_a_commitment_that_is_too_rare_to_sample():
    model = Model(size=400, ratio=2, phi_commit=0.8)
    exact = vesmat.run(model, method="exact")
    split = vesmat.run(model, method="splitting", seed=1)
    assert exact.tau > 1e6
    assert abs(split.log10_tau - exact.log10_tau) < 4 * split.log10_tau_se


def test_a_runaway_ends_when_it_commits():
    model = Model(j=2, k=1, fusion="1+9*hill(size,20,20)", budding="1-hill(size,20,20)", phi_commit=0.95)
    exact = vesmat.run(model)
    sampled = vesmat.run(model.replace(j=6), runs=20_000, seed=1)
    assert (exact.status, exact.n_mat < 10) == ("ok", True)
    assert abs(sampled.eta - vesmat.run(model.replace(j=6)).eta) < 4 * sampled.eta_se


@pytest.mark.parametrize("steps", [1, 3, math.inf])
@pytest.mark.parametrize("nv", [1, 4])
def test_the_lanes_the_path_kernel_and_the_twin_end_a_life_at_the_same_event(steps, nv):
    model = Model(size=12, ratio=5, steps=steps, nv=nv, phi_commit=0.9)
    samples = vesmat.run(model, runs=30, seed=1, samples=True).samples
    for run in range(30):
        *before, (t, _, sites, _) = twin.events(laws_of(model), int(stream_key(model, 1)), run, steps)
        assert all(10 * b < 9 * (a + b) for _, a, b, _ in before)
        assert (samples["t_mat"][run], samples["n_mat"][run]) == pytest.approx((t, sites / nv))
    assert vesmat.trace(model, seed=1).t[-1] == pytest.approx(samples["t_mat"][0])


def test_rounding_decides_no_tie():
    for percent in range(1, 101):
        share = laws_of(Model(phi_commit=percent / 100)).commit_share
        for sites in (5, 20, 100, 700, 10**6):
            for b in {sites * percent // 100 + shift for shift in (-1, 0, 1)} - {-1, sites + 1}:
                assert is_committed(sites - b, b, share) == (Fraction(b, sites) >= Fraction(percent, 100))


def test_the_closed_forms_step_aside():
    assert log10_tau(Model(phi_commit=0.9)) is None
    with pytest.raises(InputError, match="phi_commit = 1"):
        vesmat.run(Model(phi_commit=0.9), method="closed-form")


def test_what_would_grow_for_ever_commits():
    result = vesmat.run(Model(j=2, k=0, beta=0.5, phi_commit=0.8), seed=1)
    assert (result.status, result.tau < 10) == ("ok", True)


def test_it_has_an_effect_a_flip_and_a_boundary():
    model = HOMOTYPIC.replace(phi_commit=1)
    effect = vesmat.sensitivity(model, seed=1).commitment
    assert effect.effect == pytest.approx(0.3166095072 - 0.5314460582, abs=1e-5)
    (flip,) = effect.flips
    (crossing,) = vesmat.boundary(model, {"km": "1"}, solve_for="phi_commit").crossings
    assert crossing.value == pytest.approx(flip, abs=1e-3)
    below, above = (vesmat.run(model.replace(phi_commit=flip + shift)).eta for shift in (-1e-3, 1e-3))
    assert below < 0.5 < above


def test_inference_allows_for_it():
    inference = vesmat.infer(Model(phi_commit=0.9), tau=100, j=0.1, k=0.01)
    assert (inference.model.phi_commit, vesmat.run(inference.model).tau) == (0.9, pytest.approx(100, rel=0.02))


@pytest.mark.parametrize("suffix", [".csv", ".json", ".nc"])
def test_it_is_an_axis_a_column_and_a_key(suffix, tmp_path):
    table = vesmat.scan(HOMOTYPIC, {"phi_commit": "1,0.95,0.9"}, out=tmp_path / f"scan{suffix}")
    assert list(table["eta"]) == pytest.approx([eta for _, (eta, *_) in SOLVED[:3]], abs=1e-5)
    assert vesmat.load(tmp_path / f"scan{suffix}").axes == table.axes
    assert vesmat.batch(table.to_pandas())["eta"] == pytest.approx(table["eta"])
    vesmat.save(HOMOTYPIC, tmp_path / "model.toml")
    assert load_model(tmp_path / "model.toml") == HOMOTYPIC


def test_sbml_stops_where_we_do(tmp_path):
    roadrunner = pytest.importorskip("roadrunner")
    model = Model(size=12, ratio=8, phi_commit=0.8)
    vesmat.save(model, tmp_path / "model.xml")
    simulator = roadrunner.RoadRunner(str(tmp_path / "model.xml"))
    simulator.integrator = "gillespie"
    simulator.integrator.seed = 1
    sizes = []
    for _ in range(1500):
        simulator.reset()
        simulator.simulate(0, 500, 2)
        assert 5 * simulator["B"] >= 4 * (simulator["A"] + simulator["B"])
        sizes.append(simulator["A"] + simulator["B"])
    assert abs(np.mean(sizes) - vesmat.run(model).n_mat) < 4 * np.std(sizes) / math.sqrt(len(sizes))


def test_a_path_that_crosses_the_line_needs_no_chance():
    model = Model(size=200, ratio=10)  # Its steady φ is 0.91.
    crossing, short = (vesmat.analyse(model.replace(phi_commit=share), seed=1) for share in (0.85, 0.95))
    assert (crossing.portrait.behaviour, short.portrait.behaviour) == (
        "quasi-deterministic maturation",
        "stochastic escape",
    )
    assert "crosses the line of commitment" in str(crossing)
