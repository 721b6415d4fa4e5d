"""The data for a fit's plots.

A measured curve is shown over the band of the same curve in films simulated from the fit, so that a user can see where
the model misses. The posterior is shown on a map of η. All is held as plain lists, which are stored with the fit.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vesmat.axes import spaced
from vesmat.engines.control import Control
from vesmat.engines.effort import Purpose, effort_for
from vesmat.engines.evaluate import answer, evaluate_together
from vesmat.engines.gillespie.orders import Work
from vesmat.errors import InputError
from vesmat.model import Model, with_checked
from vesmat.model.fields import to_digits
from vesmat.questions.fitting.film import Film, survival_at
from vesmat.questions.fitting.imaging import TrackObservationModel
from vesmat.questions.fitting.observation import ObservationModel
from vesmat.result import Result, failure
from vesmat.settings import Settings

PlotData = dict[str, list[Any]]
"""The arrays of one plot by name, as lists of numbers or lists of such lists."""

_SURVIVAL_POINTS = 60
_MAP_POINTS_PER_AXIS = 11
_SAMPLES_SHOWN = 150


def _rounded_list(values: ArrayLike) -> list[Any]:
    """Four significant digits are enough to draw, and keep a stored fit small."""
    return np.vectorize(lambda value: to_digits(value, 4), otypes=[float])(values).tolist()


def _with_band(measured: np.ndarray, simulated: list[np.ndarray]) -> PlotData:
    """The measured curve, and the band that holds 95 % of the simulated curves if there are any."""
    curves = {"measured": _rounded_list(measured)}
    if simulated:
        low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
        curves["low"] = _rounded_list(low)
        curves["high"] = _rounded_list(high)
    return curves


def survival(measured: Film, simulated: list[Film]) -> PlotData:
    """The survival curve, up to a little beyond all but the very longest measured lifetimes."""
    times = np.linspace(0, 1.05 * np.quantile(measured.lifetimes, 0.995), _SURVIVAL_POINTS)
    simulated_curves = [survival_at(film, times) for film in simulated]
    return {"t": _rounded_list(times)} | _with_band(survival_at(measured, times), simulated_curves)


def measured_against_simulated(
    observation: ObservationModel, simulated: list[Film], control: Control
) -> dict[str, PlotData]:
    """The survival curve and, for tracks, the mean time course of each channel."""
    measured, *described = (observation.described_part(film, control) for film in (observation.measured, *simulated))
    plots = {"survival": survival(measured, described)}
    if isinstance(observation, TrackObservationModel):
        measured_courses = observation.mean_courses(observation.measured, control)
        plots["course"] = _with_band(measured_courses, [observation.mean_courses(film, control) for film in simulated])
    return plots


def eta_map(model: Model, seed: int, control: Control) -> PlotData:
    """A coarse map of η over size and ratio, for the model's rate laws. It is wide enough to include the model."""
    sizes = spaced(3, 600, _MAP_POINTS_PER_AXIS, True)
    highest_ratio = max(300, 3 * (model.ratio or 0))
    ratios = spaced(0.5, highest_ratio, _MAP_POINTS_PER_AXIS, True)
    points = [{"size": size, "ratio": ratio} for size in sizes for ratio in ratios]
    models = [with_checked(model, point, may_lack_rates=True) for point in points]
    settings = Settings(seed=seed, quick=True)
    effort = effort_for(settings, Purpose.SCAN_POINT).without_exact()

    def answer_or_failure(point: Model) -> Work[Result]:
        try:
            return (yield from answer(point, effort, control))
        except InputError as error:
            return failure(point, effort.method, str(error))

    results = evaluate_together(list(map(answer_or_failure, models)), control)
    etas = np.reshape([result.eta for result in results], (len(sizes), len(ratios)))
    return {"size": sizes, "ratio": ratios, "eta": _rounded_list(etas)}


def posterior_scatter(samples: dict[str, np.ndarray]) -> PlotData:
    """Some samples of the posterior, to be drawn as dots on the map."""
    return {name: _rounded_list(samples[name][:_SAMPLES_SHOWN]) for name in ("size", "ratio")}
