"""What every method returns for one model, and its words, which the other answers about one model share."""

import math
import time
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from vesmat.io.records import Record, Typed
from vesmat.model import Model, count_stable_states, held_pair
from vesmat.reporting.answer import Answer
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import (
    EXCHANGE,
    MATURATION,
    METHODS,
    SAMPLED,
    UNDECIDED,
    Amount,
    at_least,
    counted,
    model_line,
    number,
    power_of_ten,
    rounded_down,
    with_error,
    with_time_unit,
)
from vesmat.reporting.report import Columns, Report
from vesmat.solvers import closed_form
from vesmat.solvers.closed_form import has_closed_form
from vesmat.version import FORMAT_VERSION, VERSIONS, __version__

if TYPE_CHECKING:
    import numpy as np

    from vesmat.reporting.charts import Page
    from vesmat.solvers.distribution import Distribution

BOUNDED = ("eta", "tau", "log10_tau", "n_ves")
"""The answers for which a censored result has a lower bound. It has no others."""

# Above this relative error the uncertainty of τ is far from symmetric, so it is given for log₁₀ τ.
_LARGE_RELATIVE_ERROR = 0.5
# An η that is this near 1, even three standard errors down, is 1 to six decimals.
_INVISIBLE_GAP_TO_ONE = 5e-7
# A lower bound on η is capped, so that it never reads "≥ 1".
_GREATEST_ETA_BOUND = 1 - 1e-9
# Each quantity has a symbol and a meaning.
MAIN_QUANTITIES = {
    "eta": ("η", "share of the membrane that leaves in vesicles"),
    "tau": ("τ", "mean time to full maturation"),
    "tau_typical": ("typical τ", "the same without the rare compartments"),
}
_SIZES = {
    "n_ves": ("⟨N_ves⟩", "vesicles budded in a lifetime"),
    "n_mat": ("⟨N_mat⟩", "size at maturation, in vesicles"),
}
_DETAILS = {
    "t_mat_sd": ("sd(t_mat)", "spread of the lifetime"),
    "eta_no_direct": ("η", "without runs that matured before any fusion"),
    "eta_no_unit": ("η", "without runs that ended at unit size"),
}
# The table of another answer has only these of its result.
_BRIEF_ANSWERS = (
    "version", "method", "status", "eta", "eta_se", "tau", "tau_se", "log10_tau", "log10_tau_se", "runs", "seed", "note"
)  # fmt: skip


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

    kind: ClassVar[str] = "run"
    takes_pinned: ClassVar[bool] = True
    subject: ClassVar[str] = "The distributions"
    ACCURACY: ClassVar[dict[str, str]] = {
        "truncation_error": "an estimated relative error of {}",
        "runs": "{} runs",
        "eta_se": "a standard error on η of {}",
    }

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

    @property
    def is_bound(self) -> bool:
        """Whether τ and ⟨N_ves⟩ are only lower bounds."""
        is_rough_bound = self.status == "unfinished" and math.isnan(self.tau_se) and not math.isnan(self.tau)
        return self.status in ("censored", "doubtful") or is_rough_bound

    @property
    def is_answered(self) -> bool:
        return self.status not in ("failed", "unfinished")

    @property
    def verdict(self) -> str:
        """The way in which most membrane leaves. It is undecided if η is within two standard errors of one half."""
        if self.is_bound:
            return EXCHANGE if sure_value(self, "eta") > 0.5 else UNDECIDED
        if self.eta - 2 * self.eta_se > 0.5:
            return EXCHANGE
        if self.eta + 2 * self.eta_se <= 0.5:
            return MATURATION
        return UNDECIDED

    @property
    def stable_states(self) -> int:
        """How many stable steady states the model has. Two or more mean that it is bistable."""
        return count_stable_states(self.model)

    def row(self) -> dict[str, Any]:
        """Every parameter, then every answer: one row of a table."""
        parameters = self.model.to_dict()
        answers = {name: getattr(self, name) for name in COLUMNS} | {"held": " ".join(held_pair(self.model))}
        # A constant may have had its name before one of our columns did, and keeps it.
        return parameters | {"format_version": FORMAT_VERSION} | answers | dict(self.model.constants)

    def amount(self, name: str) -> Amount:
        """One answer, with its error and whether it is only a bound."""
        return Amount(sure_value(self, name), getattr(self, f"{name}_se", 0.0), self.is_bound and name in BOUNDED)

    def rows(self) -> list[dict[str, Any]]:
        return [self.row()]

    def body(self) -> dict[str, Any]:
        return result_body(self) | {"distributions": self.distributions}

    @classmethod
    def from_record(cls, record: Record, typed: Typed) -> "Result":
        if not record.keys() >= _ALWAYS_STORED:
            raise KeyError(min(_ALWAYS_STORED - record.keys()))
        if record["status"] not in STATUSES:
            raise ValueError(f"the status {record['status']!r}")
        restored: dict[str, Any] = dict.fromkeys(_overflowed(record), math.inf)
        if record.get("distributions"):
            from vesmat.io.structuring import structure
            from vesmat.solvers.distribution import Distribution

            restored["distributions"] = structure(record["distributions"], dict[str, Distribution])
        return typed({**record, **restored} if restored else record)

    def describe(self, most_rows: int) -> Report:
        lacks_them = self.method == "closed-form" and not self.distributions
        hint = ". For distributions add --method exact or --runs 10000." if lacks_them else ""
        return Report(
            headline=share_in_words(self),
            numbers=quantities(self, MAIN_QUANTITIES | _SIZES),
            warnings=[warning_of(self.status, self.note)],
            method=[model_line(self.model), method_line(self) + hint],
            details=quantities(self, _DETAILS, digits=4),
        )

    def _has_eta_curve(self) -> bool:
        model = self.model
        return bool(has_closed_form(model) and model.size and model.ratio and self.status == "ok")

    def is_worth_drawing(self) -> bool:
        return bool(self.distributions) or self._has_eta_curve()

    def draw(self, drawing: Drawing) -> "Page":
        """Its histograms and the scatter of any samples, or failing those the curve of η, or else η alone."""
        from vesmat.reporting.charts import Page
        from vesmat.reporting.maps import rows_chart
        from vesmat.solvers.charts import QUANTITIES, Shown, eta_curve_chart, histogram, scatter_of_first

        pinned = drawing.pinned
        own = Shown(self, "simulated" if self.runs else "exact", "blue", bars=True)
        shown = [own, Shown(pinned, "pinned", "pink"), Shown(drawing.exact, "exact", "orange")]
        charts = [chart for name in QUANTITIES if (chart := histogram(name, shown, drawing.bins, drawing.scaling))]
        if charts and (self.distributions or drawing.exact):
            return Page([*charts, scatter_of_first(self.samples, self.model)], 2) if self.samples else Page(charts)
        if self._has_eta_curve() and (not pinned or pinned._has_eta_curve()):
            return Page([eta_curve_chart(self.model, pinned.model if pinned else None)])
        if pinned:
            return Page([rows_chart([pinned.amount("eta"), self.amount("eta")], {"": ["pinned", "this model"]})])
        return Page([rows_chart([self.amount("eta")], {})])


