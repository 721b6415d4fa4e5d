"""The charts of one model's result: histograms, the scatter of N_mat against N_ves, and the closed form's curve."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from vesmat.model import Model
from vesmat.model.axes import spaced
from vesmat.reporting.charts import TIME, Bars, Chart, Colour, Dots, Layer, Line, Scale, fitted
from vesmat.reporting.drawing import SCATTER_RUNS
from vesmat.reporting.maps import ETA, axis_label
from vesmat.reporting.numbers import number
from vesmat.solvers import closed_form
from vesmat.solvers.distribution import Distribution
from vesmat.solvers.mean_field import Trajectory, trajectory

QUANTITIES = {"n_mat": "N_mat, final size", "t_mat": "t_mat, lifetime", "n_ves": "N_ves, vesicles budded"}

# A chart is made again for each frame on a screen.
_mean_field_path = functools.lru_cache(4)(trajectory)


class Ensemble(Protocol):
    """What a histogram needs of a result."""

    @property
    def distributions(self) -> dict[str, Distribution] | None: ...
    @property
    def runs(self) -> int: ...
    @property
    def censored(self) -> int: ...


class Shown(NamedTuple):
    """A result to draw, as bars or as a line."""

    result: Ensemble | None
    label: str
    colour: Colour
    bars: bool = False


def _distribution(result: Ensemble | None, name: str) -> Distribution | None:
    """The result's distribution of a quantity, if it has one that can be trusted."""
    if not result or not result.distributions:
        return None
    distribution = result.distributions.get(name)
    if distribution and result.censored:
        # The probabilities should lack the share of the runs that did not finish. Files of format 1 counted those
        # runs as if they had finished, so their histograms are wrong and are not drawn.
        censored_share = result.censored / max(result.runs, 1)
        if distribution.probability.sum() > 1 - 0.5 * censored_share:
            return None
    return distribution


def _quantile(distribution: Distribution, share: float) -> float:
    """The quantile among the runs that finished."""
    return float(distribution.quantile(share * distribution.probability.sum()))


def _log_edges(low: float, high: float, step: float, bins: int) -> np.ndarray:
    """Edges in equal ratios. For a discrete quantity they are moved to lie halfway between its values."""
    low = max(low, step / 2 if step else high * 1e-30)
    edges = np.geomspace(low, max(high, 3 * low), bins + 1)
    if not step:
        return edges
    return np.unique((np.round(edges / step - 0.5 + 1e-9) + 0.5) * step)


def _discrete_edges(low: float, high: float, step: float, bins: int) -> np.ndarray:
    """Edges that put equally many multiples of `step` in each bin. Unequal numbers would show as false peaks."""
    first = math.floor(low / step)
    last = max(math.ceil(high / step - 0.5), 3)
    values = last - first + 1
    values_per_bin = (values + bins - 1) // bins
    bins_needed = (values + values_per_bin - 1) // values_per_bin
    return (float(first) - 0.5 + float(values_per_bin) * np.arange(bins_needed + 1)) * step


def _edges(distributions: list[Distribution], bins: int, log: bool) -> np.ndarray:
    """The edges of at most `bins` bins that hold all but the far tails of every distribution."""
    # `step` is the spacing of a discrete quantity's values, and 0 for a continuous one. If the distributions differ
    # in it, the step is 1, since the whole numbers are values of them all.
    steps = {distribution.step for distribution in distributions}
    step = steps.pop() if len(steps) == 1 else 1.0
    # Lifetimes have a long tail, which would take up most of a linear axis.
    top_share = 0.9995 if log or step else 0.995
    high = max(_quantile(distribution, top_share) for distribution in distributions)
    low = min(_quantile(distribution, 0.001) for distribution in distributions)
    if log:
        return _log_edges(low, high, step, bins)
    is_narrow_peak = low > 0.6 * high
    if not is_narrow_peak:
        low = 0.0
    if step:
        return _discrete_edges(low, high, step, bins)
    return np.linspace(low, high, bins + 1)


def _without_flat_tails(density: np.ndarray, log: bool) -> np.ndarray:
    """The density with NaN where it cannot be told from 0, so that its line does not run along the axis."""
    floor = 0.0 if log else 0.004 * density.max()
    # Each visible bin keeps its two neighbours, so that the line comes down to the axis.
    visible = np.convolve(density > floor, np.ones(3), "full")[1:-1] > 0
    return np.where(visible, density, np.nan)


def _density_scale(densities: list[np.ndarray], log_x: bool, log_y: bool) -> Scale:
    label = "per decade" if log_x else "density"
    scale = fitted(label, *densities, log=log_y)
    if not log_y:
        return scale
    # The lowest bar is given some height, but the axis spans no more than five decades.
    return Scale(label, max(scale.low / 2, scale.high * 1e-5), scale.high * 1.5, log=True)


