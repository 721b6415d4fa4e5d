"""Synthetic films of a known model, from the simulator that the fit uses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from vesmat.errors import Message, OutOfRange, require
from vesmat.fitting import habits
from vesmat.fitting.calibration import Trial
from vesmat.fitting.film import Film, frame_ages, track_starts
from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.fitting.films.tracks import MOST_TRIES
from vesmat.fitting.imaging import Microscope
from vesmat.fitting.inputs import Filming
from vesmat.model import Model, laws_of
from vesmat.model.fields import to_digits
from vesmat.reporting.report import Answer
from vesmat.solvers.gillespie.dispatch import run_alone
from vesmat.solvers.gillespie.orders import Order, RunSpec, Work
from vesmat.solvers.gillespie.rng import derived_key, stream_key
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.soundness import require_sound

# The typical life comes from so many runs, each of at most so many events for each site of a vesicle.
_RUNS = 200
_MOST_EVENTS = 1e5
# Unless the interval is given, a typical life has this many frames.
_USUAL_FRAMES = 40
# Filming stops after so many typical lives.
_LONGEST_TRACK = 10
_MOST_FRAMES = 2e7
# Habits that are asked for without a strength get these. Those in frames and sizes are shares of a typical life's.
_USUAL_FOLLOWING = 0.4
_USUAL_THRESHOLD = 0.25
_USUAL_BLEED = 0.2
_USUAL_BLEACHING = 0.25
# The constant noise is this share of the noise that grows with the signal, at a channel's mean brightness.
_FLOOR_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class SyntheticFilm(Answer):
    """The tracks of simulated compartments. Brightness is in sites, unless the tracks are scaled."""

    model: Model
    """That of the median compartment."""
    settings: dict[str, Any]
    """The arguments that make this film again."""
    seed: int
    spots: dict[str, list[float]]
    """The columns of its table, which has a row for each track in each frame."""

    def rows(self) -> Iterator[dict[str, float]]:
        return (dict(zip(self.spots, row, strict=True)) for row in zip(*self.spots.values(), strict=True))

    def to_pandas(self) -> Any:
        return require("pandas", "pandas", "to_pandas()").DataFrame(self.spots)


def _typical_life(model: Model, key: np.uint64) -> Work[tuple[float, float]]:
    """The lifetime and the final size, as means in which each life counts by its length."""
    spec = RunSpec(float(model.nv), 0.0, float(model.steps), _MOST_EVENTS * model.nv)
    times, immature, mature, _, _ = (yield Order(key, laws_of(model), spec, range(_RUNS))).T
    if np.mean(immature > 0) > 0.5:
        raise OutOfRange(
            f"most compartments of this model live for over {_MOST_EVENTS * model.nv:,.0f} events, too long to be "
            "filmed: give a model with a lower η, such as one with a higher ratio."
        )
    return np.average(times, weights=times) / model.km, np.average(immature + mature, weights=times) / model.nv


def _strength(given: bool | float, usual: float) -> float:
    return usual if given is True else float(given)


def record(model: Model, filming: Filming, count: int, seed: int, control: Control) -> list[Film]:
    """So many independent films. Their tracks are not scaled."""
    require_sound(model)
    key = stream_key(model, seed)
    life, final_size = run_alone(_typical_life(model, derived_key(key, "life")), control)
    interval = filming.interval or to_digits(life / _USUAL_FRAMES, 2)
    longest = max(_LONGEST_TRACK * life / interval, FEWEST_FRAMES + 1)
    if longest * filming.tracks > _MOST_FRAMES:
        raise OutOfRange(
            Message(
                "{} tracks of about {} frames are too many: give fewer {tracks}, or a longer {interval} than {}.",
                f"{filming.tracks:,}",
                f"{life / interval:,.0f}",
                f"{interval:g}",
            )
        )
    point = {
        "log km": math.log(model.km),
        "log size": math.log(final_size),
        **dict.fromkeys(("noise_a", "noise_b"), filming.noise),
        **dict.fromkeys(("floor_a", "floor_b"), math.sqrt(_FLOOR_SHARE * filming.noise)),
        **dict.fromkeys(("brightness_spread", "overrun"), 0.0),
        **dict.fromkeys(("jitter", "fading", "shortest_life"), 1.0),
        "follows_b": _strength(filming.follows_b, _USUAL_FOLLOWING * life / interval) * interval / life,
        "follow_spread": 0.5,
        "threshold": _strength(filming.threshold, _USUAL_THRESHOLD),
        "bleaching": -math.log1p(-_strength(filming.bleaching, _USUAL_BLEACHING)),
        "bleed": _strength(filming.bleed, _USUAL_BLEED),
    }
    microscope = Microscope(interval, life, filming.shortest, habits.moving_average(filming.smoothed))
    films: dict[int, Film | None] = {}

    def record_one(index: int, own: Control) -> None:
        trial = Trial(point, vars(filming), laws_of(model), float(model.steps), derived_key(key, "film", index))
        (attempt,) = microscope.record([trial], lambda _: np.full(filming.tracks, longest * interval), own)
        films[index] = attempt.film

    control.each(record_one, range(count))
    usable = [film for index in range(count) if (film := films[index])]
    if len(usable) <= count // 2:
        raise OutOfRange(
            Message(
                "under 1 in {} compartments can be tracked for {} frames of {}, when a typical life lasts {}: give a "
                "shorter {interval}, a lower {threshold} or {shortest}, or a model in which fewer lives end at once.",
                MOST_TRIES,
                FEWEST_FRAMES,
                f"{interval:g}",
                f"{life:.3g}",
            )
        )
    return usable


def scaled(film: Film, scaling: str) -> np.ndarray:
    """The channels, with each track and channel scaled to its "peak", "range" or "mean"."""
    channels = film.channels
    assert channels is not None
    if scaling == "no":
        return channels

    def of_each_track(reduction: np.ufunc) -> np.ndarray:
        return np.repeat(reduction.reduceat(channels, track_starts(film.lengths), axis=1), film.lengths, axis=1)

    origin = of_each_track(np.minimum) if scaling == "range" else 0.0
    top = (
        of_each_track(np.add) / np.repeat(film.lengths, film.lengths)
        if scaling == "mean"
        else of_each_track(np.maximum)
    )
    return (channels - origin) / np.where(top > origin, top - origin, 1)


def synthetic_film(model: Model, filming: Filming, seed: int, control: Control) -> SyntheticFilm:
    (film,) = record(model, filming, 1, seed, control)
    lengths = film.lengths
    a, b = scaled(film, filming.scaled).round(4)
    spots = {
        "track": np.repeat(np.arange(len(lengths)) + 1, lengths),
        f"time ({model.time_unit})" if model.time_unit else "time": frame_ages(lengths) * film.interval,
        "a": a,
        "b": b,
        "censored": np.repeat(film.censored, lengths).astype(int),
    }
    columns = {name: values.tolist() for name, values in spots.items()}
    time = list(columns)[1]
    columns[time] = [to_digits(value, 12) for value in columns[time]]
    return SyntheticFilm(model, vars(filming) | {"interval": film.interval}, seed, columns)
