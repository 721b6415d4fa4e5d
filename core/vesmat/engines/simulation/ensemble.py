"""An ensemble of runs, in rounds that threads share. The result is the same for any number of threads."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import computing_clock
from vesmat.engines.simulation import many_steps, one_step
from vesmat.engines.simulation.course import Course
from vesmat.engines.simulation.effort import BRISK, THOROUGH, bound_is_clear, caps, next_round
from vesmat.engines.simulation.generator import stream_key
from vesmat.engines.simulation.lanes import LANES
from vesmat.engines.simulation.tally import Tally, accumulate
from vesmat.model import Model, laws_of
from vesmat.result import Result
from vesmat.settings import Settings, Wishes

_LEAST_TRAP = 8
_PROBE_EVENTS = 3_000_000
_TRAP_NOTE = (
    "every run matured before it settled, but one that settled would live far longer: "
    "runs too rare to sample may raise the true η and τ"
)


def in_pieces(count: int, work: Callable[[slice, Control], None], control: Control) -> None:
    """Share `count` runs among the threads. Pieces shrink so that all end together, but not until lanes stand idle."""
    workers, pieces, start = control.workers, [], 0
    least = count if workers == 1 else min(-(-count // workers), 4 * LANES)
    while start < count:
        pieces.append(slice(start, start := start + max(least, (count - start) // (2 * workers))))
    control.each(work, pieces)


def _engine(model: Model) -> Any:
    return one_step if model.steps == 1 else many_steps


def simulate_runs(
    model: Model, seed: int, runs: range, cap: int, control: Control, start: tuple[int, int] | None = None
) -> np.ndarray:
    """How the given runs ended: a row of t (in units of 1/km), a, b, vesicles and events for each."""
    key, laws, ends = stream_key(model, seed), laws_of(model), np.empty((len(runs), 5))
    a, b = start or (model.nv, 0)
    course = Course(float(a), float(b), float(model.steps), float(cap))
    engine = _engine(model)

    def work(piece: slice, inner: Control) -> None:
        engine.finish_runs(ends[piece], runs[piece.start], key, laws, course, inner)

    in_pieces(len(runs), work, control)
    return ends


def _hides_a_trap(model: Model, seed: int, tally: Tally, control: Control) -> bool:
    """Whether a run that reached the steady state would outlast the ensemble, which then cannot show its weight."""
    if not (model.size and model.ratio and model.size / (1 + model.ratio) > _LEAST_TRAP and model.size < 1e9):
        return False
    immature = model.nv * model.size / (1 + model.ratio)
    typical = tally.events // tally.runs
    cap = min(max(tally.events, 100 * typical), max(_PROBE_EVENTS, 10 * typical))
    ends = simulate_runs(model, seed, range(2), cap, control, (round(immature), round(immature * model.ratio)))
    return bool((ends[:, 1] > 0).all())


def _samples(model: Model, kept: list[np.ndarray]) -> dict[str, np.ndarray]:
    t, a, b, vesicles, events = np.concatenate(kept).T
    return {
        "run": np.arange(len(t)),
        "t_mat": t / model.km,
        "n_mat": (a + b) / model.nv,
        "n_ves": vesicles.astype(np.int64),
        "events": events.astype(np.int64),
        "censored": (a > 0).astype(np.int64),
    }


def _note(tally: Tally, settings: Settings, cap: int) -> str:
    if not tally.censored:
        return ""
    skipped = (settings.runs or 0) - tally.runs
    early = f", so the other {skipped:,} were not started" if skipped > 0 else ""
    return f"{tally.censored:,} of {tally.runs:,} runs had not matured within {cap:,} events{early}"


def simulate(model: Model, settings: Settings, control: Control, wishes: Wishes) -> Result:
    """Simulate to full maturation."""
    seed, effort = settings.seeded().seed or 0, BRISK if wishes.brisk else THOROUGH
    for needed in (_engine(model).advance, accumulate):
        needed.load(control)
    started = computing_clock()

    def result(tally: Tally, kept: list[np.ndarray], cap: int) -> Result:
        return Result(
            model=model,
            method="ssa",
            status="censored" if tally.censored else "ok",
            seed=seed,
            max_events=cap,
            note=_note(tally, settings, cap),
            distributions=tally.distributions() if wishes.distributions else None,
            samples=_samples(model, kept) if kept else None,
            seconds=computing_clock() - started,
            **tally.answers(),
        )

    ladder = caps(model, settings, effort)
    for cap in ladder:
        tally = Tally(model)
        kept: list[np.ndarray] = []
        plan = partial(next_round, tally, settings, effort, cap == ladder[-1])
        count, _ = plan()
        while count:
            ends = simulate_runs(model, seed, range(tally.runs, tally.runs + count), cap, control)
            if tally.runs < wishes.samples:
                kept.append(ends[: wishes.samples - tally.runs])
            tally.add(ends, control)
            count, expected = plan()
            if wishes.progress:
                wishes.progress(tally.runs, expected)
            if wishes.partial and count:
                wishes.partial(result(tally, kept, cap))
        if not tally.censored or bound_is_clear(tally, settings):
            break
    trapped = not tally.censored and _hides_a_trap(model, seed, tally, control)
    return replace(result(tally, kept, cap), note=_TRAP_NOTE) if trapped else result(tally, kept, cap)
