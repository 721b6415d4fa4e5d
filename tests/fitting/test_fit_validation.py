"""The fit against many films from a simulator of its own. `-s` shows the figures of docs/fit.md.

With VESMAT_SURVEYS set to a folder, each film's outcome is kept there as a line of JSON, and a survey that was
interrupted goes on where it stopped.
"""

import functools
import json
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import films
import vesmat
from vesmat.fitting.traits import TRAITS
from vesmat.solvers.runtime.machine import usable_cores

pytestmark = pytest.mark.validation
NAMES = ("eta", "tau", "j", "km", "k", "size", "ratio")


def outcome(fit, truth):
    true = {name: getattr(truth if name in NAMES[:2] else truth.model, name) for name in NAMES}
    covered = {name: getattr(fit, name).low <= true[name] <= getattr(fit, name).high for name in NAMES}
    wrong = fit.verdict not in ("undecided", "vesicular exchange" if truth.eta > 0.5 else "compartment maturation")
    return covered | {
        "error": fit.eta.value - truth.eta,
        "width": fit.eta.high - fit.eta.low,
        "law": fit.fusion == truth.model.fusion,
        "wrong law": fit.fusion not in (truth.model.fusion, "undecided"),
        "misfit": not fit.adequate,
        "unsettled": not fit.settled,
        "p": fit.p_value,
        "firm": fit.verdict != "undecided",
        "wrong": wrong,
    }


def fit_tracks(seed, habits=(), tracks=40):
    truth, imaging = films.random_case(seed)
    imaging |= films.random_habits(seed, truth, habits, truth.tau)
    (fit,) = vesmat.fit(films.film(truth.model, **imaging, tracks=tracks), seed=seed, workers=1)
    return outcome(fit, truth)


def fit_varied(seed):
    truth, imaging = films.varied_case(seed)
    film = films.film(truth.model, **imaging)
    started = time.process_time()
    (fit,) = vesmat.fit(film, seed=seed, workers=1)
    true = truth.model.to_dict() | imaging
    row = outcome(fit, truth) | {"seconds": time.process_time() - started, "bleaches": "bleaching" in imaging}
    row |= {"many sites": truth.model.nv >= 5, "other budding": truth.model.budding != "constant"}
    for name, found in fit.traits.items():
        default = TRAITS[name].field.default
        is_reported = not found.low <= default <= found.high
        row[name] = found.low <= true[name] <= found.high
        row[f"{name} found"] = is_reported if true[name] != default else np.nan
        row[f"{name} imagined"] = is_reported if true[name] == default else np.nan
    return row


def fit_synthetic(seed, model, tracks, interval):
    (fit,) = vesmat.fit(vesmat.film(model, tracks=tracks, interval=interval, seed=seed), seed=seed, workers=1)
    return outcome(fit, vesmat.run(model, distributions=False, seed=seed, workers=1))


def fit_lifetimes(seed, with_k, shortest):
    truth, _ = films.random_case(seed)
    k = (truth.model.k / 1.5, truth.model.k * 1.5) if with_k else None
    lives = films.lifetimes(truth.model, 200, seed)[["lifetime"]]
    return outcome(vesmat.fit(lives, k=k, shortest=shortest, seed=seed, workers=1)[0], truth)


def survey(label, work, seeds, *rest):
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
        kept = Path(os.environ.get("VESMAT_SURVEYS", folder)) / f"{label}.jsonl"
        with kept.open("a+", buffering=1) as lines, ProcessPoolExecutor(usable_cores(), spawn) as pool:
            lines.seek(0)
            left = seeds[len(lines.readlines()) :]
            for row in pool.map(work, left, *([value] * len(left) for value in rest)):
                print(json.dumps(row, default=float), file=lines)
        return summary(label, [json.loads(line) for line in kept.read_text().splitlines()])


def summary(label, rows):
    errors = np.array([row["error"] for row in rows])
    found = {
        name: round(float(np.nanmean([row.get(name, np.nan) for row in rows])), 3)
        for name in rows[0]
        if name != "error"
    }
    if np.isfinite(errors).any():
        found |= {"median error": round(np.nanmedian(np.abs(errors)), 3), "bias": round(np.nanmedian(errors), 3)}
    print(f"\n{label}, {len(rows)} films: {found}", flush=True)
    return found | {"rows": rows}


CONDITIONS = {"ideal": (), **{habit: (habit,) for habit in films.HABITS}, "all": films.HABITS}
FILMS_A_CONDITION = 24


@functools.cache
def survey_of(condition):
    first = 4000 + 100 * list(CONDITIONS).index(condition)
    return survey(condition, fit_tracks, range(first, first + FILMS_A_CONDITION), CONDITIONS[condition])


