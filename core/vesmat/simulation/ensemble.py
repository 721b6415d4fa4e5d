"""An ensemble of runs, in rounds that threads share. The result is the same for any number of threads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from vesmat.control import Control
from vesmat.jit import computing_clock
from vesmat.model import Model, laws_of
from vesmat.result import Result
from vesmat.settings import Settings
from vesmat.simulation import lanes, scalar
from vesmat.simulation.effort import THOROUGH, Effort, bound_is_clear, caps, next_round
from vesmat.simulation.generator import stream_key
from vesmat.simulation.tally import Tally, accumulate

_PIECES_PER_THREAD = 8


@dataclass(frozen=True)
class Wishes:
    """What the caller wants besides the means."""

    distributions: bool = False
    samples: int = 0
    """How many of the first runs to keep one by one."""
    progress: Callable[[int, int], None] | None = None
    partial: Callable[[Result], None] | None = None
    """Given the result so far after each round."""


def in_pieces(count: int, work: Callable[[slice, Control], None], control: Control) -> None:
    """Share `count` runs among the threads: in several pieces each, but not so small that lanes stand idle."""
    workers = control.workers
    rounds = 1 if workers == 1 else min(_PIECES_PER_THREAD, max(1, count // (8 * lanes.LANES * workers)))
    size = max(8, -(-count // (workers * rounds)))
    control.each(work, [slice(start, start + size) for start in range(0, count, size)])


def simulate_runs(model: Model, seed: int, first: int, count: int, cap: int, control: Control) -> np.ndarray:
    """How `count` runs from number `first` ended: a row of t (in units of 1/km), a, b, vesicles and events each."""
    key, laws, ends = stream_key(model, seed), laws_of(model), np.empty((count, 5))

    def work(piece: slice, inner: Control) -> None:
        if model.steps == 1:
            lanes.finish_runs(ends[piece], first + piece.start, key, laws, cap, inner)
        else:
            course = scalar.Course(laws.nv, 0.0, float(model.steps), float(cap))
            scalar.finish_runs(ends[piece], first + piece.start, key, laws, course, inner)

    in_pieces(count, work, control)
    return ends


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


def simulate(
    model: Model, settings: Settings, control: Control, effort: Effort = THOROUGH, wishes: Wishes | None = None
) -> Result:
    """Simulate to full maturation, with the effort that `settings` asks for or, failing that, `effort`."""
    wishes, seed = wishes or Wishes(), settings.seeded().seed or 0
    for needed in (lanes.advance if model.steps == 1 else scalar.advance, accumulate):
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
            ends = simulate_runs(model, seed, tally.runs, count, cap, control)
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
    return result(tally, kept, cap)
