"""What every method returns for one model."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from vesmat.model import Model
from vesmat.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import numpy as np

    from vesmat.distribution import Distribution


@dataclass(frozen=True, eq=False, kw_only=True, slots=True)
class Result:
    """The answers for one model. NaN marks what is unknown, and inf what is beyond a float.

    `status` is "ok", "censored" or "failed"; `note` says why where that helps. A censored result has lower bounds on η,
    τ and ⟨N_ves⟩, and nothing else. Fields that end in `_se` are standard errors, which are zero for methods that do
    not sample.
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
    """Of "n_mat", "t_mat" and "n_ves", as far as the method gives them."""
    samples: "dict[str, np.ndarray] | None" = field(default=None, repr=False)
    """One value a run, if they were asked for."""
    log10_tau_se: float = 0.0
    """Last, since a pickle lists the fields in order."""

    def row(self) -> dict[str, Any]:
        """Every parameter, then every answer: one row of a table."""
        return self.model.to_dict() | {"format_version": FORMAT_VERSION} | {n: getattr(self, n) for n in ANSWERS}


ANSWERS = tuple(f.name for f in fields(Result) if f.name not in ("model", "seconds", "distributions", "samples"))


UNKNOWN_ERRORS: dict[str, Any] = {name: math.nan for name in ANSWERS if name.endswith("_se")}


def failure(model: Model, method: str, reason: str) -> Result:
    return Result(model=model, method=method, status="failed", note=reason, **UNKNOWN_ERRORS)


def is_sampled(result: Result) -> bool:
    return result.method in ("ssa", "splitting")


def warn_of_old_simulations(results: Iterable[Result], source: str) -> None:
    """0.1.0 did not check for survivors too rare to sample. They need a growing influx, or a large homotypic model."""
    doubtful = sum(
        (result.version, result.method, result.status) == ("0.1.0", "ssa", "ok")
        and bool(
            result.model.beta or result.note or (result.model.fusion == "homotypic" and (result.model.size or 0) > 500)
        )
        for result in results
    )
    if doubtful:
        logging.getLogger("vesmat").warning(
            "%s has results that 0.1.0 simulated (%d), whose η and τ may be far too low. To check them, feed their CSV "
            "to `vesmat run --batch`: a doubtful row comes back censored.",
            *(source, doubtful),
        )


def from_format_1(answers: dict[str, Any]) -> dict[str, Any]:
    """The answers with what format 1 lacked."""
    tau, error = answers.get("tau", math.nan), answers.get("tau_se", 0.0)
    return {"log10_tau_se": error and error / tau / math.log(10)} | answers


def _unpickle(result: Result, state: list[Any]) -> None:
    for name, value in from_format_1(dict(zip((f.name for f in fields(Result)), state, strict=False))).items():
        object.__setattr__(result, name, value)


Result.__setstate__ = _unpickle  # type: ignore[attr-defined]
