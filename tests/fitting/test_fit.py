"""Fits of a few films from an independent simulator. test_fit_validation.py has the statistics."""

import math

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import films
import vesmat
from helpers import ROOT, assert_can_be_cancelled, strict_json
from vesmat import InputError, Model
from vesmat.fitting import goodness_of_fit, rounds
from vesmat.fitting.films.tracks import FilmRequest, simulate_tracks
from vesmat.fitting.readers.reading import Named, read_measurements
from vesmat.fitting.tidying import prepared
from vesmat.io.documents import to_document
from vesmat.model import laws_of
from vesmat.solvers.runtime.control import Control
from vesmat_tui.flags import parse_pin

MATURING = Model(size=40, ratio=16, km=0.1, fusion="homotypic")
EXCHANGING = Model(size=20, ratio=3.5, km=0.1)


@pytest.mark.parametrize(
    "model",
    [Model(j=3, alpha=2), Model(j=2, nv=2, steps=3), Model(j=2, steps="inf"), Model(j=2, nv=12, steps=2, alpha=2)],
    ids=str,
)
def test_the_film_kernel_agrees_with_the_path_kernel(model):
    request = FilmRequest(np.uint64(1), laws_of(model), np.full(20_000, 6), float(model.steps), 0.7, 3, 0.0, 0.0)
    ((sites, lengths, _),) = simulate_tracks([request], Control(1))
    paths = vesmat.trace(model, runs=40_000, until=3.5, points=6, seed=1, samples=True).paths
    seen = paths["a"][:, 2] > 0
    third = np.cumsum(lengths) - lengths + 2
    expected = (paths["a"][seen, 2], paths["b"][seen, 2], (paths["a"][seen] > 0).sum(axis=1))
    for found, wanted in zip((*sites[:, third], lengths), expected, strict=True):
        assert abs(found.mean() - wanted.mean()) < 4 * math.sqrt(found.var() / len(found) + wanted.var() / len(wanted))


@pytest.mark.parametrize(
    "flags",
    [["--simple", "--bleaching", "no", "--follows-b", "no"], pytest.param([], marks=pytest.mark.validation)],
    ids=str,
)
def test_two_groups_from_the_file_to_the_other_commands(flags, request, command_here, tmp_path, monkeypatch):
    if flags:
        request.getfixturevalue("hastier")
    monkeypatch.chdir(tmp_path)
    parts = {
        "wt": films.film(MATURING, 3, 1, frames=300, gaps=0.05),
        "=mutant": films.film(EXCHANGING, 5, 2, frames=600),
    }
    pd.concat(parts, names=["strain", None]).droplevel(1).to_csv(tmp_path / "film.csv")
    files = ("--out", "fit.json", "--plot", "fit.svg")
    done = command_here("fit", "film.csv", "--by", "strain", "--seed", 1, "--json", *flags, *files)
    fit = vesmat.load(tmp_path / "fit.json")
    assert to_document(fit) == strict_json(done.out)
    assert "track = track" in done.err
    truths = [vesmat.run(model) for model in (MATURING, EXCHANGING)]
    for found, truth, verdict in zip(fit, truths, ("compartment maturation", "vesicular exchange"), strict=True):
        assert (found.read.n, found.adequate, found.fusion, found.verdict) == (40, True, truth.model.fusion, verdict)
        assert abs(found.eta.value - truth.eta) < 0.1
        assert found.tau.value / truth.tau == pytest.approx(1, abs=0.4)
        assert vesmat.run(found.model).eta == pytest.approx(found.eta.value, abs=0.01)
    assert fit.differences[0].eta.low < truths[1].eta - truths[0].eta < fit.differences[0].eta.high
    change_in_k = fit.differences[0].differences["k"]
    assert 0 < change_in_k.low < EXCHANGING.k - MATURING.k < change_in_k.high

    shown = command_here("show", "fit.json", "--out", "fit.csv")
    assert "=mutant against wt" in shown.err
    assert "'=mutant" in (tmp_path / "fit.csv").read_text()
    assert [found.eta for found in vesmat.load(tmp_path / "fit.csv")] == [found.eta for found in fit]
    assert [result.model.k for result in vesmat.batch(tmp_path / "fit.csv")] == [found.model.k for found in fit]
    assert vesmat.load_model(f"{tmp_path}/fit.json#wt") == fit["wt"].model
    assert parse_pin("fit.json#wt", fit[1].model) == parse_pin("fit.csv#wt", fit[1].model) == fit["wt"].model
    with pytest.raises(InputError, match="name one, as in FILE#wt"):
        command_here("run", "--config", "fit.json")


