"""The ratio at which η crosses a level, found by root finding on the log odds of η against ln(ratio)."""

import math
from dataclasses import replace

from vesmat.axes import Axes, grid, warn_of_idle_axes
from vesmat.boundaries import Boundary, Crossing
from vesmat.engines.control import Control
from vesmat.engines.evaluate import check_method
from vesmat.errors import Cancelled, InputError, VesmatError
from vesmat.model import Model, has_formulas, law_name, with_checked
from vesmat.model.fields import Field
from vesmat.questions.roots import Probe, Root, RootFinder, brackets_root
from vesmat.result import Result, is_sampled
from vesmat.settings import Progress, Settings

LEVEL = Field("eta", "η", "level", "The value of η to find.", default=0.5, high=1.0, above_low=True, below_high=True)
DEFAULT_AXES = {"size": "2:300:12:log"}

# The search gives up beyond these ratios, at which a compartment is all but wholly immature or wholly mature.
_LEAST_RATIO, _GREATEST_RATIO = 1e-9, 1e18
# Each step in ln(ratio) is this many times the one before, so that a distant crossing is bracketed in a few steps.
_STEP_GROWTH = 1.3
# Steps shrink near a ratio at which a written law has no rates. The search gives up when they are this short.
_SHORTEST_STEP = 0.01
# The default standard error on η at the level 0.5. It places the ratio to well within 1 %.
_TOL_AT_HALF = 0.002
# η is kept within these, so that its log odds are finite.
_LEAST_ETA, _GREATEST_ETA = 1e-300, 1 - 1e-16


def _log_odds_residual(result: Result, level: float) -> tuple[float, float]:
    """The log odds of η less those of `level`, and the standard error of that, which is at most 1."""
    eta = min(max(result.eta, _LEAST_ETA), _GREATEST_ETA)
    residual = math.log(eta / (1 - eta) * (1 - level) / level)
    error = result.eta_se / max(eta * (1 - eta), result.eta_se, _LEAST_ETA)
    return residual, error


def _starting_ratio(model: Model) -> float:
    """A rough guess at the crossing. It errs on the high side, where lives are short and so cheap to simulate.

    The crossing rises almost in proportion to the size with constant fusion, and only slowly with homotypic fusion.
    """
    size = model.size or 1.0
    size_term = size / 3 if law_name(model, "fusion") == "constant" else 6 * math.log1p(size)
    return 4 + model.nv**0.5 * size_term


def _crossing_at(root: Root, model: Model, level: float, settings: Settings) -> Crossing:
    ratio = float(f"{math.exp(root.x):.7g}")  # an exact root is known to seven digits
    # Runs, tolerance and seed are recorded only if the root depends on them.
    used = settings if is_sampled(root.nearest) else Settings()
    return Crossing(
        model=model.replace(ratio=ratio),
        eta=level,
        ratio=ratio,
        ratio_se=ratio * root.error,
        note=root.nearest.note,
        **replace(used, method=root.nearest.method).asked(),
    )


def _has_rates(model: Model, log_ratio: float) -> bool:
    """Whether the laws allow a steady state at this ratio."""
    return not math.isnan(with_checked(model, {"ratio": math.exp(log_ratio)}, may_lack_rates=True).j)


def _first_log_ratio(model: Model) -> float:
    """The starting ratio, or the nearest one that the laws allow."""
    start = math.log(_starting_ratio(model))
    nearest_first = (start + sign * distance / 4 for distance in range(60) for sign in (-1, 1))
    return next((log_ratio for log_ratio in nearest_first if _has_rates(model, log_ratio)), start)


def _step_to_bracket(finder: RootFinder, model: Model, last: Probe, step: float) -> tuple[Probe, Probe] | None:
    """Step along ln(ratio) until η passes the level; None if it does not."""
    while math.log(_LEAST_RATIO) < last.x < math.log(_GREATEST_RATIO) and abs(step) > _SHORTEST_STEP:
        if not _has_rates(model, last.x + step):
            step /= 3
            continue
        following = finder.sign_probe(last.x + step)
        if brackets_root(last, following):
            return last, following
        last = following
        step *= _STEP_GROWTH
    return None


def _find_crossing(model: Model, level: float, settings: Settings, control: Control) -> Crossing:
    """Step along ln(ratio) until the crossing is bracketed, and refine it."""
    if not (settings.runs or settings.tol):
        # This tolerance gives the log odds the same error at every level.
        settings = replace(settings, tol=_TOL_AT_HALF * 4 * level * (1 - level))
    finder = RootFinder(
        model_at=lambda log_ratio: model.replace(ratio=math.exp(log_ratio)),
        residual=lambda result: _log_odds_residual(result, level),
        precise=settings,
        control=control,
    )
    first = finder.sign_probe(_first_log_ratio(model))
    # Under named laws η falls as the ratio rises. Under written laws it may not, so both ways are tried, in shorter
    # steps.
    usual_step = math.log(2) if first.residual > 0 else -math.log(2)
    for step in (usual_step / 4, -usual_step / 4) if has_formulas(model) else (usual_step,):
        bracket = _step_to_bracket(finder, model, first, step)
        if bracket:
            return _crossing_at(finder.root_between(*bracket), model, level, settings)
    side = "above" if first.residual > 0 else "below"
    raise VesmatError(f"η stays {side} {level:g} at every ratio that was tried")


def find_boundary(
    model: Model, axes: Axes, level: float, settings: Settings, control: Control, progress: Progress | None = None
) -> Boundary:
    """The crossing at each point of `axes`. A point that fails is marked so, and does not stop the others."""
    for name in ("ratio", "j", "k"):
        if name in axes:
            raise InputError(f"axis {name} is not allowed, since a boundary solves for the ratio at a size: scan size.")
    if model.size is None and "size" not in axes:
        raise InputError(f"j = {model.j:g} and k = {model.k:g} have no steady size to hold: give size.")
    # Giving a ratio makes the models hold their size, and not their rates, as the search changes it.
    models = grid(with_checked(model, {"size": model.size or 1.0, "ratio": 1.0}, may_lack_rates=True), axes)
    settings = settings.seeded()
    warn_of_idle_axes(axes, models)
    for point in models:
        check_method(point, settings.method)
    found: dict[int, Crossing] = {}

    def solve_point(index: int, point_control: Control) -> None:
        try:
            found[index] = _find_crossing(models[index], level, settings, point_control)
        except Cancelled:
            raise
        except VesmatError as error:
            asked = settings.asked()
            asked.setdefault("method", "auto")
            found[index] = Crossing(model=models[index], status="failed", eta=level, note=str(error), **asked)
        if progress:
            progress(len(found), len(models))

    # The last points are usually the largest and slowest, so they are started first.
    control.each(solve_point, range(len(models))[::-1])
    return Boundary([found[index] for index in range(len(models))], axes)
