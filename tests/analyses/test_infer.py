import dataclasses
import math

import pytest

import vesmat
from helpers import Z_LIMIT
from vesmat import InputError, Model, VesmatError
from vesmat.analyses import roots
from vesmat.analyses.infer.measured import MEASURED
from vesmat.model.units import parse_span


@pytest.mark.parametrize(
    ("organelle", "km", "eta", "verdict"),
    [
        ("yeast", (0.0144, 0.0417), (0.052, 0.515), "undecided"),
        ("yeast-starved", (0.00721, 0.0291), (0.205, 0.770), "undecided"),
        ("ministack", (0.00417, 0.0217), (0.515, 0.917), "vesicular exchange"),
        ("ribbon", (1.09, 8.69), (0.526, 0.920), "vesicular exchange"),
    ],
)
def test_the_papers_organelles(organelle, km, eta, verdict):
    found = vesmat.infer(organelle=organelle)
    assert (found.km, found.eta) == (pytest.approx(km, rel=5e-3), pytest.approx(eta, abs=5e-4))
    assert (found.verdict, found.matters_most) == (verdict, "k")


@pytest.mark.parametrize(
    ("name", "text", "span"),
    [
        ("tau", "2min", (120, 120)),
        ("tau", "1:2 minutes", (60, 120)),
        ("tau", "30s:0.5h", (30, 1800)),
        ("tau", "1e2", (100, 100)),
        ("tau", "500ms", (0.5, 0.5)),
        ("j", "3/min", (0.05, 0.05)),
        ("j", "0.01:0.1", (0.01, 0.1)),
        ("j", "6:60 per min", (0.1, 1)),
        ("k", "2 s^-1", (2, 2)),
        ("k", "2Hz", (2, 2)),
        ("k", (0, 0.5), (0, 0.5)),
    ],
)
def test_units(name, text, span):
    assert parse_span(MEASURED[name], text, name != "tau") == pytest.approx(span)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tau": "2/min"}, "a time such as"),
        ({"j": "3min"}, "a rate such as"),
        ({"tau": "2m"}, "units: ms, s, min"),
        ({"tau": "0"}, "above 0"),
        ({"k": "-1"}, "at least 0"),
        ({"j": "nan"}, "not allowed"),
        ({"j": "0.1:0.01"}, "backwards"),
        ({"tau": "1min:200"}, "first end only"),
        ({"tau": "1:2:3"}, "LOW:HIGH"),
        ({"organelle": "yest"}, "Did you mean 'yeast'"),
        ({"organelle": None, "tau": 1}, "j and k must be given"),
    ],
)
def test_bad_measurements(given, message):
    with pytest.raises(InputError, match=message):
        vesmat.infer(**{"organelle": "yeast"} | given)


@pytest.mark.parametrize(
    "laws",
    [{}, {"nv": 3}, {"fusion": "homotypic"}, {"alpha": 20, "beta": 0.3}, {"fusion": "homotypic", "budding": "linear"}],
)
def test_it_recovers_the_km_of_any_model(laws):
    truth = vesmat.run(Model(size=12, ratio=8, km=0.03, **laws))
    found = vesmat.infer(Model(**laws), tau=truth.tau, j=truth.model.j, k=truth.model.k)
    assert (*found.km, *found.eta, *found.size) == pytest.approx((0.03, 0.03, truth.eta, truth.eta, 12, 12), rel=1e-5)
    assert found.matters_most is None


def test_by_simulation_it_shows_its_error():
    model = Model(j=26, k=0.06, fusion="homotypic", steps="inf")
    found = vesmat.infer(model, tau=4.53755, j=26, k=0.06, seed=1)
    assert (found.method, found.seed) == ("ssa", 1)
    assert abs(found.km.low - 1) < Z_LIMIT * found.km_se < 0.05
    assert abs(found.eta.low - 0.132477) < Z_LIMIT * found.eta_se


def test_the_widest_influence_and_the_cargo_rates():
    found = vesmat.infer(tau="10:1000", j="0.05:0.06", k=0.003)
    assert (found.matters_most, set(found.influence)) == ("tau", {"tau", "j"})
    assert (found.small_cargo_rate, found.large_cargo_rate) == ((0.05, 0.06), (0.001, 0.1))


def test_with_homotypic_fusion_small_cargo_leaves_at_the_steady_influx():
    found = vesmat.infer(Model(fusion="homotypic"), tau=100, j=0.1, k=0.01)
    assert found.small_cargo_rate.low == pytest.approx(0.1 / (1 + found.ratio.low))


def test_no_influx_and_no_budding():
    found = vesmat.infer(tau=50, j=0, k=0)
    assert (found.km, found.eta, found.verdict) == ((0.02, 0.02), (0, 0), "compartment maturation")


def test_no_solution():
    with pytest.raises(VesmatError, match="no solution"):
        vesmat.infer(Model(beta=0.5), tau=100, j=0.1, k=0)
    assert "No k_m gives" in vesmat.infer(Model(beta=0.5), tau=20, j=0.05, k=(0, 0.1)).notes[0]


def test_more_than_one_solution(monkeypatch):
    def folded(model, *_):
        x = math.log(model.km)
        tau = math.exp(-0.05 * x * (x - 2.5) * (x + 2.5))
        return dataclasses.replace(vesmat.run(), model=model, tau=tau, log10_tau=math.log10(tau))

    monkeypatch.setattr(roots, "evaluate", folded)
    found = vesmat.infer(Model(alpha=1), tau=1, j=1.1, k=1)
    assert found.km == pytest.approx((math.exp(-2.5), math.exp(2.5)), rel=1e-5)
    assert "More than one k_m" in found.notes[0]


def test_a_written_law():
    measured = {"tau": 100, "j": 0.05, "k": 0.005}
    halved = vesmat.infer(Model(maturation="0.5"), **measured)
    plain = vesmat.infer(**measured)
    assert (halved.km.low / 2, halved.eta.low) == pytest.approx((plain.km.low, plain.eta.low), rel=1e-5)


def test_the_search_passes_rates_at_which_a_written_law_grows_for_ever():
    found = vesmat.infer(Model(j=0.01, fusion="size"), tau=20, j=0.02, k=0.05)
    assert vesmat.run(found.model, distributions=False).tau == pytest.approx(20, rel=1e-4)


def test_inference_finds_a_solution_that_a_written_law_allows():
    inference = vesmat.infer(Model(j=2, k=0, beta=0.3, maturation="size"), tau=3, j=2, k=0)
    assert vesmat.run(inference.model).tau == pytest.approx(3, rel=1e-3)
