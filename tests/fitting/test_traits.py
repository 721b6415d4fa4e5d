"""What a fit finds out about cells that are not the paper's default. test_fit_validation.py has the statistics."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import films
import vesmat
from helpers import ROOT
from vesmat import InputError, Model
from vesmat.fitting.findings import Estimate
from vesmat.fitting.traits import TRAITS, Cell, parse_free

WILD = Model(size=30, ratio=10, km=0.1, fusion="homotypic")
LIVES = pd.DataFrame({"lifetime": np.random.default_rng(1).gamma(5, 6, 100)})


@pytest.mark.validation
def test_a_mutation_that_makes_maturation_cooperative_is_named(tmp_path):
    mutant = WILD.replace(alpha=6, ratio=7)
    tracks = {"wt": films.film(WILD, 2, 1), "mutant": films.film(mutant, 1, 1, spread_speed=0.3)}
    table = pd.concat(tracks, names=["strain", None]).droplevel(1)
    fit = vesmat.fit(table, by="strain", steps=1, beta=0, follows_b=False, seed=1)
    for found, model in zip(fit, (WILD, mutant), strict=True):
        assert found.adequate
        assert found.eta.low < vesmat.run(model).eta < found.eta.high
        assert found.traits["alpha"].low <= model.alpha <= found.traits["alpha"].high
        assert vesmat.run(found.model).eta == pytest.approx(found.eta.value, abs=0.01)
    assert fit["mutant"].traits["spread_speed"].low < 0.3 < fit["mutant"].traits["spread_speed"].high
    assert fit.differences[0].traits["alpha"].low > 0
    assert (fit.assumed["steps"], "steps" in fit[0].traits, "alpha" in fit.assumed) == (1, False, False)
    report = str(fit)
    assert "mutant: The film shows that maturation is cooperative, α " in report
    assert "mutant: Compartments may differ, so η, τ and the rates are those of the median compartment" in report
    assert "maturation is more cooperative, α by " in report
    for suffix in (".json", ".csv", ".nc"):
        vesmat.save(fit, tmp_path / f"fit{suffix}")
        assert [group.traits for group in vesmat.load(tmp_path / f"fit{suffix}")] == [group.traits for group in fit]


def test_the_report_on_groups_says_of_each_what_its_traits_show(command_here, tmp_path, caplog):
    stored = vesmat.load(ROOT / "tests/data/format4/fit-tracks.json")
    plain = replace(stored[0], group="wild type, second batch", traits={"alpha": Estimate(0, 0, 1)})
    mutant = replace(plain, group="mutant", traits={"alpha": Estimate(5, 3, 9)}, verdict="undecided")
    vesmat.save(replace(stored, fits=[plain, mutant]), tmp_path / "fit.json")
    report = command_here("show", tmp_path / "fit.json").out
    assert "No trait clearly differs from the paper's model in wild type, second batch." in report
    assert "mutant: The film shows that maturation is cooperative, α 3 to 9." in report
    assert "homotypic  maturation" in report
    vesmat.load_model(f"{tmp_path}/fit.json#mutant")
    assert "the model from group 'mutant' of" in caplog.text


def test_many_sites_in_a_vesicle_are_found(hasty):
    model = Model(size=26, ratio=11.5, nv=10, km=0.1, fusion="homotypic")
    fit = vesmat.fit(films.film(model, 4, 1, noise=0.03, floor=0.005), follows_b=False, seed=1)
    assert fit[0].eta.low < vesmat.run(model).eta < fit[0].eta.high
    assert 1 < fit[0].traits["nv"].low <= 10 <= fit[0].traits["nv"].high
    assert ("a vesicle carries several sites" in str(fit), "nv" in fit.assumed) == (True, False)


def test_the_report_says_where_knowing_the_sites_would_settle_the_verdict(hastier):
    model = Model(j=0.2, km=0.1, k=0.005)
    # The shortest lives would tell n_v, since one site can mature at once and ten cannot.
    lives = films.lifetimes(model, 100, 1)[["lifetime"]].query("lifetime > 20")
    known = {"k": (0.0045, 0.0055), "fusion": "constant", "alpha": 0, "steps": 1, "phi_commit": 1, "seed": 1}
    (found,) = vesmat.fit(lives, **known)
    assert found.verdict == "undecided"
    assert any("compartment maturation if n_v is 1" in note and "--nv" in note for note in found.notes)
    assert vesmat.fit(lives, nv=1, **known)[0].verdict == "compartment maturation"


def test_a_cell_beyond_the_prior_gets_no_trait_and_no_verdict(hastier):
    model = Model(size=60, ratio=2, km=0.1, fusion="homotypic", phi_commit=0.35)
    fit = vesmat.fit(vesmat.film(model, seed=1), nv=1, steps=1, follows_b=False, seed=1)
    assert (fit[0].settled, fit[0].verdict, "The film shows" in str(fit)) == (False, "undecided", False)
    assert any("piled up at an edge" in note and "φ_c" in note for note in fit[0].notes)
    assert all(each.low <= TRAITS[name].field.default <= each.high for name, each in fit[0].traits.items())


@pytest.mark.validation
@pytest.mark.parametrize(
    "trait", [{"phi_commit": 0.7, "ratio": 4}, {"alpha": 100, "ratio": 5}, {"steps": "inf"}], ids=str
)
def test_sharp_switches_and_a_fixed_delay_are_found_and_nothing_else(trait):
    model = WILD.replace(**trait)
    (found,) = vesmat.fit(vesmat.film(model, seed=1), seed=1)
    named = [name for name, each in found.traits.items() if not each.low <= TRAITS[name].field.default <= each.high]
    assert named == list(trait)[:1]
    assert found.traits[named[0]].low <= getattr(model, named[0]) <= found.traits[named[0]].high


def test_regular_lifetimes_name_no_fusion_law_unless_the_steps_are_known(hastier):
    (found,) = vesmat.fit(LIVES, seed=1)
    assert (found.fusion, found.homotypic_probability < 0.95, found.km.prior_only) == ("undecided", True, True)
    assert any("several steps" in note for note in found.notes)
    simple = vesmat.fit(LIVES, simple=True, seed=1)
    assert (simple[0].fusion, simple[0].traits, simple.assumed["steps"]) == ("homotypic", {}, 1)


def test_a_flag_fixes_a_trait_even_at_the_papers_value(rough, command_here, tmp_path):
    LIVES[:12].to_csv(tmp_path / "lives.csv")
    fixed = ("--nv", 1, "--alpha", 0, "--steps", 2, "--k", "0.001:0.003")  # That range spares the costliest models.
    command_here("fit", tmp_path / "lives.csv", *fixed, "--seed", 1, "--out", tmp_path / "f.json")
    fit = vesmat.load(tmp_path / "f.json")
    assert (fit.assumed["alpha"], fit[0].model.steps, list(fit[0].traits)) == (0, 2, ["phi_commit"])


def test_a_free_constant_is_fitted(hastier, command_here, tmp_path):
    films.film(WILD, 2, 1).to_csv(tmp_path / "film.csv", index=False)
    law = ("--fusion", "(1 - phi)^n", "--free", "n=0.2:5", "--simple")
    command_here("fit", tmp_path / "film.csv", *law, "--seed", 1, "--out", tmp_path / "fit.json")
    (found,) = vesmat.load(tmp_path / "fit.json")
    assert 0.5 < found.traits["n"].low < 1 < found.traits["n"].high < 2
    assert found.model.n == pytest.approx(found.traits["n"].value, rel=0.01)
    for name in ("fit.csv", "fit.nc"):
        vesmat.save(vesmat.load(tmp_path / "fit.json"), tmp_path / name)
        assert vesmat.load(tmp_path / name)[0].traits == found.traits


def test_what_the_model_or_the_user_gives_is_not_fitted():
    assert Cell.parse(Model(), None, False, None).fitted.keys() == TRAITS.keys()
    cell = Cell.parse(Model(beta=0.3), "constant", False, None, spread_j=0.2, steps=1, alpha=None)
    assert (list(cell.fitted), cell.chooses_fusion) == (["nv", "alpha", "phi_commit", "spread_speed"], False)
    assert (cell.template.beta, cell.spreads["spread_j"]) == (0.3, 0.2)


@pytest.mark.parametrize("given", ["n=1:8,c=-1:1", ["n=1:8", "c = -1:1"], {"n": (1, 8), "c": "-1:1"}], ids=str)
def test_ranges_of_constants_are_read(given):
    assert parse_free(given) == {"n": (1, 8), "c": (-1, 1)}


@pytest.mark.parametrize(
    ("free", "message"),
    [
        ("n", "with its range"),
        ("n=1:2,n=1:3", "once"),
        ({"n": 3}, "with its range"),
        ("n=3:1", "lower end first"),
        ("n=a:b", "n = 'a'"),
        ({"n": (0, math.inf)}, "finite"),
        ("m=1:2", "no rate law has that constant"),
        ("alpha=0:5", "is fitted without it"),
        ("n=-2:1", "negative"),
    ],
)
def test_a_bad_free_constant_is_refused(free, message):
    with pytest.raises(InputError, match=message):
        vesmat.fit(LIVES, Model(fusion="1 + n*phi", n=1), free=free)
