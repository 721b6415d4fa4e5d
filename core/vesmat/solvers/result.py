"""What every method returns for one model."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from vesmat.model import Model, count_stable_states
from vesmat.reporting.report import Answer
from vesmat.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import numpy as np

    from vesmat.analyses.cargo.stays import Comparison
    from vesmat.solvers.distribution import Distribution


class Stays(NamedTuple):
    """The mean stays of small and of large cargo, their standard errors, and that of large over small."""

    small: float = math.nan
    large: float = math.nan
    small_se: float = 0.0
    large_se: float = 0.0
    ratio_se: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True, slots=True)
class Result(Answer):
    """The answers for one model. NaN marks what is unknown, and inf what is too large for a float.

    `status` is one of STATUSES; `note` says why where that helps. A "censored" result has lower bounds on η, τ and
    ⟨N_ves⟩, and nothing else. A "doubtful" one has those on τ and ⟨N_ves⟩ alone, since compartments that were not seen
    could move η either way. Fields that end in `_se` are standard errors, which are zero for exact values. An
    "unfinished" result has what was known when the work stopped: estimates with their errors, bounds, or nothing.
    """

    model: Model
    version: str = __version__
    method: str
    status: str = "ok"
    eta: float = math.nan
    eta_se: float = 0.0
    tau: float = math.nan
    tau_se: float = 0.0
    log10_tau: float = math.nan
    n_ves: float = math.nan
    n_ves_se: float = 0.0
    n_mat: float = math.nan
    n_mat_se: float = 0.0
    t_mat_sd: float = math.nan
    eta_no_direct: float = math.nan
    """η without the runs that matured before any fusion."""
    eta_no_direct_se: float = math.nan
    eta_no_unit: float = math.nan
    """η without the runs that ended no larger than one vesicle."""
    eta_no_unit_se: float = math.nan
    truncation_error: float = math.nan
    """The exact solver's estimate of its relative error."""
    runs: int = 0
    censored: int = 0
    events: int = 0
    seed: int | None = None
    max_events: int | None = None
    note: str = ""
    seconds: float = math.nan
    distributions: "dict[str, Distribution] | None" = field(default=None, repr=False)
    """The distributions of "n_mat", "t_mat" and "n_ves", or of as many of them as the method gives."""
    samples: "dict[str, np.ndarray] | None" = field(default=None, repr=False)
    """The values of each single run, if they were asked for."""
    log10_tau_se: float = 0.0
    stays: Stays | None = field(default=None, repr=False)
    """Only `cargo` asks for these."""
    tau_typical: float = math.nan
    """The mean life of all but the rare compartments that weigh on τ. It is given only where written laws make such."""
    comparison: "Comparison | None" = field(default=None, repr=False)
    """How the model differs from a pinned one.

    A new field must come last, like this one, because a pickle stores the values in order and without names.
    """

    @property
    def is_bound(self) -> bool:
        """Whether τ and ⟨N_ves⟩ are only lower bounds."""
        is_rough_bound = self.status == "unfinished" and math.isnan(self.tau_se) and not math.isnan(self.tau)
        return self.status in ("censored", "doubtful") or is_rough_bound

    @property
    def is_answered(self) -> bool:
        return self.status not in ("failed", "unfinished")

    @property
    def stable_states(self) -> int:
        """How many stable steady states the model has. Two or more mean that it is bistable."""
        return count_stable_states(self.model)

    def row(self) -> dict[str, Any]:
        """Every parameter, then every answer: one row of a table."""
        parameters = self.model.to_dict()
        answers = {name: getattr(self, name) for name in COLUMNS}
        # A constant may have had its name before one of our columns did, and keeps it.
        return parameters | {"format_version": FORMAT_VERSION} | answers | dict(self.model.constants)


STATUSES = ("ok", "censored", "doubtful", "failed", "unfinished")

_FIELD_NAMES = tuple(result_field.name for result_field in fields(Result))

ANSWERS = tuple(
    name for name in _FIELD_NAMES if name not in ("model", "seconds", "distributions", "samples", "stays", "comparison")
)
"""The fields of a Result that are columns of a table."""
COLUMNS = (*ANSWERS, "stable_states")
ADDED_IN_FORMAT_4 = ("tau_typical", "stable_states")
"""A label or a constant may have one of these names, and then takes the place of our column."""

TIMES = ("tau", "tau_se", "tau_typical", "t_mat_sd")
"""The answers that are in the model's unit of time."""

UNKNOWN_ERRORS: dict[str, Any] = {name: math.nan for name in ANSWERS if name.endswith("_se")}
"""NaN for every standard error, as a failed or censored Result has."""

# Above this steady size, a homotypic model can have rare long-lived runs that dominate its means.
_LARGE_HOMOTYPIC_SIZE = 500


def failure(model: Model, method: str, reason: str) -> Result:
    return Result(model=model, method=method, status="failed", note=reason, **UNKNOWN_ERRORS)


def as_unfinished(rough: Result) -> Result:
    """A result on the way, marked so that nobody takes it for the final one."""
    known = {"ok": "these are rough estimates", "censored": "these are lower bounds", "doubtful": "τ is a lower bound"}
    return replace(
        rough, status="unfinished", note=f"the work was stopped, and {known.get(rough.status, 'nothing is known yet')}"
    )


def is_sampled(result: Result) -> bool:
    return result.method in ("ssa", "splitting")


def _is_doubtful_old_simulation(result: Result) -> bool:
    """Whether 0.1.0 simulated this result and may have missed long-lived runs that are too rare to sample.

    That release did not check for them. They occur where the influx grows with size, and in large homotypic models. A
    result that carries a note is doubted too.
    """
    if (result.version, result.method, result.status) != ("0.1.0", "ssa", "ok"):
        return False
    model = result.model
    is_large_homotypic = model.fusion == "homotypic" and (model.size or 0) > _LARGE_HOMOTYPIC_SIZE
    return model.beta > 0 or is_large_homotypic or bool(result.note)


def warn_of_old_simulations(results: Iterable[Result], source: str) -> None:
    doubtful = [result for result in results if _is_doubtful_old_simulation(result)]
    if doubtful:
        logging.getLogger("vesmat").warning(
            "%s has results that 0.1.0 simulated (%d), whose η and τ may be far too low. To check them, feed their CSV "
            "to `vesmat run --batch`: a doubtful row comes back censored.",
            source,
            len(doubtful),
        )


def from_format_1(answers: dict[str, Any]) -> dict[str, Any]:
    """The answers with `log10_tau_se`, which format 1 lacked, computed from the error of τ if it is missing."""
    tau = answers.get("tau", math.nan)
    tau_se = answers.get("tau_se", 0.0)
    log10_tau_se = tau_se / tau / math.log(10) if tau_se else tau_se
    return {"log10_tau_se": log10_tau_se} | answers


def _unpickle(result: Result, state: list[Any]) -> None:
    """Restore a Result from its pickled values, of which an older pickle has fewer."""
    stored = dict(zip(_FIELD_NAMES, state, strict=False))
    for name, value in ({"stays": None, "tau_typical": math.nan, "comparison": None} | from_format_1(stored)).items():
        object.__setattr__(result, name, value)


# This is set from outside the class because, in early releases of Python 3.11, a frozen dataclass with slots overwrites
# a `__setstate__` in its body.
Result.__setstate__ = _unpickle  # type: ignore[attr-defined]
