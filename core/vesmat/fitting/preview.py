"""What a fit would start from: the compartments that were read, and a look at them. Nothing here needs a kernel."""

from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.fitting.answer import Fit
from vesmat.fitting.film import TOO_FEW_FRAMES, Film, Group, Measurements, kaplan_meier, mean_lifetime
from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.fitting.findings import Estimate, GroupFit, Read
from vesmat.fitting.traces import measured_average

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
    interval = (group.as_read or film).interval
    return Read(
        n=group.n,
        mean_duration=group.mean_duration,
        used=len(film.lifetimes),
        censored=int(film.censored.sum()),
        left_out=group.left_out,
        kind="lifetimes" if film.channels is None else "tracks",
        measured_mean=group.measured_mean or mean_lifetime(film),
        interval=float(interval),
        stride=round(film.interval / interval) if interval else 1,
    )


def before_fitting(group: Group) -> GroupFit:
    """What is known of a group with no model: the counts and, for tracks, the averaged traces."""
    fit = GroupFit(group=group.name, read=what_was_read(group), notes=group.notes)
    if not (mean := measured_average(group.as_read or group.film)):
        return fit
    delay = Estimate(mean["peak_to_peak"], mean["peak_to_peak_low"], mean["peak_to_peak_high"])
    return replace(fit, read=replace(fit.read, averaged=mean["tracks"]), peak_to_peak=delay, curves={"average": mean})


def curves_of(film: Film) -> dict[str, Any]:
    """The survival curve, and the first tracks end to end."""
    if not len(film.lifetimes):
        return {}
    times, survival = kaplan_meier(film.lifetimes, film.censored)
    curves: dict[str, Any] = {"survival": {"t": [0.0, *times.tolist()], "measured": [1.0, *survival.tolist()]}}
    if film.channels is not None:
        lengths = film.lengths[:_TRACKS_SHOWN]
        brightness = film.channels[:, : lengths.sum()].tolist()
        curves["tracks"] = {"interval": film.interval, "lengths": lengths.tolist(), "brightness": brightness}
    return curves


def fit_of(measurements: Measurements, source: str, **findings: Any) -> Fit:
    return Fit(
        source=source,
        columns=measurements.columns,
        markers=list(measurements.markers or ()),
        time_unit=measurements.time_unit,
        notes=measurements.notes,
        **findings,
    )


def preview(measurements: Measurements, source: str) -> Fit:
    """A `Fit` with no estimates of the model's."""
    fits = []
    for group in map(without_short_tracks, measurements.groups):
        fit = before_fitting(group)
        fits.append(replace(fit, curves=fit.curves | curves_of(group.film)))
    return fit_of(measurements, source, fits=fits)
