"""Rough results for the points of a slow scan, so that it has a whole map to show long before it ends.

The real work waits for them, but they are made only once it has proved slow, so a fast scan pays nothing for them. The
clock decides which points get one, but a rough result is always marked unfinished, and the final one replaces it.
"""

import collections
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.solvers.choice import FIRST_LOOK_CAPS, answer, evaluate_together, says_enough
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result, as_unfinished, failure
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Settings

if TYPE_CHECKING:
    from vesmat.solvers.gillespie.orders import Work

# A scan's pace is measured over so many seconds, and is slow below so many points a second. A faster one is not much
# slower than its first looks would be.
_SLOW_IF_URGENT = 1.0, 150
# If nobody waits for the first looks, they may add only about a tenth to the time.
_SLOW_OTHERWISE = 3.0, 20
# So many first looks share the lanes. Finished points are handed over between two such groups.
_LOOKS_AT_ONCE = 48


def _first_look(model: Model, settings: Settings, cap: int, control: Control) -> "Work[Result]":
    try:
        return (yield from answer(model, effort_for(settings, Purpose.SCAN_POINT).first_look(cap), control))
    except InputError as error:
        return failure(model, settings.method, str(error))


def with_first_looks(
    work: Iterator[list[tuple[int, Result]]],
    tasks: dict[int, tuple[Model, Settings]],
    control: Control,
    gate: threading.Lock,
) -> Iterator[list[tuple[int, Result]]]:
    """What `work` yields, with rough results in between. Every task gets a short look before any gets a longer one.

    Holding `gate` makes the work wait.
    """
    unfinished = set(tasks)
    looks = collections.deque((index, 0) for index in sorted(tasks))
    checked_at, unfinished_then = time.monotonic(), len(tasks)
    is_slow = False
    period, slow_pace = _SLOW_IF_URGENT if control.watch.is_urgent else _SLOW_OTHERWISE
    for finished in work:
        if finished:
            unfinished.difference_update(index for index, _ in finished)
            yield finished
        if (seconds := time.monotonic() - checked_at) > period:
            is_slow = unfinished_then - len(unfinished) < slow_pace * seconds
            checked_at, unfinished_then = time.monotonic(), len(unfinished)
        group: list[tuple[int, int]] = []
        while is_slow and looks and len(group) < _LOOKS_AT_ONCE:
            index, stage = looks.popleft()
            if index in unfinished:
                group.append((index, stage))
        if not group:
            continue
        works = [_first_look(*tasks[index], FIRST_LOOK_CAPS[stage], control) for index, stage in group]
        try:
            with gate:
                results = evaluate_together(works, control)
        except InputError:
            continue  # A run has met a bad rate, which the final result of its point will report.
        for (index, stage), result in zip(group, results, strict=True):
            if not says_enough(result) and stage + 1 < len(FIRST_LOOK_CAPS):
                looks.append((index, stage + 1))
        yield [(index, as_unfinished(result)) for (index, _), result in zip(group, results, strict=True)]
