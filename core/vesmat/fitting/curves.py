"""The data for a fit's plots.

A measured curve is shown over the band of the same curve in films simulated from the fit, so that a user can see where
the model misses. The posterior is shown on a map of η. All is held as plain lists, which are stored with the fit.
"""

from typing import Any

import numpy as np

from vesmat.fitting.film import Film, survival_at
from vesmat.fitting.observation import ObservationModel, TrackObservationModel
from vesmat.fitting.traces import rounded_list, simulated_average
from vesmat.model import Model, laws_of, with_checked
from vesmat.model.axes import spaced
from vesmat.solvers.gillespie.dispatch import run_together
from vesmat.solvers.gillespie.orders import END_A, END_EVENTS, Order, RunSpec, Work
from vesmat.solvers.gillespie.rng import stream_key
from vesmat.solvers.runtime.control import Control

PlotData = dict[str, list[Any]]
"""The arrays of one plot by name, as lists of numbers or lists of such lists."""

_SURVIVAL_POINTS = 60
_MAP_POINTS_PER_AXIS = 11
_SAMPLES_SHOWN = 150
# A point of the map gets runs until it has so many, or they have taken so many events.
_MAP_RUNS = 2000
_MAP_EVENTS = 5e4
# A run is cut off after so many turnovers of its membrane. That still shows an η that has the colour of 1.
_MAP_TURNOVERS = 40
_CLEAR_ON_A_MAP = 0.9


def _with_band(measured: np.ndarray, simulated: list[np.ndarray]) -> PlotData:
    """The measured curve, and the band that holds 95 % of the simulated curves if there are any."""
    curves = {"measured": rounded_list(measured)}
    if simulated:
        low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
        curves["low"] = rounded_list(low)
        curves["high"] = rounded_list(high)
    return curves


def survival(measured: Film, simulated: list[Film]) -> PlotData:
    """The survival curve, up to a little beyond all but the very longest measured lifetimes."""
    times = np.linspace(0, 1.05 * np.quantile(measured.lifetimes, 0.995), _SURVIVAL_POINTS)
    simulated_curves = [survival_at(film, times) for film in simulated]
    return {"t": rounded_list(times)} | _with_band(survival_at(measured, times), simulated_curves)


def measured_against_simulated(
    known: dict[str, PlotData], observation: ObservationModel, simulated: list[Film], control: Control
) -> dict[str, PlotData]:
    """The `known` plots with the survival curve and, for tracks, the mean time courses and the model's traces."""
    measured, *described = (observation.described_part(film, control) for film in (observation.measured, *simulated))
    plots = known | {"survival": survival(measured, described)}
    if "average" in known and (traces := simulated_average(simulated, known["average"])):
        plots["model_average"] = traces
    if isinstance(observation, TrackObservationModel):
        measured_courses = observation.mean_courses(observation.measured, control)
        plots["course"] = _with_band(measured_courses, [observation.mean_courses(film, control) for film in simulated])
    return plots


def _rough_eta(model: Model, seed: int) -> Work[float]:
    """η as a film would show it, from a few runs. It is NaN if the model has no rates, or far outgrows its size."""
    if np.isnan(model.j):
        return np.nan
    cap = _MAP_TURNOVERS * (2.0 + model.nv) * max(model.size or 0, _MAP_TURNOVERS)
    spec = RunSpec(float(model.nv), 0.0, float(model.steps), cap, bins_delays=True)
    order = Order(stream_key(model, seed), laws_of(model), spec, range(2))
    ends = yield order
    while len(ends) < _MAP_RUNS and ends[:, END_EVENTS].sum() < _MAP_EVENTS and not ends[:, END_A].any():
        ends = np.vstack([ends, (yield order.for_runs(range(len(ends), 4 * len(ends))))])
    _, immature, mature, vesicles, _ = ends.sum(axis=0)
    eta = vesicles / (vesicles + (immature + mature) / model.nv)
    return np.nan if immature and eta < _CLEAR_ON_A_MAP else eta


def eta_map(model: Model, seed: int, control: Control) -> PlotData:
    """A coarse map of η over size and ratio, for the model's rate laws. It is wide enough to include the model."""
    sizes = spaced(min(3, model.size or 3), max(600, model.size or 0), _MAP_POINTS_PER_AXIS, True)
    ratios = spaced(0.5, max(300, 3 * (model.ratio or 0)), _MAP_POINTS_PER_AXIS, True)
    points = [{"size": size, "ratio": ratio} for size in sizes for ratio in ratios]
    etas = run_together(
        [_rough_eta(with_checked(model, point, may_lack_rates=True), seed) for point in points], control
    )
    return {"size": sizes, "ratio": ratios, "eta": rounded_list(np.reshape(etas, (len(sizes), len(ratios))))}


def posterior_scatter(samples: dict[str, np.ndarray]) -> PlotData:
    """Some samples of the posterior, to be drawn as dots on the map."""
    return {name: rounded_list(samples[name][:_SAMPLES_SHOWN]) for name in ("size", "ratio")}
