"""Each claim of docs/paper.md, and the figures."""

import math

import numpy as np
import pytest

import vesmat
from helpers import Z_LIMIT, z_score
from vesmat import Model, preset
from vesmat.analyses.figures import context
from vesmat.analyses.figures.catalogue import FIGURES
from vesmat.analyses.figures.pages import LAWS
from vesmat.analyses.trace.fluctuations import Fluctuations
from vesmat.solvers.mean_field import oscillation_onset, steady_states

HOMOTYPIC = Model(fusion="homotypic")


def boundary_at(model, *sizes):
    return [crossing.ratio for crossing in vesmat.boundary(model, {"size": sizes}, seed=1).crossings]


def test_tau_1():
    assert (
        vesmat.run(method="exact").tau == pytest.approx(math.expm1(6) / 6, rel=1e-6) == pytest.approx(67.07, abs=0.005)
    )


@pytest.mark.parametrize(("steps", "eta"), [(1, 0.778), (5, 0.731), ("inf", 0.722)])
def test_tau_does_not_depend_on_steps_with_constant_influx(steps, eta):
    result = vesmat.run(preset("fig2a-maturation").replace(steps=steps), runs=100_000, seed=1)
    assert abs(z_score(result, "tau", math.expm1(4.16) / 4.16)) < Z_LIMIT
    assert result.eta == pytest.approx(eta, abs=0.003)


def test_steps_do_matter_with_homotypic_fusion():
    one, many = (vesmat.run(preset("fig3a-maturation").replace(steps=s), seed=1) for s in (1, "inf"))
    assert (one.eta, many.eta, one.tau, many.tau) == pytest.approx((0.260, 0.132, 7.66, 4.54), rel=0.02)


def test_the_accuracy_of_the_papers_formula():
    misses = {r.model: abs(vesmat.paper_estimates(r.model).eta - r.eta) for r in vesmat.scan()}
    assert max(misses.values()) == pytest.approx(0.065, abs=5e-4)
    assert max(miss for model, miss in misses.items() if model.size > 50) == pytest.approx(0.063, abs=5e-4)


def test_the_captions():
    names = ("fig2a-maturation", "fig2a-vesicular", "fig3a-maturation", "fig3a-vesicular")
    assert [vesmat.run(preset(name)).eta for name in names] == pytest.approx([0.778, 0.959, 0.260, 0.953], abs=5e-4)
    assert vesmat.paper_estimates(preset(names[0])).eta == pytest.approx(0.74, abs=5e-3)


def test_the_peak_at_unit_size():
    constant, homotypic = (vesmat.run(preset(f"fig{n}b-middle"), method="exact").distributions["n_mat"] for n in (2, 3))
    assert constant.centres[constant.probability.argmax()] == 1
    assert (constant.cdf(1.5), homotypic.cdf(1.5)) == pytest.approx((0.168, 0.0082), rel=5e-3)


def correlation(model, lives):
    statistics = Fluctuations(steady_states(model), 1)
    for seed in range(lives):
        path = vesmat.trace(model, seed=seed)
        statistics.new_life()
        statistics.add(path.mean["a"][:-1], path.mean["b"][:-1], np.diff(path.t))
    return statistics.correlation


def test_a_and_b_are_anti_correlated_in_the_first_swing_alone():
    found = [correlation(preset(name), 500) for name in ("fig3a-maturation", "fig3a-vesicular", "fig2a-vesicular")]
    assert found == pytest.approx([-0.55, 0.14, 0.0], abs=0.05)


def test_at_the_steady_state_b_is_followed_by_a_fall_in_a():
    path = vesmat.trace(HOMOTYPIC.replace(size=300, ratio=2), until=20_000, points=100_001, seed=1)
    a, b = path.mean["a"][500:], path.mean["b"][500:]
    assert (np.corrcoef(a, b)[0, 1], np.corrcoef(a[10:], b[:-10])[0, 1]) == pytest.approx((0.2, -0.2), abs=0.04)


def test_the_weak_size_dependence_with_homotypic_fusion():
    assert boundary_at(Model(), 26, 121) == pytest.approx([7.67, 25.8], rel=2e-3)
    assert boundary_at(HOMOTYPIC, 26, 121) == pytest.approx([7.54, 13.8], rel=4e-3)


