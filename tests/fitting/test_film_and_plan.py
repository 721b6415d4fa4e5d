"""Synthetic films, and the plans that are made from them."""

import math

import numpy as np
import pandas as pd
import pytest

import films
import vesmat
from vesmat import InputError, Model
from vesmat.fitting.habits import detect_scaling, detect_smoothing
from vesmat.fitting.readers.reading import Named, read_measurements

MODEL = Model(size=30, ratio=12, km=0.1, fusion="homotypic")


def as_read(film):
    return read_measurements(film, Named())[0].groups[0].film


@pytest.mark.parametrize(
    ("model", "spreads"),
    [
        (MODEL.replace(alpha=3, beta=0.2), {"spread_speed": 0.3}),
        (MODEL.replace(steps=3, phi_commit=0.9), {"spread_j": 0.4}),
    ],
    ids=["speed", "influx"],
)
def test_a_film_agrees_with_the_plain_simulator(model, spreads):
    def per_track(table):
        tracks = table.groupby("track")
        logs = np.log([tracks.size(), tracks["a"].mean() / table["a"].mean(), tracks["b"].last() / table["b"].mean()])
        return np.vstack([logs, (logs - logs.mean(axis=1, keepdims=True)) ** 2])

    ours = per_track(vesmat.film(model, tracks=4000, interval=2, noise=0, shortest=10, seed=1, **spreads).to_pandas())
    plain = per_track(films.film(model, 2, 1, tracks=1000, noise=0, floor=0, **spreads))
    errors = np.sqrt(ours.var(axis=1) / 4000 + plain.var(axis=1) / 1000)
    assert (np.abs(ours.mean(axis=1) - plain.mean(axis=1)) < 4 * errors).all()


def test_the_command_writes_what_fit_reads(command_here, tmp_path):
    flags = ("--size", 30, "--ratio", 12, "--km", "6/min", "--tracks", 25, "--interval", "2s", "--seed", 1)
    command_here("film", *flags, "--out", tmp_path / "film.csv")
    assert command_here("film", *flags, "--workers", 1).out == (tmp_path / "film.csv").read_text()
    read = vesmat.fit(tmp_path / "film.csv", check=True)
    assert (read.time_unit, read[0].read.used, read[0].curves["tracks"]["interval"]) == ("s", 25, 2)


def test_a_film_has_the_habits_that_it_is_given():
    plain = as_read(vesmat.film(MODEL, seed=1))
    assert (detect_scaling(plain), len(detect_smoothing(plain).weights)) == ("no", 1)
    for scaled in ("peak", "range", "mean"):
        processed = as_read(vesmat.film(MODEL, scaled=scaled, smoothed=3, seed=1))
        assert (detect_scaling(processed), len(detect_smoothing(processed).weights)) == (scaled, 3)

    def noiseless(**habits):
        return vesmat.film(MODEL, noise=0, tracks=400, seed=1, **habits).to_pandas()

    assert (noiseless(follows_b=10)["a"] == 0).sum() / 400 == pytest.approx(10, abs=0.5)
    assert (noiseless(bleed=0.25)["b"] - noiseless()["b"]).tolist() == (0.25 * noiseless()["a"]).tolist()
    first = noiseless(threshold="yes").groupby("track").first()
    assert (first["a"] + first["b"]).min() > 5


def test_a_film_opens_again_and_is_drawn(tmp_path):
    made = vesmat.film(MODEL, tracks=3, threshold=True, seed=1, out=tmp_path / "film.json")
    opened = vesmat.load(tmp_path / "film.json")
    assert (opened.spots, str(opened)) == (made.spots, str(made))
    assert vesmat.film(opened.model, seed=opened.seed, **opened.settings).spots == made.spots
    vesmat.save(opened, tmp_path / "film.svg")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tracks": 0}, "tracks = 0"),
        ({"interval": "2 parsecs"}, "interval = "),
        ({"interval": 1e4}, "shorter --interval"),
        ({"interval": 1e-6}, "longer --interval"),
        ({"noise": -1}, "noise = -1"),
        ({"scaled": "yes"}, "scaled = "),
        ({"nose": 1}, "Did you mean 'noise'"),
        ({"model": Model(size=300, ratio=2)}, "too long to be filmed"),
    ],
    ids=str,
)
def test_a_film_that_cannot_be_made_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        vesmat.film(**{"model": MODEL} | given)


def test_a_plan_with_a_mutant(hastier, command_here, tmp_path):
    flags = ("--fusion", "homotypic", "--size", 30, "--ratio", 12, "--km", 0.1, "--simple", "--seed", 1)
    pin = ("--pin", "ratio=6")
    files = ("--out", tmp_path / "plan.json", "--plot", tmp_path / "plan.svg")
    command_here("plan", *flags, *pin, "--tracks", "60,10", "--interval", 3, *files)
    plan = vesmat.load(tmp_path / "plan.json")
    assert plan.pinned == plan.model.replace(ratio=6)
    assert "The pinned model has ratio 6 (here 12)." in " ".join(str(plan).split())
    few, many = plan.designs
    assert (few.tracks, many.tracks, many.interval) == (10, 60, 3)
    assert many.eta_width < 0.7 * few.eta_width
    assert min(many.verdict_chance, many.difference_chance) > 0.8
    assert few.difference_chance < many.difference_chance
    for suffix in (".csv", ".nc"):
        vesmat.save(plan, tmp_path / f"plan{suffix}")
        opened = vesmat.load(tmp_path / f"plan{suffix}")
        assert (opened.designs, opened.report()) == (plan.designs, plan.report())
    assert pd.read_csv(tmp_path / "plan.csv")["eta_width"].tolist() == [few.eta_width, many.eta_width]


def test_a_model_on_the_boundary_has_hardly_a_chance_of_a_verdict(hastier):
    (crossing,) = vesmat.boundary(MODEL, {}).crossings
    (design,) = vesmat.plan(crossing.model, tracks=20, simple=True, seed=1).designs
    assert (design.verdict_chance < 0.15, math.isnan(design.difference_chance)) == (True, True)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"tracks": "5,40"}, "from 10"), ({"tracks": []}, "from 10"), ({"model": Model(size=60, ratio=2)}, "0.98")],
    ids=str,
)
def test_a_plan_that_cannot_be_made_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        vesmat.plan(**{"model": MODEL} | given)