def test_the_same_seed_gives_the_same_fit_on_any_number_of_workers(rough):
    path = ROOT / "examples/simulated-film.csv"
    one = vesmat.fit(path, seed=1, workers=1)
    seen = []
    three = vesmat.fit(path, seed=1, workers=3, progress=lambda done, _: seen.append(done))
    assert to_document(one, without=("seconds",)) == to_document(three, without=("seconds",))
    assert one[0].eta.low < 0.354 < one[0].eta.high
    assert seen[-1] == 100
    assert len(set(seen)) > 3


def test_a_fit_in_python_rounds_as_the_command_does(rough):
    """Only a full fit has matrices large enough for BLAS to share them, so its threads are counted instead."""
    threads = set()

    def count_threads(*_):
        threads.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2):
        vesmat.fit(films.lifetimes(MATURING, 30, 1), seed=1, progress=count_threads)
        assert threads == {1}
        count_threads()
        assert threads == {1, 2}


@pytest.mark.parametrize(("fault", "fusion"), [("flicker", None), ("swapped", "homotypic")])
def test_what_is_not_the_model_is_called_so(hasty, fault, fusion):
    film = films.film(MATURING, 3, 1)
    film[["a", "b"]] = (
        np.random.default_rng(1).normal(100, 10, (len(film), 2)) if fault == "flicker" else film[["b", "a"]].to_numpy()
    )
    (found,) = vesmat.fit(film, fusion=fusion, seed=1)
    assert (found.adequate, found.verdict, "does not describe" in found.notes[0]) == (False, "undecided", True)
    assert any("swapped" in note for note in found.notes) == (fault == "swapped")
    assert any("The model misses" in note or "B does not rise" in note for note in found.notes)


def test_more_tracks_catch_a_slighter_misfit(hasty):
    def p_value(tracks):
        film = vesmat.film(MATURING, tracks=tracks, interval=4, spread_speed=0.15, seed=1)
        return vesmat.fit(film, simple=True, fusion="homotypic", follows_b=False, seed=1)[0].p_value

    assert p_value(400) <= 0.02 < p_value(20)


def test_a_check_that_could_not_be_made_says_so(rough, monkeypatch):
    monkeypatch.setattr(goodness_of_fit, "_PREDICTIVE_FILMS", 20)
    fit = vesmat.fit(films.lifetimes(EXCHANGING, 30, 1)[["lifetime"]], simple=True, seed=1)
    assert (fit[0].adequate, math.isnan(fit[0].p_value)) == (None, True)
    assert str(fit).startswith("Undecided: the model could not be checked.")


def test_the_measured_mean_ends_where_a_does(hastier):
    film = films.film(MATURING, 3, 1, floor=0, follows_b=(8, 24))
    (found,) = vesmat.fit(film, simple=True, follows_b=True, seed=1)
    assert found.read.measured_mean == pytest.approx(3 * (film["a"] != 0).sum() / 40, rel=0.05)


@pytest.mark.validation
def test_a_film_with_every_habit():
    habits = {"follows_b": (8, 24), "fading": 0.03, "threshold": 0.3, "bleed": 0.4, "smoothed": 3, "scaled": "peak"}
    (found,) = vesmat.fit(films.film(MATURING, 3, 1, floor=0.01, **habits), fusion="homotypic", seed=1)
    assert (found.adequate, found.verdict) == (True, "compartment maturation")
    assert found.eta.low < vesmat.run(MATURING).eta < found.eta.high
    assert found.habits == {
        "scaled": "peak",
        "smoothed": "a moving average over 3 frames",
        "follows_b": pytest.approx(16, abs=4),
        "threshold": pytest.approx(0.3, abs=0.1),
        "bleed": pytest.approx(0.4, abs=0.15),
    }


def test_stated_habits_and_a_written_law_are_taken_as_given(hastier):
    law = "(1 - phi)^n"
    film = films.film(MATURING, 3, 1)
    film["b"] += 0.5 * film["a"]
    fit = vesmat.fit(film, Model(fusion=law, n=1), follows_b=False, threshold="no", bleed=0.5, seed=1)
    assert {"follows_b": "no", "threshold": "no", "bleed": 0.5, "fusion": law, "n": 1}.items() <= fit.assumed.items()
    assert (fit[0].model.fusion, fit[0].adequate) == (law, True)
    assert fit[0].eta.low < vesmat.run(MATURING).eta < fit[0].eta.high


