"""What is read straight from the tracks, and the cropping that keeps the habits of imaging out of the statistics."""

import functools

import numpy as np
import pytest
from scipy import ndimage, signal

import films
from vesmat import Model
from vesmat.fitting.film import Film
from vesmat.fitting.habits import detect_scaling, detect_smoothing
from vesmat.fitting.inputs import KnownHabits
from vesmat.fitting.observation import TrackObservationModel
from vesmat.solvers.runtime.control import Control

LARGE = Model(size=150, ratio=30, km=0.1, fusion="homotypic")
SMALL = Model(size=12, ratio=4, km=0.1)


def as_film(table):
    lengths = table.groupby("track").size().to_numpy()
    return Film(lengths * 1.0, np.zeros(len(lengths), bool), 1.0, table[["a", "b"]].to_numpy().T.copy())


@functools.cache
def raw_tracks(model, noise):
    return films.film(model, 2, 1, noise=noise, floor=0.005)


@pytest.mark.parametrize("model", [LARGE, SMALL], ids=str)
@pytest.mark.parametrize("noise", [0.02, 0.2])
@pytest.mark.parametrize(("frames", "scaled"), [(1, None), (1, "peak"), (2, None), (3, "range"), (5, "peak")])
def test_smoothing_and_scaling_are_detected(model, noise, frames, scaled):
    table = raw_tracks(model, noise).copy()
    table[["a", "b"]] = table.groupby("track")[["a", "b"]].transform(films.process, frames, scaled)
    film = as_film(table)
    assert detect_scaling(film) == (scaled or "no")
    assert detect_smoothing(film).weights.tolist() == [1 / frames] * frames


@pytest.mark.parametrize(
    ("smooth", "name"),
    [
        (lambda x: ndimage.gaussian_filter1d(x, 1.0), "σ of about 1 "),
        (lambda x: signal.savgol_filter(x, 5, 2), "Golay"),
    ],
)
def test_other_filters_are_told_apart(smooth, name):
    table = films.film(LARGE, 2, 1)
    table[["a", "b"]] = table.groupby("track")[["a", "b"]].transform(smooth)
    assert name in detect_smoothing(as_film(table)).description


def test_what_b_does_after_a_is_gone_changes_no_statistic():
    def statistics(fading):
        film = as_film(films.film(LARGE, 2, 1, floor=0, follows_b=(8, 24), fading=fading))
        return TrackObservationModel(film, KnownHabits(), Control(1)).statistics(film, Control(1))

    np.testing.assert_array_equal(statistics(0), statistics(0.1))


def test_the_kind_of_scaling_changes_no_statistic():
    def statistics(scaled):
        film = as_film(films.film(LARGE, 2, 1, background=0.5, follows_b=(8, 24), scaled=scaled))
        return TrackObservationModel(film, KnownHabits(), Control(1)).statistics(film, Control(1))

    np.testing.assert_allclose(statistics("peak"), statistics("range"), atol=1e-8)
