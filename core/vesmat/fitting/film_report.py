"""A synthetic film. Its CSV is a table of measurements, for `fit` to read, and only its JSON opens as an answer."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from vesmat.fitting.charts import tracks_chart
from vesmat.fitting.film import Film
from vesmat.fitting.inputs import FILMING
from vesmat.fitting.preview import curves_of
from vesmat.fitting.synthetic import SyntheticFilm
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import held_pair
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import counted, exactly, number, with_time_unit
from vesmat.reporting.report import Report
from vesmat.solvers.run import model_line


def _read(record: Record) -> SyntheticFilm:
    model = records.model_from_record(record["model"], record["held"])
    return SyntheticFilm(model, record["settings"], record["seed"], record["spots"])


def _read_rows(rows: Sequence[Record]) -> NoReturn:
    raise ValueError("it holds measurements, for vesmat fit")


def imaging_in_words(settings: Record) -> str:
    """The noise, and whatever else is not at its default."""
    named = ["noise", *(name for name, field in FILMING.items() if settings.get(name) not in (None, 0, field.default))]
    values = {name: "yes" if settings[name] is True else exactly(settings[name]) for name in named}
    return ", ".join(f"{name} {value}" for name, value in values.items() if name not in ("tracks", "interval"))


def _report(film: SyntheticFilm, most_rows: int) -> Report:
    tracks = film.settings["tracks"]
    interval = with_time_unit(number(film.settings["interval"]), film.model)
    frames = len(film.spots["track"]) / tracks
    headline = (
        f"Simulated {counted(tracks, 'track')} of {frames:.0f} frames on average, {interval} apart; seed {film.seed}."
    )
    return Report(
        headline, method=[model_line(film.model), f"Imaging: {imaging_in_words(film.settings)}."], with_data=headline
    )


def _page(film: SyntheticFilm, drawing: Drawing, bins: int) -> Page:
    interval = film.settings["interval"]
    _, lengths = np.unique(film.spots["track"], return_counts=True)
    tracks = Film(lengths * interval, lengths < 0, interval, np.array([film.spots["a"], film.spots["b"]]))
    return Page([tracks_chart(curves_of(tracks)["tracks"], film.model.time_unit, "")])


KIND = Kind(lambda film: vars(film) | {"held": held_pair(film.model)}, _read, _read_rows, _report, _page)