STATUSES = ("ok", "censored", "doubtful", "failed", "unfinished")

_FIELD_NAMES = tuple(result_field.name for result_field in fields(Result))

ANSWERS = tuple(name for name in _FIELD_NAMES if name not in ("model", "seconds", "distributions", "samples", "stays"))
"""The fields of a Result that are columns of a table."""
COLUMNS = (*ANSWERS, "stable_states")
UNRESERVED_COLUMNS = ("tau_typical", "stable_states")
"""A label or a constant may have one of these names, and then takes the place of our column."""
_EMPTY = (None, "", "NA")  # R writes the last.
_ALWAYS_STORED = frozenset(ANSWERS) - {*UNRESERVED_COLUMNS}

TIMES = ("tau", "tau_se", "tau_typical", "t_mat_sd")
"""The answers that are in the model's unit of time."""

UNKNOWN_ERRORS: dict[str, Any] = {name: math.nan for name in ANSWERS if name.endswith("_se")}
"""NaN for every standard error, as a failed or censored Result has."""


def _overflowed(record: Record) -> list[str]:
    """The answers that such a result always has, and that a file leaves empty since they were too large for a float."""
    if record["status"] in ("failed", "unfinished") or record["method"] == "auto":
        return []
    known = ["tau", "n_ves"]
    if record["status"] == "ok":
        known += ["n_mat", "tau_se", "n_ves_se"] if record["method"] == "splitting" else ["n_mat"]
    empty = [name for name in known if record[name] in _EMPTY]
    # The CSV file of another answer has only τ of these, and so has whatever it is converted to.
    return [] if "n_ves" in empty and record["n_mat"] in _EMPTY and "tau" not in empty else empty