@pytest.mark.parametrize("given", [{"follows_b": 3}, {"scaled": "yes"}, {"smoothed": 2.5}, {"bleed": -1}], ids=str)
def test_a_bad_habit_is_refused(given):
    with pytest.raises(InputError, match=f"^{next(iter(given))} = "):
        vesmat.fit(pd.DataFrame({"lifetime": range(1, 9)}), **given)


def test_short_lives_are_taken_as_missed_with_a_warning_unless_the_limit_is_given(hastier, monkeypatch):
    # τ lies far from the lives that were seen, so the search needs a further round to narrow it.
    monkeypatch.setattr(rounds, "LIFETIME_ROUNDS", (*rounds.LIFETIME_ROUNDS, rounds.Round(800, 800, 3e8)))
    lives = pd.DataFrame({"lifetime": 100 + np.random.default_rng(1).exponential(50, 40)})
    (truncated,) = vesmat.fit(lives, fusion="constant", simple=True, seed=1)
    assert truncated.tau.low < 50 < truncated.tau.high < 100
    assert "well below the measured mean" in truncated.notes[0]
    whole = vesmat.fit(lives, fusion="homotypic", simple=True, shortest=0, seed=1)
    assert whole[0].tau.low < lives["lifetime"].mean() < whole[0].tau.high
    assert (whole.assumed["shortest"], "measured mean" in " ".join(whole[0].notes)) == (0, False)
    with pytest.raises(InputError, match=r"shortest = 120 is longer than a life that was seen: give at most 101\."):
        vesmat.fit(lives, shortest=120)


def test_equal_lifetimes_are_not_the_model(rough):
    (found,) = vesmat.fit(pd.DataFrame({"lifetime": [30.0] * 40}), fusion="homotypic", simple=True, seed=1)
    assert (found.adequate, any("Every lifetime is the same" in note for note in found.notes)) == (False, True)
    assert any("The fusion law was assumed" in note for note in found.notes)


def test_five_tracks_are_drawn_but_get_no_verdict(rough):
    (found,) = vesmat.fit(films.film(MATURING, 3, 1, tracks=5), fusion="homotypic", simple=True, seed=1)
    assert (found.read.used, found.verdict, "course" in found.curves) == (5, "undecided", True)
    assert found.adequate is not False
    assert any("track more" in note for note in found.notes)


def test_lifetimes_tell_only_what_they_can(hastier):
    lives = films.lifetimes(EXCHANGING, 300, 1)[["lifetime"]]
    truth = vesmat.run(EXCHANGING)
    (alone,) = vesmat.fit(lives, seed=1)
    assert (math.isnan(alone.eta.value), alone.eta.low, alone.eta.high, alone.k.prior_only) == (True, 0, 1, True)
    assert (alone.tau.low < truth.tau < alone.tau.high, alone.verdict, alone.adequate) == (True, "undecided", True)
    assert "--k" in alone.notes[-1]
    (with_k,) = vesmat.fit(lives, k=(0.8 * EXCHANGING.k, 1.25 * EXCHANGING.k), fusion="constant", seed=1)
    assert (with_k.eta.low < truth.eta < with_k.eta.high, with_k.verdict) == (True, "vesicular exchange")


def test_bleaching_over_the_film_is_corrected():
    def corrected(rate):
        film = films.film(MATURING, 3, 1, frames=300, bleaching=rate, background=0.5)
        return prepared(read_measurements(film, Named())[0].groups[0])

    clean = corrected(0)
    bleached = corrected(1 / 900)
    assert [sum("bleached" in note for note in group.notes) for group in (clean, bleached)] == [0, 2]
    assert np.corrcoef(clean.film.channels[1], bleached.film.channels[1])[0, 1] > 0.99


def test_too_few_compartments():
    with pytest.raises(InputError, match="no more than 2 compartments"):
        vesmat.fit(pd.DataFrame({"lifetime": [1, 2]}))
    (found,) = vesmat.fit(pd.DataFrame({"lifetime": [9] * 8, "censored": [1] * 8}))
    assert (found.adequate, found.verdict, "film for longer" in found.notes[0]) == (None, "undecided", True)


def test_a_fit_can_be_cancelled():
    assert_can_be_cancelled(lambda cancel: vesmat.fit(ROOT / "examples/simulated-film.csv", cancel=cancel), after=1)
