"""Averaged traces of measured tracks, and the words and the figure for a wild type and its mutant."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vesmat
from helpers import ROOT
from vesmat.fitting.film import Film
from vesmat.fitting.findings import QUANTITIES, Difference, Estimate
from vesmat.fitting.traces import measured_average, simulated_average
from vesmat.fitting.traits import TRAITS
from vesmat.reporting.charts import in_legend

STORED = ROOT / "tests/data/format4/fit-tracks.json"
FRAMES = np.arange(40)


def bump(peak):
    return np.exp(-(((FRAMES - peak) / 6) ** 2))


def tracks(strain, delays):
    """Frames are 2 s apart, and Sec7 peaks so many of them after Vrg4."""
    columns = {"strain": strain, "Vrg4": 50 * bump(10), "censored": 0}
    return pd.concat(
        pd.DataFrame(columns | {"track": track, "time (s)": 2 * (FRAMES + 9 * track), "Sec7": 900 * bump(10 + delay)})
        for track, delay in enumerate(delays)
    )


def checked(*tables):
    return vesmat.fit(pd.concat(tables), a="Vrg4", b="Sec7", first_frame=-10, check=True)


@pytest.fixture(scope="module")
def check():
    return checked(tracks("wild type", [7, 8, 9]), tracks("_arf1Δ", [14, 16, 18]))


def groups(verdicts=("compartment maturation",) * 2, **changed):
    fit = vesmat.load(STORED)
    same = {name: Estimate(1, 0.5, 2) for name in QUANTITIES[1:]}
    fits = [replace(fit[0], group=name, verdict=each) for name, each in zip(("wt", "mutant"), verdicts, strict=True)]
    difference = Difference(group="mutant", reference="wt", eta=Estimate(0, -0.1, 0.1), quotients=same | changed)
    return replace(fit, fits=fits, differences=[difference])


def test_a_check_gives_the_time_from_peak_to_peak(check):
    # Student's t for two degrees of freedom is 4.303.
    for group, mean, deviation in zip(check, (16, 32), (2, 4), strict=True):
        margin = 4.303 * deviation / 3**0.5
        found = group.peak_to_peak
        assert (found.low, found.value, found.high) == pytest.approx((mean - margin, mean, mean + margin), abs=0.01)
    assert "From the peak of Vrg4 to that of Sec7 takes 16 s (95 % interval 11 to 21; 3 tracks) in wild" in str(check)


def test_the_traces_go_through_the_fall_of_the_late_marker(check):
    traces, survival = check.page().charts
    late = next(layer for layer in traces.layers if layer.label == "Sec7, wild type")
    assert (late.y.max() > 0.95, late.y[-1] < 0.05, traces.x.label) == (True, True, "time from crossover (s)")
    assert [layer.label.strip() for layer in survival.layers if in_legend(layer)] == ["wild type", "_arf1Δ"]


def test_censored_tracks_are_not_averaged():
    table = tracks("wt", [8, 8, 8, 20])
    (group,) = checked(table.assign(censored=(table.track == 3).astype(int)))
    assert (group.read.censored, group.read.averaged, group.peak_to_peak.value) == (1, 3, 16)


def test_swapped_markers_have_no_average_and_the_report_says_why():
    swapped = checked(tracks("wt", [-7, -8, -9]))
    assert "No traces were averaged: Sec7 overtakes Vrg4 in under two whole tracks." in str(swapped)


def test_the_models_traces_get_the_measured_background():
    pure = np.hstack([[bump(10), bump(25)]] * 3)
    simulated, measured = (Film(np.full(3, 40.0), np.zeros(3, bool), 1.0, pure + offset) for offset in (0, [[1], [3]]))
    data = measured_average(measured)
    model = simulated_average([simulated], data)
    assert model["early"] + model["late"] == pytest.approx(data["early"] + data["late"], abs=1e-3)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".nc"])
def test_a_check_is_stored_whole(check, suffix, tmp_path):
    vesmat.save(check, tmp_path / f"check{suffix}")
    opened = vesmat.load(tmp_path / f"check{suffix}")
    assert (str(opened), opened.methods_paragraph()) == (str(check), check.methods_paragraph())
    assert [(each.peak_to_peak, each.read) for each in opened] == [(each.peak_to_peak, each.read) for each in check]
    assert suffix == ".csv" or list(opened.page().rows()) == list(check.page().rows())


def test_groups_share_three_panels(check):
    fit = groups()
    fits = [replace(own, curves=own.curves | read.curves) for own, read in zip(fit, check, strict=True)]
    traces, survival, eta = replace(fit, fits=fits, markers=check.markers).page().charts
    labels = [layer.label for layer in traces.layers if in_legend(layer)]
    assert labels == ["Vrg4, wt", "Sec7, wt", "Vrg4, mutant", "Sec7, mutant"]
    assert (survival.y.label, eta.y.label, eta.x.names) == ("surviving", "η", ("wt", "mutant"))
    assert [fit[1].eta.low, fit[1].eta.high] in [layer.y for layer in eta.layers]


@pytest.mark.parametrize(
    ("given", "headline"),
    [
        ({"k": Estimate(0.25, 0.1, 0.5)}, "Both mature. In the mutant, budding is 4 times slower than in wt."),
        ({"tau": Estimate(2, 1.5, 3)}, "Both mature. In the mutant, lives are 2 times longer than in wt."),
        ({"k": Estimate(0.25, 0.1, 0.5, prior_only=True)}, "Both mature. No clear difference from wt was found."),
        (
            {"verdicts": ("compartment maturation", "vesicular exchange"), "j": Estimate(3, 2, 4)},
            "wt matures; the mutant exchanges vesicles. In the mutant, fusion is 3 times faster than in wt.",
        ),
    ],
)
def test_the_headline_says_the_finding(given, headline):
    assert groups(**given).report().headline == headline


def test_a_slower_rate_has_its_interval_turned_over():
    assert "budding is 4 times slower (2 to 10)" in str(groups(k=Estimate(0.25, 0.1, 0.5)))


def test_traits_that_were_not_found_take_one_line_and_the_class_is_no_second_verdict():
    fit = vesmat.load(STORED)
    traits = {"alpha": Estimate(0, 0, 1), "beta": Estimate(0, 0, 0.2), "steps": Estimate(1, 1, 900, prior_only=True)}
    group = replace(fit[0], traits=traits, verdict="vesicular exchange", behaviour="quasi-deterministic maturation")
    fit = replace(fit, fits=[group], assumed={})
    lines = [line for line in str(fit).splitlines() if re.search("cooperativity|growth|steps", line)]
    assert lines == ["Not found: cooperativity, growth with size. The data cannot tell: several steps."]
    assert "deterministic" not in str(fit) + fit.methods_paragraph()


def test_the_methods_name_the_experiment_and_nothing_from_the_code(check):
    fit = vesmat.load(STORED)
    read = replace(check[0].read, n=5, left_out={"began before the film": 2}, stride=3)
    assumed = {name: trait.field.default for name, trait in TRAITS.items()} | {"phi_half": 0.5, "follows_b": "no"}
    group = replace(fit[0], read=read, model=vesmat.Model(budding="saturating"))
    text = replace(fit, fits=[group], markers=check.markers, time_unit="s", assumed=assumed).methods_paragraph()
    for said in ("(A) was Vrg4", "(B) was Sec7", "every 2 s", "discarded 2 that began before", "One frame in 3"):
        assert said in text
    assert not re.findall(r"\b(?:nv|km|alpha|beta|phi|[a-z]{2,}_[a-z]+)\b", text)