def failure(model: Model, method: str, reason: str) -> Result:
    return Result(model=model, method=method, status="failed", note=reason, **UNKNOWN_ERRORS)


def from_closed_form(model: Model) -> Result:
    started = time.perf_counter()
    answers: dict[str, Any] = closed_form.answers(model)
    return Result(model=model, method="closed-form", **answers, seconds=time.perf_counter() - started)


def as_unfinished(rough: Result) -> Result:
    """A result on the way, marked so that nobody takes it for the final one."""
    known = {"ok": "these are rough estimates", "censored": "these are lower bounds", "doubtful": "τ is a lower bound"}
    return replace(
        rough, status="unfinished", note=f"the work was stopped, and {known.get(rough.status, 'nothing is known yet')}"
    )


def on_clock_of(result: Result, km: float) -> Result | None:
    """The means for the same steady state at another k_m, where all only goes faster or slower.

    There are none if the result has a note that may quote a time or a rate.
    """
    factor = result.model.km / km
    if factor == 1:
        return result
    if result.note and result.status != "censored":
        return None
    times = {name: getattr(result, name) * factor for name in TIMES}
    return replace(result, model=result.model.replace(km=km), log10_tau=result.log10_tau + math.log10(factor), **times)


def with_note(result: Result, note: str) -> Result:
    """The result with one more note, if that is not empty."""
    return replace(result, note="; ".join(filter(None, (result.note, note))))


def is_sampled(result: Result) -> bool:
    return result.method in SAMPLED


def model_and_answers(result: Result) -> dict[str, Any]:
    return {"model": result.model, "held": held_pair(result.model)} | {name: getattr(result, name) for name in COLUMNS}


def result_body(result: Result) -> dict[str, Any]:
    """What the JSON of any answer about one model opens with."""
    return {"verdict": result.verdict} | model_and_answers(result) | {"seconds": result.seconds}


def brief_answers(result: Result) -> dict[str, Any]:
    """The columns that the CSV of another answer has for its result."""
    answers = {name: getattr(result, name) for name in _BRIEF_ANSWERS}
    return VERSIONS | answers | {"verdict": result.verdict, "held": " ".join(held_pair(result.model))}


def sure_value(result: Result, name: str) -> float:
    """The value of an answer; for a result that has only bounds, its lower bound, or NaN if it has none."""
    value = getattr(result, name)
    if not result.is_bound or name in ("tau_typical", "stable_states"):
        return value
    if name not in BOUNDED:
        return math.nan
    error = getattr(result, f"{name}_se", math.nan)
    if math.isnan(error) or name == "log10_tau":
        return value
    # Only a bound stored in format 1 has a standard error. That error had not yet been taken off the bound.
    return max(value - 3 * error, 0.0)


