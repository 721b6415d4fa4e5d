"""What a fit would start from: the compartments that were read, and a look at them. Nothing here needs a kernel."""

from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.fitting.answer import Fit
from vesmat.fitting.film import TOO_FEW_FRAMES, Film, Group, Measurements, kaplan_meier, mean_lifetime
from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.fitting.findings import GroupFit, Read

_TRACKS_SHOWN = 4


def without_short_tracks(group: Group) -> Group:
    """Leave out the tracks that are too short to have statistics."""
    if group.film.channels is None or not (too_short := group.film.lengths < FEWEST_FRAMES).any():
        return group
    left_out = group.left_out | {TOO_FEW_FRAMES: group.left_out.get(TOO_FEW_FRAMES, 0) + int(too_short.sum())}
    return replace(group, film=group.film.select(np.flatnonzero(~too_short)), left_out=left_out)


def what_was_read(group: Group) -> Read:
    film = group.film
    assert len(film.lifetimes) + sum(group.left_out.values()) == group.n, "compartments are not accounted for"
    return Read(
        n=group.n,
        mean_duration=group.mean_duration,
        used=len(film.lifetimes),
        censored=int(film.censored.sum()),
        left_out=group.left_out,
        kind="lifetimes" if film.channels is None else "tracks",
        measured_mean=group.measured_mean or mean_lifetime(film),
    )


def curves_of(film: Film) -> dict[str, Any]:
    """The first tracks, end to end, or else the survival curve."""
    if not len(film.lifetimes):
        return {}
    if film.channels is None:
        times, survival = kaplan_meier(film.lifetimes, film.censored)
        return {"survival": {"t": [0.0, *times.tolist()], "measured": [1.0, *survival.tolist()]}}
    lengths = film.lengths[:_TRACKS_SHOWN]
    brightness = film.channels[:, : lengths.sum()].tolist()
    return {"tracks": {"interval": film.interval, "lengths": lengths.tolist(), "brightness": brightness}}


def preview(measurements: Measurements, source: str) -> Fit:
    """A `Fit` with no estimates."""
    groups = map(without_short_tracks, measurements.groups)
    fits = [
        GroupFit(group=each.name, read=what_was_read(each), notes=each.notes, curves=curves_of(each.film))
        for each in groups
    ]
    return Fit(
        fits=fits,
        source=source,
        columns=measurements.columns,
        time_unit=measurements.time_unit,
        notes=measurements.notes,
    )
