"""Answering many models: on threads here, or on any executor."""

import contextlib
import itertools
import queue
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

from vesmat.engines.control import POLL_SECONDS, Control
from vesmat.engines.evaluate import evaluate, is_instant
from vesmat.errors import Cancelled, VesmatError
from vesmat.model import Model
from vesmat.result import Result, failure
from vesmat.settings import Settings, Wishes
from vesmat.version import __version__

Task = tuple[Model, Settings]
Bundle = list[tuple[int, Task]]
Finished = list[tuple[int, Result]]

_INSTANT_BUNDLE = 512
_REMOTE_WINDOW = 4096
_POINT = Wishes(brisk=True)


def _answer(bundle: Bundle, control: Control | None = None, version: str = __version__) -> Finished:
    """A result for each point, or a failed row that says why there is none. This is what a worker is sent."""
    if version != __version__:
        raise VesmatError(f"a worker has vesmat {__version__}, but this is {version}: install the same on both.")
    control, finished = control or Control(1), []
    for index, (model, settings) in bundle:
        try:
            result = evaluate(model, settings, control, _POINT)
        except Cancelled:
            raise
        except Exception as error:
            reason = str(error) if isinstance(error, VesmatError) else f"{type(error).__name__}: {error}"
            result = failure(model, settings.method, reason)
        finished.append((index, result))
    return finished


def _weight(task: Task) -> float:
    """A rough rank by cost. Starting with the dearest points leaves cheap ones to fill the gaps at the end."""
    model = task[0]
    return (model.size or model.j / model.km) * model.nv


def _bundles(indices: Sequence[int], tasks: Sequence[Task], size: int) -> Iterator[Bundle]:
    for start in range(0, len(indices), size):
        yield [(index, tasks[index]) for index in indices[start : start + size]]


def _collect(futures: Iterator["Future[Finished]"], window: int, control: Control) -> Iterator[Finished]:
    """Draw on `futures` so that at most `window` are under way, and yield what each one finishes."""
    finished: queue.SimpleQueue[Future[Finished]] = queue.SimpleQueue()
    pending: set[Future[Finished]] = set()
    try:
        while True:
            for future in itertools.islice(futures, window - len(pending)):
                pending.add(future)
                future.add_done_callback(finished.put)
            if not pending:
                return
            control.check()
            ready = []
            with contextlib.suppress(queue.Empty):
                ready.append(finished.get(timeout=POLL_SECONDS))
                ready += [finished.get() for _ in range(finished.qsize())]
            pending.difference_update(ready)
            # What did finish is handed over before a failure is raised.
            broken = [future for future in ready if future.cancelled() or future.exception()]
            if results := [item for future in ready if future not in broken for item in future.result()]:
                yield results
            for future in broken:
                future.result()
    finally:
        for future in pending:
            future.cancel()


def _on_threads(slow: list[int], tasks: Sequence[Task], control: Control) -> Iterator[Finished]:
    inner, left = control.child(max(1, control.workers // len(slow))), len(slow)
    with ThreadPoolExecutor(control.workers, "vesmat") as pool:
        try:
            futures = (pool.submit(_answer, bundle, inner) for bundle in _bundles(slow, tasks, 1))
            for finished in _collect(futures, 4 * control.workers, control):
                left -= len(finished)
                # Threads that run out of points lend themselves to the simulations that are still going.
                inner.workers = max(1, control.workers // max(left, 1))
                yield finished
        finally:
            inner.stop()
            pool.shutdown(cancel_futures=True)


def _on_executor(executor: Any, bundles: Iterable[Bundle], control: Control) -> Iterator[Finished]:
    if not isinstance(executor, Executor) and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # a Dask client
    try:
        futures = (executor.submit(_answer, bundle, None, __version__) for bundle in bundles)
        yield from _collect(futures, _REMOTE_WINDOW, control)
    except VesmatError:
        raise
    except (Exception, CancelledError) as error:
        reason = str(error) or "their tasks were cancelled, as when a scheduler goes away"
        raise VesmatError(f"the workers could not go on ({reason}). With --out, the same command resumes.") from error


def answers(
    tasks: Sequence[Task], indices: Iterable[int], control: Control, executor: Any = None, keep_order: bool = False
) -> Generator[Finished, None, None]:
    """The results of the tasks with the given indices, as they finish. Closing the generator stops the work."""
    instant: list[int] = []
    slow: list[int] = []
    for index in indices:
        (instant if is_instant(*tasks[index]) else slow).append(index)
    if not keep_order:
        slow.sort(key=lambda index: -_weight(tasks[index]))
    quick = _bundles(instant, tasks, _INSTANT_BUNDLE)
    if executor is not None:
        yield from _on_executor(executor, itertools.chain(_bundles(slow, tasks, 1), quick), control)
        return
    for bundle in quick:
        control.check()
        yield _answer(bundle, control)
    if slow:
        yield from _on_threads(slow, tasks, control)
