"""The distributions of an ensemble: histograms under exact curves, and the scatter of N_mat against N_ves."""

import math
from typing import NamedTuple

import numpy as np

from vesmat.charts.spec import Bars, Chart, Colour, Dots, Label, Layer, Line, Scale, fitted
from vesmat.distribution import Distribution
from vesmat.engines.theory.mean_field import Trajectory
from vesmat.result import Result
from vesmat.words import number

QUANTITIES = {"n_mat": "N_mat, final size", "t_mat": "t_mat, lifetime", "n_ves": "N_ves, vesicles budded"}


class Shown(NamedTuple):
    """A result to draw, as bars or as a line."""

    result: Result | None
    label: str
    colour: Colour
    bars: bool = False


def _curve(result: Result | None, name: str) -> Distribution | None:
    curve = (result.distributions or {}).get(name) if result else None
    # Format 1 counted unfinished runs as if they had ended.
    mixed = (
        result
        and curve
        and curve.probability.sum() > 1 - 0.5 * result.censored / max(result.runs, 1)
        and result.censored
    )
    return None if mixed else curve


def _quantile(curve: Distribution, share: float) -> float:
    """Among the runs that finished."""
    return float(curve.quantile(share * curve.probability.sum()))


def _edges(curves: list[Distribution], bins: int, log: bool) -> np.ndarray:
    """Bin edges. On a lattice every linear bin holds equally many values, so that the bins do not alias."""
    steps = [curve.step for curve in curves]
    # Lattices of different steps share their whole numbers.
    step = steps[0] if len(set(steps)) == 1 else 1.0
    high = max(_quantile(curve, 0.9995 if log or step else 0.995) for curve in curves)
    low = min(_quantile(curve, 0.001) for curve in curves)
    if log:
        low = max(low, step / 2 or high * 1e-30)
        edges = np.geomspace(low, max(high, 3 * low), bins + 1)
        return np.unique((np.round(edges / step - 0.5 + 1e-9) + 0.5) * step) if step else edges
    low = low if low > 0.6 * high else 0.0
    if not step:
        return np.linspace(low, high, bins + 1)
    first, last = math.floor(low / step), max(math.ceil(high / step - 0.5), 3)
    width = -(-(last - first + 1) // bins)
    return (float(first) - 0.5 + float(width) * np.arange(-(-(last - first + 1) // width) + 1)) * step


def histogram(name: str, shown: list[Shown], bins: int = 60, scaling: str = "linear", title: str = "") -> Chart | None:
    """One quantity's distribution in each result that has it; None if none does."""
    found = [(item, curve) for item in shown if (curve := _curve(item.result, name))]
    if not found:
        return None
    zeros = float(found[0][1].cdf(found[0][1].step / 2))
    log_x, log_y = scaling == "log-values" and zeros < 0.999, scaling == "log-counts"
    edges = _edges([curve for _, curve in found], max(bins, 4), log_x)
    widths = np.diff(np.log10(edges) if log_x else edges)
    centres = np.sqrt(edges[:-1]) * np.sqrt(edges[1:]) if log_x else edges[:-1] / 2 + edges[1:] / 2
    layers: list[Layer] = []
    heights = [curve.rebinned(edges).probability / widths for _, curve in found]
    for (item, _), height in zip(found, heights, strict=True):
        if item.bars:
            layers.append(Bars(edges, height, item.label, item.colour))
        else:
            # A line is not drawn along the floor, far from where it rises.
            seen = np.convolve(height > 0.004 * height.max() * (not log_y), np.ones(3), "full")[1:-1] > 0
            layers.append(Line(centres, np.where(seen, height, np.nan), item.label, item.colour))
    label = "per decade" if log_x else "density"
    y = fitted(label, *heights, log=log_y)
    if log_y:
        y = Scale(label, max(y.low / 2, y.high * 1e-5), y.high * 1.5, log=True)
    missing = 1 - float(found[0][1].probability.sum())
    cut = found[0][0].result is not None and found[0][0].result.censored > 0
    remark = f" ({zeros:.0%} are 0)" if log_x and zeros > 0.005 else ""
    remark = f" ({number(100 * missing, 2)} % unfinished, not shown)" if cut else remark
    x = Scale(QUANTITIES[name] + remark, edges[0], edges[-1], log_x, whole=found[0][1].step == 1)
    return Chart(x, y, layers, title)


def unfinished(name: str) -> Chart:
    """Empty axes, for an ensemble in which no run finished."""
    return Chart(Scale(QUANTITIES[name], 0, 1), Scale("density", 0, 1), [Label(0.5, 0.5, "no run finished", "muted")])


def scatter(result: Result, path: Trajectory | None, title: str = "") -> Chart:
    samples = result.samples or {}
    n_ves, n_mat, cut = samples["n_ves"], samples["n_mat"], samples["censored"] > 0
    n_ves, n_mat = n_ves[~cut], n_mat[~cut]
    label = f"{len(n_ves):,} finished of {len(cut):,} runs" if cut.any() else f"{len(cut):,} runs"
    layers: list[Layer] = [Dots(n_ves, n_mat, label, "blue", "speck")]
    if path:
        layers.append(Line(path.n_ves, path.n_mat, "mean field", "orange"))
    x = fitted(QUANTITIES["n_ves"], np.quantile(n_ves, 0.995) if len(n_ves) else 0, 3, whole=True)
    return Chart(x, fitted(QUANTITIES["n_mat"], n_mat), layers, title)
