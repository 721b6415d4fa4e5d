"""`film`: synthetic films of a known model, from the simulator that the fit uses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from vesmat.errors import InputError, Message, OutOfRange, quoted
from vesmat.fitting import habits
from vesmat.fitting.calibration import Trial
from vesmat.fitting.charts import tracks_chart
from vesmat.fitting.film import Film, frame_ages
from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.fitting.films.tracks import MOST_TRIES
from vesmat.fitting.imaging import Microscope
from vesmat.fitting.inputs import IMAGING, INTERVAL, Filming
from vesmat.fitting.preview import curves_of
from vesmat.io.records import Record
from vesmat.io.saving import save
from vesmat.io.text import PathLike
from vesmat.model import Model, laws_of
from vesmat.model.fields import to_digits
from vesmat.model.soundness import require_sound
from vesmat.model.units import parse_quantity
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.methods import METHODS_IN_FULL
from vesmat.reporting.numbers import counted, exactly, model_line, number, with_time_unit
from vesmat.reporting.report import Report
from vesmat.solvers.gillespie.dispatch import run_alone
from vesmat.solvers.gillespie.orders import Order, RunSpec, Work
from vesmat.solvers.gillespie.rng import derived_key, stream_key
from vesmat.solvers.options import Sampling, model_or_default, parse_sampling
from vesmat.solvers.runtime.control import Control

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

    kind = "film"
    opens_from_csv = False

    model: Model
    """That of the median compartment."""
    settings: dict[str, Any]
    """The arguments that make this film again."""
    seed: int
    spots: dict[str, list[Any]]
    """The columns of its table, which has a row for each track in each frame."""

    def rows(self) -> Iterator[dict[str, float]]:
        return (dict(zip(self.spots, row, strict=True)) for row in zip(*self.spots.values(), strict=True))

    def to_pandas(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.spots)

    def method_sentences(self) -> list[str]:
        return [f"Tracks came from {METHODS_IN_FULL['ssa']}, with simulated imaging."]

    def describe(self, most_rows: int) -> Report:
        tracks = self.settings["tracks"]
        interval = with_time_unit(number(self.settings["interval"]), self.model)
        frames = len(self.spots["track"]) / tracks
        summary = f"Simulated {counted(tracks, 'track')} of {frames:.0f} frames on average"
        headline = f"{summary}, {interval} apart; seed {self.seed}."
        return Report(
            headline,
            method=[model_line(self.model), f"Imaging: {imaging_in_words(self.settings)}."],
            with_data=headline,
        )

    def draw(self, drawing: Drawing) -> Page:
        interval = self.settings["interval"]
        _, lengths = np.unique(self.spots["track"], return_counts=True)
        tracks = Film(lengths * interval, lengths < 0, interval, np.array([self.spots["a"], self.spots["b"]]))
        return Page([tracks_chart(curves_of(tracks)["tracks"])])


def imaging_in_words(settings: Record) -> str:
    """The noise, and whatever else is not at its default."""
    return ", ".join(
        f"{field.symbol} {'yes' if settings[name] is True else exactly(settings[name])}"
        for name, field in IMAGING.items()
        if name == "noise" or settings.get(name) not in (None, 0, field.default)
    )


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
    channels, lengths = film.brightness, film.lengths
    if scaling == "no":
        return channels
    peaks, troughs, sums = (film.of_each_track(reduction, channels) for reduction in (np.maximum, np.minimum, np.add))
    origins = troughs * (scaling == "range")
    ranges = (sums / lengths if scaling == "mean" else peaks) - origins
    return (channels - origins.repeat(lengths, axis=1)) / np.where(ranges > 0, ranges, 1).repeat(lengths, axis=1)


def _spots(film: Film, scaling: str, time_unit: str) -> dict[str, list[Any]]:
    lengths = film.lengths
    times = [to_digits(age * film.interval, 12) for age in frame_ages(lengths).tolist()]
    a, b = scaled(film, scaling).round(4).tolist()
    return {
        "track": np.repeat(np.arange(len(lengths)) + 1, lengths).tolist(),
        f"time ({time_unit})" if time_unit else "time": times,
        "a": a,
        "b": b,
        "censored": np.repeat(film.censored, lengths).astype(int).tolist(),
    }


def in_unit_of_interval(model: Model, *intervals: Any) -> Model:
    """The model with its rates per the unit of the first interval that has one."""
    for interval in intervals:
        if isinstance(interval, str) and (unit := parse_quantity(INTERVAL, interval, is_rate=False)[1]):
            if not model.time_unit:
                raise InputError(
                    f"interval = {quoted(interval)} has a unit, but the rates have none: give them one too, as in "
                    "km = 3/min."
                )
            return model.replace(time_unit=unit)
    return model


def filming_among(options: dict[str, Any]) -> dict[str, Any]:
    """Take out of `options` those that are not the library's shared ones."""
    return {name: options.pop(name) for name in list(options) if name not in Sampling.__annotations__}


def film(
    model: Model | None = None,
    *,
    out: PathLike | None = None,
    force: bool = False,
    **options: Any,
) -> SyntheticFilm:
    """A synthetic film of a model, which `fit` takes as it is or as a CSV file. `out` saves it.

    `options` may have `tracks`, `interval` (such as "2s"), `noise`, `spread_j` and `spread_speed`, and the habits of
    imaging: `follows_b` (frames), `threshold`, `bleed`, `bleaching`, `scaled`, `smoothed` and `shortest`.
    """
    filming = filming_among(options)
    seed, control, _ = parse_sampling(options)
    model = in_unit_of_interval(model_or_default(model), filming.get("interval"))
    checked = Filming.parse(model.time_unit, **filming)
    (tracks,) = record(model, checked, 1, seed, control)
    settings = vars(checked) | {"interval": tracks.interval}
    made = SyntheticFilm(model, settings, seed, _spots(tracks, checked.scaled, model.time_unit))
    if out is not None:
        save(made, out, force=force)
    return made