def is_consistent(share, with_at_most):
    """Whether so few films could show this share by chance, at the 1 % level."""
    return stats.binom.sf(round(share * FILMS_A_CONDITION) - 1, FILMS_A_CONDITION, with_at_most) > 0.01


_IMPRECISE = pytest.mark.xfail(strict=True, reason="bleaching looks like budding, and doubles these films' error")


@pytest.mark.parametrize("condition", [*list(CONDITIONS)[:-1], pytest.param("all", marks=_IMPRECISE)])
def test_each_habit_leaves_a_small_error(condition):
    assert survey_of(condition)["median error"] < 0.05


@pytest.mark.parametrize("condition", CONDITIONS)
def test_each_habit(condition):
    found = survey_of(condition)
    assert found["misfit"] <= 0.15
    assert is_consistent(1 - found["eta"], with_at_most=0.05)
    assert is_consistent(found["wrong"], with_at_most=0.025)


def test_the_habits_taken_together():
    rows = [row for condition in CONDITIONS for row in survey_of(condition)["rows"]]
    assert np.mean([row["eta"] for row in rows]) >= 0.88
    assert np.mean([row["wrong"] for row in rows]) <= 0.025


def test_intervals_narrow_up_to_a_thousand_tracks():
    model = vesmat.Model(size=40, ratio=16, km=0.1, fusion="homotypic")
    etas = [vesmat.fit(films.film(model, 3, 1, tracks=tracks), seed=1)[0].eta for tracks in (100, 1000)]
    print(f"\n100 and 1,000 tracks: {etas}")
    assert etas[1].high - etas[1].low < 0.5 * (etas[0].high - etas[0].low)
    assert etas[1].low < vesmat.run(model).eta < etas[1].high


def test_varied_films():
    found = survey("varied", fit_varied, range(9100, 9220))
    parts = [summary(name, [row for row in found["rows"] if row[name]]) for name in ("many sites", "bleaches")]
    summary("other budding", [row for row in found["rows"] if row["other budding"]])
    evenness = stats.kstest([row["p"] for row in found["rows"]], "uniform", nan_policy="omit").pvalue
    print(f"p is spread evenly, by Kolmogorov and Smirnov's test: {evenness:.2g}")
    assert found["median error"] <= 0.045
    assert found["eta"] >= 0.9
    assert min(part["eta"] for part in parts) >= 0.85
    assert found["misfit"] <= 0.05
    assert found["wrong"] <= 0.01
    assert evenness > 0.01
    assert min(found[name] for name in TRAITS) >= 0.85
    assert max(found[f"{name} imagined"] for name in TRAITS) <= 0.05


def test_p_is_spread_evenly_for_large_films():
    found = survey("500 tracks", fit_tracks, range(8000, 8008), (), 500)
    assert stats.kstest([row["p"] for row in found["rows"]], "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("model", "interval"),
    [
        (vesmat.Model(size=40, ratio=10, km=0.1, fusion="homotypic"), 3),
        (vesmat.Model(size=20, ratio=5.3, km=0.1, alpha=3), 5),
    ],
    ids=["homotypic", "cooperative"],
)
def test_a_plan_predicts_real_fits(model, interval):
    for design in vesmat.plan(model, tracks=(10, 40, 160), interval=interval, seed=1).designs:
        found = survey(
            f"{model.fusion}, {design.tracks} tracks", fit_synthetic, range(6000, 6008), model, design.tracks, interval
        )
        print(f"planned: width {design.eta_width:.3f}, chance {design.verdict_chance:.2f}")
        assert design.eta_width == pytest.approx(found["width"], rel=0.3)
        right = round(8 * (found["firm"] - found["wrong"]))
        assert stats.binomtest(right, 8, np.clip(design.verdict_chance, 0.15, 0.85)).pvalue > 0.01


def test_two_hundred_films():
    found = survey("as assumed", fit_tracks, range(1000, 1200))
    assert (found["median error"] < 0.03, found["law"] >= 0.95, found["misfit"] <= 0.1) == (True, True, True)
    assert all(0.9 <= found[name] <= 0.98 for name in ("eta", "tau"))
    assert min(found[name] for name in NAMES) >= 0.9


@pytest.mark.parametrize(("with_k", "shortest"), [(False, None), (True, None), (False, 0)])
def test_lifetimes(with_k, shortest):
    label = f"lifetimes, k given {with_k}, shortest {shortest}"
    found = survey(label, fit_lifetimes, range(3000, 3040), with_k, shortest)
    assert (min(found["eta"], found["tau"]) >= 0.85, found["misfit"] <= 0.1, found["wrong"]) == (True, True, 0)
