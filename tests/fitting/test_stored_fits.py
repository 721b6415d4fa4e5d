"""A fit says the same when it is opened again, and its methods paragraph claims only what was done."""

import math
from dataclasses import replace

import pandas as pd
import pytest

import vesmat
from helpers import ROOT
from vesmat.fitting.findings import QUANTITIES, Difference, Estimate

STORED = ROOT / "tests/data/format4/fit-tracks.json"
LIVES = pd.DataFrame({"lifetime": [100] * 5 + [10, 11, 12] * 7, "start": [0] * 5 + [*range(5, 26)]})
LIVES["end"] = LIVES["start"] + LIVES["lifetime"] - 1


def groups_with_assumed_fusion():
    fit = vesmat.load(STORED)
    each = {name: Estimate(2.0, 1.5, math.inf, name == "size") for name in QUANTITIES[1:]}
    change = {"eta": Estimate(0.1, -0.05, 0.2), "traits": {"nv": Estimate(4, 1, 9)}}
    difference = Difference(group="=mutant, 2", reference="wt", quotients=each, differences=each, **change)
    read = replace(fit[0].read, n=fit[0].read.used + 3, left_out={"began before the film": 3})
    wild = replace(fit[0], group=difference.reference, read=read, homotypic_probability=1.0, habits={"bleed": 0.2})
    mutant = replace(wild, group=difference.group, settled=False, verdict="undecided", notes=["It did not settle."])
    assumed = {"fusion": "homotypic", "steps": math.inf, "k": [0.1, 0.25], "follows_b": "no"}
    return replace(fit, fits=[wild, mutant], differences=[difference], assumed=assumed, notes=["=A note, for µ."])


def stopped():
    fit = vesmat.load(STORED)
    rough = type(fit[0])(group=None, read=fit[0].read, finished=False, eta=Estimate(0.4, 0.2, 0.7))
    return replace(fit, fits=[rough])


@pytest.mark.parametrize("suffix", [".csv", ".json", ".nc"])
@pytest.mark.parametrize("make", [groups_with_assumed_fusion, stopped, lambda: vesmat.fit(LIVES, check=True)])
def test_a_fit_says_the_same_when_it_is_opened(make, suffix, tmp_path):
    fit = make()
    vesmat.save(fit, tmp_path / f"fit{suffix}")
    opened = vesmat.load(tmp_path / f"fit{suffix}")
    assert (str(opened), opened.methods_paragraph()) == (str(fit), fit.methods_paragraph())
    assert (opened.differences, opened[0].habits) == (fit.differences, fit[0].habits)


def test_an_assumed_law_and_a_comparison_are_in_the_methods():
    methods = groups_with_assumed_fusion().methods_paragraph()
    assert ("fusion (assumed)" in methods, "probability" in methods, "compared with" in methods) == (True, False, True)


def test_an_old_csv_claims_no_probability_for_a_law_that_may_have_been_assumed(tmp_path):
    fit = vesmat.load(STORED)
    rows = pd.DataFrame(replace(fit, fits=[replace(fit[0], homotypic_probability=1.0)]).rows()).drop(
        columns="fit_details"
    )
    rows.to_csv(tmp_path / "old.csv", index=False)
    opened = vesmat.load(tmp_path / "old.csv")
    assert "probability" not in str(opened) + opened.methods_paragraph()
    assert (opened.assumed["nv"], "earlier version" in str(opened)) == (1, True)


@pytest.mark.parametrize(("make", "said"), [(stopped, "stopped"), (lambda: vesmat.fit(LIVES, check=True), "only read")])
def test_the_methods_claim_no_fit_that_was_not_made(make, said):
    methods = make().methods_paragraph()
    assert said in methods
    assert not any(claim in methods for claim in ("Bayesian", "checked", "Fitted", "Seed None"))


def test_the_measured_mean_leaves_out_the_lives_that_the_fit_does():
    (group,) = vesmat.fit(LIVES, check=True)
    assert (group.read.used, group.read.measured_mean) == (21, 11)
