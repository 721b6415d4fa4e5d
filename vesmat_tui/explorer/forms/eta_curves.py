"""Computes the form's small curves: η along each continuous parameter, as the arrow keys would change it."""

import contextlib
import functools
import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from rich.text import Text

from vesmat.analyses.flips import Scale, find_flips, scale_of, usual_range, value_at
from vesmat.model import Model, fields_of, held_pair, idle_parameters
from vesmat.model.parameters import OTHER_PAIR
from vesmat.reporting.numbers import EXCHANGE, MATURATION, UNDECIDED, VERDICT_COLOURS, number
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.result import Result, is_sampled, sure_value
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import RoughSettings
from vesmat_tui.explorer.jobs import CURVES_JOB, ENGINES, Job
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session
from vesmat_tui.plots.look import Look

# A simulated flip rests on values of η with this standard error, which places it to about two digits. The seed is
# fixed, so that the flip does not move when the session's seed does.
_SETTINGS = RoughSettings(seed=0, tol=0.01)
_FLIP_DIGITS = 4
# A point counts as known if its error is at most this, or if it is a lower bound that leaves η less room than this.
_LARGEST_DOUBT = 0.1
_MAX_KEPT_CURVES = 500
_COMPILER_POLL_SECONDS = 0.3


class Flip(NamedTuple):
    position: float
    value: float
    eta_rises: bool
    is_exact: bool


@dataclass(frozen=True)
class Curve:
    """A position runs from 0 to 1 over the parameter's usual range."""

    scale: Scale
    span: tuple[float, float]
    etas: tuple[float | None, ...] = ()
    """η at evenly spaced positions, and None where it is unknown."""
    verdicts: tuple[str, ...] = ()
    flips: tuple[Flip, ...] = ()

    def position_of(self, value: float) -> float:
        low, high = map(self.scale.to_x, self.span)
        within_span = min(max(value, self.span[0]), self.span[1])
        return (self.scale.to_x(within_span) - low) / (high - low)

    def points(self) -> dict[float, float]:
        """η by the parameter's value, with NaN where it is unknown."""
        low, high = map(self.scale.to_x, self.span)
        step = (high - low) / (len(self.etas) - 1)
        return {
            self.scale.to_value(low + i * step): math.nan if eta is None else eta for i, eta in enumerate(self.etas)
        }

    def eta_at(self, position: float) -> float | None:
        """Interpolate between two known points. Beside an unknown one, the nearer of the two stands."""
        place = position * (len(self.etas) - 1)
        index = min(int(place), len(self.etas) - 2)
        left, right = self.etas[index : index + 2]
        if left is None or right is None:
            return self.etas[round(place)]
        return left + (right - left) * (place - index)


def _curve_key(name: str, model: Model) -> Hashable:
    """All that a curve depends on. That leaves out the parameter's own value, which only moves the mark along it."""
    # To change one of a pair is to hold that pair.
    held = next((pair for pair in OTHER_PAIR if name in pair), held_pair(model))
    left_out = (name, *OTHER_PAIR[held])
    others = tuple((other, value) for other, value in model.to_dict().items() if other not in left_out)
    return name, others, usual_range(name, model)


def _names_with_curves(model: Model) -> list[str]:
    idle = idle_parameters(model)
    names = [name for name, field in fields_of(model).items() if not (field.choices or field.whole or name in idle)]
    return [name for name in names if getattr(model, name) is not None]


def _known_eta(result: Result | None) -> float | None:
    if result is None:
        return None
    eta = sure_value(result, "eta")
    doubt = result.eta_se if result.status == "ok" else 1 - eta
    return eta if doubt <= _LARGEST_DOUBT else None


class _NeedsSimulation(Exception):
    """A point has no closed form, so its curve is left for the second pass."""


def eta_curve(model: Model, job: Job, name: str, may_simulate: bool = True) -> Curve:
    def before_each(point: Model) -> None:
        if has_closed_form(point):
            return
        if not may_simulate:
            raise _NeedsSimulation
        job.wait_until_idle()
        job.needs(ENGINES)

    empty = Curve(scale_of(name, model), usual_range(name, model))
    found = find_flips(model, name, empty.span, 0.5, _SETTINGS, Control(1, job.cancelled), before_each=before_each)
    flips = []
    for root, eta_rises in zip(found.roots, found.eta_rises, strict=True):
        value, _ = value_at(root, name, model, _FLIP_DIGITS)
        flips.append(Flip(empty.position_of(value), value, eta_rises, not is_sampled(root.nearest)))
    verdicts = tuple(result.verdict if result else UNDECIDED for result in found.grid)
    return replace(empty, etas=tuple(map(_known_eta, found.grid)), verdicts=verdicts, flips=tuple(flips))