def test_the_threshold():
    x = oscillation_onset(HOMOTYPIC, 0).scaled_km
    assert (x, 4 * x**3 + 4 * x**2) == (pytest.approx(0.4196, abs=5e-5), pytest.approx(1))


@pytest.mark.parametrize(
    ("change", "sizes", "constant", "homotypic"),
    [
        ({}, (4, 121), [1.62, 25.8], [2.26, 13.8]),
        ({"alpha": 50}, (4, 121), [3.69, 26.5], [4.94, 11.0]),
        ({"nv": 10}, (121,), [73.5], [19.5]),
        ({"beta": 0.5}, (121,), [17.0], [16.2]),
        ({"budding": "linear"}, (121,), [25.6], [13.6]),
        ({"budding": "saturating"}, (121,), [25.9], [14.1]),
    ],
)
def test_the_effects_of_the_other_parameters(change, sizes, constant, homotypic):
    for model, expected in ((Model(), constant), (HOMOTYPIC, homotypic)):
        found = vesmat.boundary(model.replace(**change), {"size": sizes}, seed=1).crossings
        for crossing, ratio in zip(found, expected, strict=True):
            assert crossing.ratio == pytest.approx(ratio, abs=0.005 * ratio + Z_LIMIT * crossing.ratio_se)


def test_the_golgi_estimates_with_homotypic_fusion():
    yeast, ministack = (vesmat.infer(HOMOTYPIC, organelle=name) for name in ("yeast", "ministack"))
    assert (*yeast.eta, *ministack.eta) == pytest.approx((0.04, 0.42, 0.42, 0.90), abs=5e-3)
    assert (ministack.size.low, ministack.size.high) == pytest.approx((2.8, 15), rel=0.02)


PANELS = dict(zip(FIGURES, (2, 3, 2, 2, 3, 2, 2, 1, 2, 6, 4, 6, 1, 1, 2), strict=True))


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure(name, monkeypatch):
    monkeypatch.setattr(context, "DEFAULT_AXES", {"size": "2:20:4:log", "ratio": "1:100:4:log"})
    monkeypatch.setattr("vesmat.analyses.figures.pages.BOUNDARY_SIZES", "2:8:2:log")
    monkeypatch.setattr("vesmat.analyses.figures.pages.CUT_SIZES", "2:20:4:log")
    monkeypatch.setattr("vesmat.analyses.figures.pages._SIZES", "4:8:2:log")
    page = vesmat.figure(name, seed=1)
    assert len(page.charts) == PANELS[name]
    assert {row["panel"] for row in page.rows()} == set(range(1, PANELS[name] + 1))
    assert ("not in their paper" if name in ("laws", "commitment", "cargo") else "axis ranges are ours") in page.caption


def test_a_figures_data_are_the_models():
    rows = [row for row in vesmat.figure("rates").rows() if row["series"] == "η"][::500]
    assert [row["value"] for row in rows] == [vesmat.run(Model(j=row["x"], km=row["y"], k=1)).eta for row in rows]


def test_only_laws_whose_fusion_vanishes_move_the_boundary_of_large_compartments():
    models = [vesmat.Model(size=200, ratio=20, **laws) for laws in LAWS.values()]
    *steady_influx, homotypic, squared = (
        vesmat.boundary(model, {}, method="ssa", seed=1).crossings[0].ratio for model in models
    )
    assert steady_influx == pytest.approx([39] * 4, rel=0.03)
    assert (homotypic, squared) == pytest.approx((16.3, 11), rel=0.03)


def test_slower_budding_makes_both_kinds_of_cargo_move_together():
    rows = list(vesmat.figure("cargo").rows())
    for label, name, k, eta in [
        ("constant influx", "fig2a-vesicular", 0.012, 0.50),
        ("homotypic fusion", "fig3a-vesicular", 0.19, 0.64),
    ]:
        ratios = [row["y"] for row in rows if (row["panel"], row["series"]) == (1, label)]
        assert ratios == sorted(ratios)
        assert 1 < ratios[0] < 1.3
        twofold, its_eta = (row for row in rows if row["series"] == f"{label}, twofold")
        assert (twofold["x"], its_eta["y"]) == (pytest.approx(k, rel=0.04), pytest.approx(eta, abs=0.005))
        sampled = vesmat.cargo(preset(name).replace(k=twofold["x"]), runs=20_000, seed=1, curves=False)
        assert abs(sampled.stay_ratio - 2) < Z_LIMIT * sampled.stay_ratio_se