def stated(result: Result, name: str, digits: int = 6, error_digits: int = 2) -> str:
    """One answer with its relation and any unit: "= 0.9585", "= 0.9581 ± 0.0004", "≥ 0.999" or "= 3.2 min"."""
    text = _stated_number(result, name, digits, error_digits)
    is_time = name in TIMES and not math.isnan(sure_value(result, name))
    return with_time_unit(text, result.model) if is_time else text


def _stated_number(result: Result, name: str, digits: int, error_digits: int) -> str:
    value = sure_value(result, name)
    error = getattr(result, f"{name}_se", 0.0)
    if math.isnan(value):
        return "= –"
    if result.is_bound and name in BOUNDED:
        if name == "eta":
            return f"≥ {rounded_down(min(value, _GREATEST_ETA_BOUND), 4)}"
        return at_least(value)
    if name == "tau":
        if error and (math.isinf(value) or error > _LARGE_RELATIVE_ERROR * value):
            return f"= 10^({with_error(result.log10_tau, result.log10_tau_se)})"
        if math.isinf(value):
            return f"= {power_of_ten(result.log10_tau, min(digits, 4))}"
    if math.isinf(value):
        return "> 1e308"
    if name == "eta" and error and 1 - value + 3 * error < _INVISIBLE_GAP_TO_ONE:
        decimals = min(digits, 6)
        return f"= {1:.{decimals}f}"
    return f"= {with_error(value, error, digits, error_digits)}"


def share_in_words(result: Result) -> str:
    """A sentence that says which mechanism dominates, and what share of the membrane it carries."""
    verdict = result.verdict
    if verdict == UNDECIDED:
        return "It is undecided which mechanism dominates."
    if verdict == EXCHANGE:
        percent = 100 * sure_value(result, "eta")
        route = "in vesicles"
    else:
        percent = 100 * (1 - result.eta)
        route = "as whole matured compartments"
    if percent > 99:
        amount = "over 99"
    elif result.is_bound:
        amount = f"at least {math.floor(percent)}"
    else:
        amount = f"{percent:.0f}"
    return f"{verdict.capitalize()} dominates: {amount} % of the membrane leaves {route}."


def method_and_precision(result: Result) -> list[str]:
    """The method's name, and then what says how precise it was, if anything does."""
    if result.method == "ssa":
        return ["simulation", counted(result.runs, "run")]
    if result.method == "splitting":
        return ["splitting", counted(result.runs, "walker")]
    if result.method == "exact" and not math.isnan(result.truncation_error):
        return ["exact solver", f"estimated error {number(result.truncation_error, 1)}"]
    return [METHODS.get(result.method, result.method)]


def method_in_words(result: Result) -> str:
    return ", ".join(method_and_precision(result))


def quantities(result: Result, table: dict[str, tuple[str, str]], digits: int = 6) -> list[Columns]:
    """The rows of those quantities that the result has, if it has any."""
    known = [name for name in table if not math.isnan(sure_value(result, name))]
    rows = [(table[name][0], stated(result, name, digits), table[name][1]) for name in known]
    return [Columns(rows)] if rows else []


def warning_of(status: str, note: str, subject: str = "η and τ") -> str:
    openings = {
        "censored": f"Censored, so {subject} are only lower bounds",
        "doubtful": f"Doubtful, so {subject} could be far off, and only what is sure is given",
        "unfinished": "Unfinished",
    }
    return f"{openings.get(status, 'Note')}: {note}." if note else ""


def method_line(result: Result) -> str:
    if not result.is_answered and math.isnan(result.tau):
        return ""
    text = f"Method: {method_in_words(result)}"
    if result.runs:
        text += f", {result.events:,} events" * bool(result.events) + f", seed {result.seed}"
    if result.seconds > 0.001:
        text += f", {number(result.seconds, 2)} s"
    return text
