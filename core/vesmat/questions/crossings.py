"""The ratio at which η crosses a level, found by root finding."""

import math
from dataclasses import replace
from typing import Any

from vesmat.axes import Axes, grid, warn_of_idle_axes
from vesmat.boundaries import Boundary, Crossing
from vesmat.engines.control import Control
from vesmat.engines.evaluate import check_method
from vesmat.errors import Cancelled, InputError, VesmatError
from vesmat.model import Model
from vesmat.model.fields import Field
from vesmat.questions.roots import Search
from vesmat.result import Result, is_sampled
from vesmat.settings import Progress, Settings

LEVEL = Field("eta", "η", "level", "The value of η to find.", default=0.5, high=1.0, above_low=True, below_high=True)
DEFAULT_AXES = {"size": "2:300:12:log"}

_LEAST_RATIO, _GREATEST_RATIO = 1e-9, 1e18
_TOL = 0.002


def _crossing(model: Model, level: float, settings: Settings, control: Control) -> Crossing:
    def miss(result: Result) -> tuple[float, float]:
        eta = min(max(result.eta, 1e-300), 1 - 1e-16)
        return math.log(eta / (1 - eta) * (1 - level) / level), result.eta_se / max(
            eta * (1 - eta), result.eta_se, 1e-300
        )

    careful = settings if settings.runs or settings.tol else replace(settings, tol=_TOL * 4 * level * (1 - level))
    search = Search(lambda log_ratio: model.replace(ratio=math.exp(log_ratio)), miss, careful, control)
    # η falls as the ratio rises. The search starts on the side where lives are short, and so cheap to simulate.
    size = model.size or 1.0
    last = search.side(math.log(4 + model.nv**0.5 * (size / 3 if model.fusion == "constant" else 6 * math.log1p(size))))
    step = math.log(2) if last.miss > 0 else -math.log(2)
    while math.log(_LEAST_RATIO) < last.x < math.log(_GREATEST_RATIO):
        following = search.side(last.x + step)
        if (following.miss > 0) != (last.miss > 0):
            root = search.root_between(last, following)
            ratio = float(f"{math.exp(root.x):.7g}")
            used = replace(careful if is_sampled(root.nearest) else Settings(), method=root.nearest.method)
            found = {"ratio": ratio, "ratio_se": ratio * root.error, "note": root.nearest.note}
            return Crossing(model=model.replace(ratio=ratio), eta=level, **found, **used.asked())  # type: ignore[arg-type]
        last, step = following, step * 1.3
    raise VesmatError(f"η stays {'above' if last.miss > 0 else 'below'} {level:g} at every ratio")


def find_boundary(
    model: Model, axes: Axes, level: float, settings: Settings, control: Control, progress: Progress | None = None
) -> Boundary:
    for name in ("ratio", "j", "k"):
        if name in axes:
            raise InputError(f"axis {name} is not allowed, since a boundary solves for the ratio at a size: scan size.")
    if model.size is None and "size" not in axes:
        raise InputError(f"j = {model.j:g} and k = {model.k:g} have no steady size to hold: give size.")
    models, settings = grid(model.replace(size=model.size or 1.0, ratio=1.0), axes), settings.seeded()
    warn_of_idle_axes(axes, models)
    for point in models:
        check_method(point, settings.method)
    found: dict[int, Crossing] = {}

    def work(index: int, inner: Control) -> None:
        try:
            found[index] = _crossing(models[index], level, settings, inner)
        except Cancelled:
            raise
        except VesmatError as error:
            asked: dict[str, Any] = {"method": "auto"} | settings.asked()
            found[index] = Crossing(
                model=models[index],
                status="failed",
                eta=level,
                note=str(error),
                **asked,
            )
        if progress:
            progress(len(found), len(models))

    control.each(work, range(len(models))[::-1])
    return Boundary([found[index] for index in range(len(models))], axes)