def histogram(name: str, shown: list[Shown], bins: int = 60, scaling: str = "linear", title: str = "") -> Chart | None:
    """One quantity's distribution in each result that has it; None if none does."""
    distributions = []
    series = []
    for item in shown:
        if distribution := _distribution(item.result, name):
            distributions.append(distribution)
            series.append(item)
    if not series:
        return None
    # The first result decides the kind of axis and the remark on it.
    first_result = series[0].result
    first = distributions[0]
    share_at_zero = float(first.cdf(first.step / 2))
    log_x = scaling == "log-values" and share_at_zero < 0.999
    log_y = scaling == "log-counts"

    edges = _edges(distributions, max(bins, 4), log_x)
    if log_x:
        widths = np.diff(np.log10(edges))
        centres = np.sqrt(edges[:-1]) * np.sqrt(edges[1:])
    else:
        widths = np.diff(edges)
        centres = edges[:-1] / 2 + edges[1:] / 2
    densities = [distribution.rebinned(edges).probability / widths for distribution in distributions]
    layers: list[Layer] = []
    for item, density in zip(series, densities, strict=True):
        if item.bars:
            layers.append(Bars(edges, density, item.label, item.colour))
        else:
            layers.append(Line(centres, _without_flat_tails(density, log_y), item.label, item.colour))

    label = QUANTITIES.get(name, name)
    if first_result is not None and first_result.censored > 0:
        missing = 1 - float(first.probability.sum())
        label += f" ({number(100 * missing, 2)} % unfinished, not shown)"
    elif log_x and share_at_zero > 0.005:
        label += f" ({share_at_zero:.0%} are 0)"
    x = Scale(label, edges[0], edges[-1], log_x, whole=first.step == 1, unit=TIME if name == "t_mat" else "")
    return Chart(x, _density_scale(densities, log_x, log_y), layers, title)


def scatter(samples: dict[str, np.ndarray], path: Trajectory | None, title: str = "") -> Chart:
    """N_mat against N_ves for each finished run, with the mean-field path if one is given."""
    censored = samples["censored"] > 0
    n_ves = samples["n_ves"][~censored]
    n_mat = samples["n_mat"][~censored]
    label = f"{len(censored):,} runs"
    if censored.any():
        label = f"{len(n_ves):,} finished of {label}"
    layers: list[Layer] = [Dots(n_ves, n_mat, label, "blue", "speck")]
    if path:
        layers.append(Line(path.n_ves, path.n_mat, "mean field", "green"))
    # The axis leaves out the few longest runs, and reaches at least 3.
    most_vesicles = np.quantile(n_ves, 0.995) if len(n_ves) else 0
    x = fitted(QUANTITIES["n_ves"], most_vesicles, 3, whole=True)
    return Chart(x, fitted(QUANTITIES["n_mat"], n_mat), layers, title)


def scatter_of_first(samples: dict[str, np.ndarray], model: Model) -> Chart:
    first = {name: values[:SCATTER_RUNS] for name, values in samples.items()}
    return scatter(first, _mean_field_path(model, float(first["t_mat"].max())))


def _closed_form_etas(model: Model, ratios: Iterable[float]) -> list[float]:
    assert model.size
    return [closed_form.eta_at(model.size / (1 + ratio), 1 / ratio, model.steps) for ratio in ratios]


def eta_curve_chart(model: Model, pinned: Model | None) -> Chart:
    """The closed form of η against the ratio B/A, at the size of each model, with the model marked on it."""
    sides: list[tuple[Any, str, str, Colour, Colour]] = [(model, "η at this size", "this model", "blue", "red")]
    if pinned:
        sides.insert(0, (pinned, "_η at its size", "pinned", "pink", "pink"))
    # The range covers both a model's own ratio and the fall of η, which scales with the size.
    lowest = min(min(each.ratio / 3, each.size / 30) for each, *_ in sides)
    highest = max(3 * max(each.ratio, 3 * each.size) for each, *_ in sides)
    ratios = spaced(lowest, highest, 120, logarithmic=True)
    layers: list[Layer] = []
    for each, of_curve, of_mark, curve_colour, mark_colour in sides:
        layers.append(Line(ratios, _closed_form_etas(each, ratios), of_curve, curve_colour))
        layers.append(Dots([each.ratio], _closed_form_etas(each, [each.ratio]), of_mark, mark_colour, "diamond"))
    return Chart(Scale(axis_label("ratio"), lowest, highest, log=True), ETA, layers)
