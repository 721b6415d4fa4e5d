"""How a model is to be answered: the method, and for simulation the effort and the seed."""

import logging
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from vesmat.errors import InputError, quoted
from vesmat.model.fields import Field, Fields

if TYPE_CHECKING:
    from vesmat.solvers.result import Result

Progress = Callable[[int, int], None]
"""Called with how much is done, and how much there is in all."""

# A seed has at most 15 digits, which a spreadsheet and JavaScript can hold exactly.
_SEED_LIMIT = 10**15
# A seed that we draw has at most 11 digits, since a spreadsheet rounds longer ones when it saves CSV.
_DRAWN_SEED_LIMIT = 10**11
_DIGITS_A_SPREADSHEET_KEEPS = 6
# The seeds of replicates lie this prime apart, so that those of seed 1 are not among those of seed 2.
_REPLICATE_STRIDE = 1_000_000_007

QUICK_TOL = 0.01
"""The standard error of η that a quick answer aims for, unless `tol` is given."""

# fmt: off
SETTINGS = Fields([
    Field("method", "method", "method", "auto takes the first of the others that applies, is cheap and gives numbers.",
          default="auto", choices=("auto", "closed-form", "exact", "ssa", "splitting")),
    Field("runs", "runs", "runs", "Compartments to simulate. Giving it selects simulation.",
          low=1, high=1e12, whole=True),
    Field("tol", "tol", "tolerance", "Standard error wanted on η, in place of a number of runs.",
          low=1e-6, high=0.5),
    Field("seed", "seed", "seed", "Seed of the simulation. If left out, one is drawn and recorded.",
          high=_SEED_LIMIT - 1, whole=True),
    Field("max_events", "max_events", "event cap", "Events after which a run is censored. Default: automatic.",
          low=1, high=1e15, whole=True),
])
WORKERS = Field("workers", "workers", "threads", "Threads to use. Default: all that this process may use.",
                low=1, high=1024, whole=True)
# fmt: on


def draw_seed() -> int:
    return secrets.randbelow(_DRAWN_SEED_LIMIT)


def warn_of_rounded_seeds(seeds: Iterable[int | None]) -> None:
    """Warn once if a seed looks rounded: a spreadsheet saves a long one as 1.23457E+14, which is another seed."""
    for seed in seeds:
        if seed and seed >= _DRAWN_SEED_LIMIT and len(str(seed).rstrip("0")) <= _DIGITS_A_SPREADSHEET_KEEPS:
            logging.getLogger("vesmat").warning(
                "seed %d looks rounded by a spreadsheet, and would then not repeat the first runs: copy it from the "
                "original file, and keep that column as text.",
                seed,
            )
            return


@dataclass(frozen=True)
class Settings:
    """Everything besides the model that a result depends on."""

    method: str = "auto"
    runs: int | None = None
    tol: float | None = None
    seed: int | None = None
    max_events: int | None = None
    quick: bool = False
    """Whether to stop as soon as η meets its tolerance, and to use whichever method gets there soonest."""
    is_rough: ClassVar[bool] = False
    is_for_a_row: ClassVar[bool] = False
    """See the two subclasses."""

    @classmethod
    def parse(cls, quick: object = False, **given: Any) -> "Settings":
        """Check what the user gave, and refuse settings that conflict. Giving `runs` turns auto into ssa."""
        if quick not in (True, False, None):
            raise InputError(f"quick = {quoted(quick)} is not allowed: give True or False.")
        settings = cls(**SETTINGS.parse(given), quick=bool(quick))
        if quick and (settings.runs or settings.method not in ("auto", "ssa")):
            other = f"runs = {settings.runs}" if settings.runs else f"method = {settings.method}"
            raise InputError(f"quick chooses the method and the effort itself, and so does {other}: give one.")
        if settings.runs is None:
            return settings
        if settings.tol is not None:
            raise InputError(f"runs = {settings.runs} and tol = {settings.tol:g} both set the effort: give one.")
        if settings.method not in ("auto", "ssa", "splitting"):
            raise InputError(
                f"runs = {settings.runs} selects simulation, but method = {settings.method}: leave one of them out."
            )
        if settings.method == "auto":
            return replace(settings, method="ssa")
        return settings

    def asked(self) -> dict[str, Any]:
        """The settings that are not at their defaults. They identify a stored scan, even after a setting is added."""
        return {name: value for name, value in vars(self).items() if value != getattr(Settings, name)}

    def seeded(self, seed: int | None = None) -> "Settings":
        """These settings with a seed: their own, else the one offered, else a new one."""
        if self.seed is not None:
            return self
        return replace(self, seed=draw_seed() if seed is None else seed)

    def for_replicate(self, number: int) -> "Settings":
        """These seeded settings for a repeat of a model. Number 0 is the first, and keeps the seed."""
        if not number:
            return self
        return replace(self, seed=((self.seed or 0) + number * _REPLICATE_STRIDE) % _DRAWN_SEED_LIMIT)


@dataclass(frozen=True)
class RoughSettings(Settings):
    """Settings for a drawing or a summary, which needs less than a number that is reported. See `effort`.

    This is a class and no field, so that it is never stored with a result or offered to users.
    """

    is_rough: ClassVar[bool] = True


@dataclass(frozen=True)
class RowSettings(Settings):
    """Settings for a row of a batch. Unlike a point of a scan, it is solved as exactly as a single model."""

    is_for_a_row: ClassVar[bool] = True


@dataclass(frozen=True)
class Outputs:
    """What the caller wants besides the means. None of it changes them."""

    distributions: bool = False
    samples: int = 0
    """How many of the first runs to keep one by one."""
    progress: Progress | None = None
    partial: "Callable[[Result], None] | None" = None
    """Called with the result so far, after each round of runs."""


MEANS_ONLY = Outputs()
