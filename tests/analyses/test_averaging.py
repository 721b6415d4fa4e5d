"""Aligning and averaging tracks whose true mean is known."""

import numpy as np
import pytest

from vesmat.analyses.averaging import Track, average, average_chart


def bump(t, peak):
    return np.exp(-((t - peak) ** 2) / 200)


def tracks(count, noise, seed=1):
    """The late marker peaks 20 after the early one. Starts, lengths and brightnesses differ."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        t = np.arange(-random.uniform(25, 40), random.uniform(25, 40))
        early, late = (random.uniform(1, 90) * (bump(t, peak) + random.normal(0, noise, len(t))) for peak in (-10, 10))
        yield Track(t + random.uniform(0, 500), early, late)


def test_the_mean_is_the_common_shape():
    mean = average(tracks(50, 0))
    assert mean.early == pytest.approx(bump(mean.t, -10), abs=0.003)
    assert mean.late == pytest.approx(bump(mean.t, 10), abs=0.003)
    assert (mean.tracks, mean.there.max(), mean.peak_to_peak) == (50, 50, pytest.approx(20))
    assert average_chart({"wt": mean}, ("Vrg4", "Sec7"), {"wt": mean}).x.label == "time from crossover"


def test_the_interval_covers_the_true_delay():
    means = [average(tracks(8, 0.1, seed)) for seed in range(200)]
    assert 180 <= sum(mean.peak_to_peak_low < 20 < mean.peak_to_peak_high for mean in means) <= 198


@pytest.mark.parametrize(("align", "place"), [("birth", 0), ("end", -1)])
def test_every_track_is_there_at_the_origin(align, place):
    given = list(tracks(20, 0.05))
    mean = average(given, align)
    shares = [track.late[place] / track.late.max() for track in given]
    assert (mean.t[place], mean.there[place]) == (0, 20)
    assert (mean.late[place], mean.late_se[place]) == pytest.approx((np.mean(shares), np.std(shares) / 19**0.5))


def test_tracks_that_cannot_be_aligned_are_counted():
    t = np.arange(5.0)
    bad = [Track(t, t, 4 - t), Track(t, t, 0 * t), Track(t[:2], t[:2], t[:2]), Track(t, t * np.nan, t)]
    assert average([*bad, *tracks(3, 0)]).left_out == 4
    assert average(bad) is None
