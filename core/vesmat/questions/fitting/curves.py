"""What is drawn of a fit: the measured curves, the bands of films simulated from it, and its place on the map."""

from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.axes import spaced
from vesmat.engines.control import Control
from vesmat.engines.effort import Purpose, effort_for
from vesmat.engines.evaluate import answer, evaluate_together
from vesmat.model import Model
from vesmat.questions.fitting.film import Film, survival_at
from vesmat.settings import Settings

_TIMES, _MAP_POINTS, _SAMPLES_SHOWN = 60, 11, 150


def _listed(values: Any) -> Any:
    return np.vectorize(lambda value: float(f"{value:.4g}"), otypes=[float])(values).tolist()


def banded(measured: np.ndarray, simulated: list[np.ndarray]) -> dict[str, Any]:
    """The measured curve, with the band that holds 95 % of the simulated ones."""
    ends: Any = np.quantile(simulated, [0.025, 0.975], axis=0) if simulated else []
    return {"measured": _listed(measured)} | dict(zip(("low", "high"), map(_listed, ends), strict=False))


def survival(measured: Film, simulated: list[Film]) -> dict[str, Any]:
    times = np.linspace(0, 1.05 * np.quantile(measured.lifetimes, 0.995), _TIMES)
    return {"t": _listed(times)} | banded(survival_at(measured, times), [survival_at(f, times) for f in simulated])


def eta_map(model: Model, seed: int, control: Control) -> dict[str, Any]:
    """A quick one, for the model's rate laws."""
    sizes, ratios = spaced(3, 600, _MAP_POINTS, True), spaced(0.5, max(300, 3 * (model.ratio or 0)), _MAP_POINTS, True)
    effort = replace(effort_for(Settings(seed=seed, quick=True), Purpose.SCAN_POINT), tries_exact=False)
    works = [answer(model.replace(size=size, ratio=r), effort, control) for size in sizes for r in ratios]
    etas = np.reshape([result.eta for result in evaluate_together(works, control)], (_MAP_POINTS, -1))
    return {"size": sizes, "ratio": ratios, "eta": _listed(etas)}


def cloud(samples: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: _listed(samples[name][:_SAMPLES_SHOWN]) for name in ("size", "ratio")}