def _compute(job: Job, model: Model, wanted: dict[str, Hashable], selected: Callable[[], str]) -> None:
    """Report the curves by their keys: first those with a closed form, then the rest, the selected field's first."""
    job.pause(DEBOUNCE_SECONDS)
    curves: dict[Hashable, Curve] = {}
    for name, key in wanted.items():
        with contextlib.suppress(_NeedsSimulation):
            curves[key] = eta_curve(model, job, name, may_simulate=False)
    while True:
        job.report(dict(curves))
        missing = [name for name, key in wanted.items() if key not in curves]
        if not missing:
            return
        while job.workers_are_compiling:  # The kernels that the user needs come first.
            job.pause(_COMPILER_POLL_SECONDS)
        job.wait_until_idle()
        first_choice = selected()
        name = first_choice if first_choice in missing else missing[0]
        curves[wanted[name]] = eta_curve(model, job, name)


class EtaCurves:
    """Keeps a curve for each continuous parameter of the session's model. `selected` names the field to do first."""

    def __init__(self, session: Session, selected: Callable[[], str]) -> None:
        self._session = session
        self._selected = selected
        self._kept: dict[Hashable, Curve] = {}
        self._keys: dict[str, Hashable] = {}
        self.shown: dict[str, Curve] = {}
        """The newest curve of each parameter, which may be for an earlier model."""

    def is_stale(self, name: str) -> bool:
        return self._keys.get(name) not in self._kept

    def follow_model(self, visible: Collection[str]) -> None:
        model = self._session.model
        workers = self._session.workers
        workers.cancel(CURVES_JOB)
        if len(self._kept) > _MAX_KEPT_CURVES:
            self._kept.clear()
        self._keys = {name: _curve_key(name, model) for name in _names_with_curves(model) if name in visible}
        self.shown = {name: curve for name, curve in self.shown.items() if name in self._keys}
        self._received({})
        wanted = {name: key for name, key in self._keys.items() if key not in self._kept}
        if wanted:
            workers.start(
                CURVES_JOB, lambda job: _compute(job, model, wanted, self._selected), self._received, is_awaited=False
            )

    def _received(self, curves: dict[Hashable, Curve]) -> None:
        self._kept |= curves
        self.shown |= {name: self._kept[key] for name, key in self._keys.items() if key in self._kept}


# A small curve of η as a few characters, and its flips in words.


# The full block is left out, since it would run into the bar on the row above.
_BARS = "▁▂▃▄▅▆▇"
_ASCII_BARS = "_.-=*#"
_FLIP = "╎"
_STALE = "·"


@functools.lru_cache(maxsize=64)  # The form is drawn after every key.
def curve_cells(look: Look, curve: "Curve", value: float, is_stale: bool, cells: int) -> Text:
    """Draw η as bars in their verdict's colour, the present value bright and each flip as a broken line."""

    def cell_at(position: float) -> int:
        return min(int(position * cells), cells - 1)

    if all(eta is None for eta in curve.etas):
        return Text(" " * cells)
    bars = _ASCII_BARS if look.ascii else _BARS
    present = cell_at(curve.position_of(value))
    flips = {cell_at(flip.position) for flip in curve.flips}
    text = Text()
    for cell in range(cells):
        eta = curve.eta_at((cell + 0.5) / cells)
        bar = " " if eta is None else bars[min(int(eta * len(bars)), len(bars) - 1)]
        if is_stale:
            text.append_text(look.styled(bar if look.colours else _STALE, "muted"))
        elif cell == present and (eta is None or not look.colours):
            text.append_text(look.styled("●"))
        elif cell in flips:
            text.append_text(look.styled(_FLIP, "ink" if cell == present else "muted", bold=True))
        else:
            colour = VERDICT_COLOURS[EXCHANGE if eta and eta > 0.5 else MATURATION]
            text.append_text(look.styled(bar, "ink" if cell == present else f"dull {colour}"))
    return text


def _flip_value(flip: "Flip") -> str:
    return number(flip.value, 3) if flip.is_exact else f"≈{number(float(f'{flip.value:.2g}'))}"


def flips_in_words(curve: "Curve", symbol: str) -> str:
    """Say where the verdict flips along this parameter. It claims no more than the known points show."""
    if len(curve.flips) == 1:
        flip = curve.flips[0]
        return f"Maturation {'below' if flip.eta_rises else 'above'} {symbol} {_flip_value(flip)}"
    if curve.flips:
        return f"Flips at {symbol} {' and '.join(map(_flip_value, curve.flips))}"
    low, high = (number(end, 3) for end in curve.span)
    if set(curve.verdicts) in ({EXCHANGE}, {MATURATION}):
        return f"No flip from {low} to {high}"
    if None in curve.etas:
        return "No flip where η is known"
    return "η too near 0.5 to place a flip"
