"""How long cargo stays in a compartment, as a pulse-chase experiment measures it.

Each vesicle that fuses, the first included, brings one unit of each kind of cargo. *Small* cargo, such as VSVG, rides
on one site, and leaves when that site buds or with the compartment. *Large* cargo, such as procollagen, cannot bud, and
leaves only with the compartment. A *stay* is the time from a unit's arrival until it leaves.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from vesmat.errors import InputError
from vesmat.io.records import Record, with_model
from vesmat.model import Model
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import (
    IN_COMPARTMENTS,
    IN_VESICLES,
    TIME,
    Chart,
    Colour,
    Dots,
    Layer,
    Line,
    Page,
    Scale,
    fitted,
)
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import Amount, model_line, with_time_unit
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.choice import evaluate_watched, events_in_a_life
from vesmat.solvers.effort import Effort, Purpose, effort_for
from vesmat.solvers.options import Solving, model_or_default, parse_options
from vesmat.solvers.result import (
    MAIN_QUANTITIES,
    Result,
    Stays,
    brief_answers,
    method_line,
    quantities,
    result_body,
    share_in_words,
    warning_of,
)
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Outputs, Progress, Settings

if TYPE_CHECKING:
    import numpy as np

STAYS = tuple(f"stay_{kind}{ending}" for kind in ("small", "large", "ratio") for ending in ("", "_se"))

# Simulated curves stand in for exact ones only if a few dozen lives fit in their budget of events.
_MOST_EVENTS_IN_A_LIFE = 1e5
# Each curve gets this many evenly spaced times, and as many spaced by ratio.
_TIMES_PER_CURVE = 80
# Each kind has the colour of its way out.
CARGO_COLOURS: dict[str, Colour] = {"small": IN_VESICLES, "large": IN_COMPARTMENTS}
# The time axis ends once every curve has fallen to this share.
_LAST_SHARE = 0.02
# If the stays differ by more than this factor, a linear time axis would hide the quicker curve.
_LOG_TIME_FROM = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Cargo(Answer):
    """The mean stays of both kinds of cargo.

    If `status` is "censored", they are lower bounds and the ratio is unknown. If it is "doubtful", all are unknown.
    """

    kind = "cargo"
    takes_pinned = True
    subject = "The stays"
    times = (*Answer.times, "stay_small", "stay_large")

    model: Model
    method: str
    status: str
    stay_small: float
    stay_small_se: float
    stay_large: float
    stay_large_se: float
    stay_ratio: float
    """The stay of large cargo over that of small cargo."""
    stay_ratio_se: float
    note: str
    result: Result
    """η and τ, from the same solution or the same runs."""
    pulse_chase: "dict[str, np.ndarray] | None" = field(default=None, repr=False)
    """Times "t" after arrival, and the shares of "small" and of "large" cargo that are left.

    Not every method has it.
    """

    @classmethod
    def beside(cls, result: Result, **fields: Any) -> "Cargo":
        """The stays that go with a result. What `fields` leave out is unknown."""
        unknown: dict[str, Any] = dict.fromkeys(STAYS, math.nan) | {"note": ""}
        return cls(model=result.model, method=result.method, status=result.status, result=result, **unknown | fields)

    @property
    def amounts(self) -> tuple[Amount, Amount, Amount]:
        """The stays of small and of large cargo, and their ratio."""
        is_bound = self.result.is_bound if self.status == "unfinished" else self.status != "ok"
        small = Amount(self.stay_small, self.stay_small_se, is_bound)
        large = Amount(self.stay_large, self.stay_large_se, is_bound)
        return small, large, Amount(self.stay_ratio, self.stay_ratio_se)

    def _own_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*STAYS, "note")}

    def body(self) -> dict[str, Any]:
        return result_body(self.result) | self._own_fields() | {"pulse_chase": self.pulse_chase}

    def rows(self) -> list[dict[str, Any]]:
        return [self.model.to_dict() | brief_answers(self.result) | self._own_fields()]

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        return with_model(next(rows))

    def points(self) -> list[Result]:
        return [self.result]

    def method_sentences(self) -> list[str]:
        return ["The stays of cargo are means over all units that arrived."]

    def describe(self, most_rows: int) -> Report:
        small, large, ratio = self.amounts
        rows = [
            ("small cargo", with_time_unit(_with_relation(small), self.model), "mean stay, if it can bud, as VSVG can"),
            (
                "large cargo",
                with_time_unit(_with_relation(large), self.model),
                "mean stay, if it cannot, like procollagen",
            ),
            ("large/small", _with_relation(ratio), "the ratio of the stays"),
        ]
        for columns in quantities(self.result, MAIN_QUANTITIES):
            rows += columns.rows  # type: ignore[arg-type]
        return Report(
            headline=f"{share_in_words(self.result)} {ratio_in_words(self)}".strip(),
            numbers=[Columns(rows)],
            warnings=[warning_of(self.status, self.note, "the stays")],
            method=[model_line(self.model), method_line(self.result)],
        )

    def is_worth_drawing(self) -> bool:
        return bool(self.pulse_chase)

    def draw(self, drawing: Drawing) -> Page:
        return Page([_cargo_chart(self, drawing.pinned)])


def ratio_in_words(cargo: Cargo) -> str:
    *_, ratio = cargo.amounts
    return "" if math.isnan(ratio.value) else f"Large cargo stays {ratio.in_words(3)} times as long as small."


def _with_relation(amount: Amount) -> str:
    if math.isnan(amount.value):
        return "unknown"
    text = amount.in_words(6)
    return text if text.startswith(("≥", ">")) else f"= {text}"


class _Shown(NamedTuple):
    cargo: Cargo
    is_pinned: bool


def _stays_chart(shown: list[_Shown]) -> Chart:
    """The mean stays alone, for a method that gives no curves."""
    dots = [
        Dots(
            [0, 1],
            [cargo.stay_small, cargo.stay_large],
            "pinned" if is_pinned else "this model",
            "pink" if is_pinned else "blue",
            "dot" if cargo.status == "ok" else "at least",
            [cargo.stay_small_se, cargo.stay_large_se],
        )
        for cargo, is_pinned in shown
    ]
    y = fitted("mean stay", *(layer.y for layer in dots), log=True)
    return Chart(Scale("cargo", -0.5, 1.5, names=tuple(CARGO_COLOURS)), y, [*dots])


def _cargo_chart(cargo: Cargo, pinned: Cargo | None = None) -> Chart:
    """The pulse-chase curves of both kinds of cargo. A pinned model's are pink.

    Its large cargo is dashed, since a change of budding alone puts that curve on top of the other model's.
    """
    shown = [_Shown(cargo, is_pinned=False)]
    if pinned:
        shown.append(_Shown(pinned, is_pinned=True))
    layers: list[Layer] = []
    ends = []
    for each, is_pinned in shown:
        if each.pulse_chase is None:
            return _stays_chart(shown)
        t = each.pulse_chase["t"]
        for kind, colour in CARGO_COLOURS.items():
            left = each.pulse_chase[kind]
            if is_pinned:
                layers.append(Line(t, left, f"pinned {kind}", "pink", dashed=kind == "large", brief="pinned"))
            else:
                layers.append(Line(t, left, f"{kind} cargo", colour, brief=kind))
            ends.append(float(t[left >= _LAST_SHARE][-1]))
    stays = [stay for each, _ in shown for stay in (each.stay_small, each.stay_large)]
    is_logarithmic = max(stays) > _LOG_TIME_FROM * min(stays)
    x = Scale(
        "time since arrival", min(stays) / 30 if is_logarithmic else 0.0, max(ends), log=is_logarithmic, unit=TIME
    )
    return Chart(x, Scale("share left", 0.0, 1.0), layers)


def _curves(result: Result, effort: Effort, control: Control) -> "tuple[list[tuple[np.ndarray, np.ndarray]], str]":
    """The two curves in units of 1/km if they can be had, and a note on them."""
    model = result.model
    if result.status != "ok":
        return [], ""
    if result.method == "splitting":
        return [], "splitting gives no pulse-chase curves"
    runs, events, note = result.runs, float(result.events), "the curves are from the first {:,} runs"
    if result.method == "exact":
        from vesmat.solvers.exact import solver

        if curves := solver.pulse_chase(model, control, effort.budget):
            return curves, ""
        if solver.hazards_of(model, control) or events_in_a_life(result) > _MOST_EVENTS_IN_A_LIFE:
            return [], "the compartments that hold the cargo are too large to give pulse-chase curves"
        runs, events = effort.usual_runs, effort.usual_runs * events_in_a_life(result)
        note = f"the stays are exact, but the curves are from {{:,}} simulated runs, with seed {effort.seed}"
    from vesmat.solvers.simulation.cargo import pulse_chase

    curves, used = pulse_chase(model, effort.seed or 0, runs, events, control)
    if not curves:
        return [], "its runs are too long to give pulse-chase curves"
    return curves, note.format(used) if used != result.runs else ""


def _on_common_times(curves: "list[tuple[np.ndarray, np.ndarray]]", km: float) -> "dict[str, np.ndarray]":
    import numpy as np

    ends = [times[-1] for times, _ in curves]
    grids = [np.linspace(0, end, _TIMES_PER_CURVE) for end in ends]
    grids += [np.geomspace(end / 1000, end, _TIMES_PER_CURVE) for end in ends]
    t = np.unique(np.concatenate(grids))
    small, large = (np.exp(np.interp(t, times, np.log(left), right=-np.inf)) for times, left in curves)
    return {"t": t / km, "small": small, "large": large}


def _cargo_of(result: Result, curves_note: str = "") -> Cargo:
    stays = result.stays or Stays()
    return Cargo.beside(
        result,
        stay_small=stays.small,
        stay_small_se=stays.small_se,
        stay_large=stays.large,
        stay_large_se=stays.large_se,
        stay_ratio=math.nan if result.is_bound else stays.large / stays.small,
        stay_ratio_se=stays.ratio_se,
        note="; ".join(note for note in (result.note, curves_note) if note),
    )


def stays_of(
    model: Model, settings: Settings, control: Control, with_curves: bool = True, progress: Progress | None = None
) -> Cargo:
    if settings.method == "closed-form":
        raise InputError("method = closed-form is not allowed, since the stays of cargo have none: use exact or auto.")
    effort = effort_for(settings.seeded(), Purpose.CARGO)
    result = evaluate_watched(model, effort, control, Outputs(progress=progress), _cargo_of)
    control.watch.known = lambda: _cargo_of(result, "the work was stopped before the pulse-chase curves")
    curves, curves_note = _curves(result, effort, control) if with_curves else ([], "")
    return replace(_cargo_of(result, curves_note), pulse_chase=_on_common_times(curves, model.km) if curves else None)


def cargo(model: Model | None = None, *, curves: bool = True, **options: Unpack[Solving]) -> Cargo:
    """The mean stays of small cargo, which can bud, and of large cargo, which cannot, with pulse-chase `curves`."""
    settings, control, progress = parse_options(options, Solving)
    return stays_of(model_or_default(model), settings, control, curves, progress)
