"""Answering many models: on threads here, or on any executor."""

import contextlib
import itertools
import queue
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

from vesmat.engines.control import POLL_SECONDS, Control
from vesmat.engines.evaluate import answer, evaluate, evaluate_together, is_instant
from vesmat.errors import Cancelled, VesmatError
from vesmat.model import Model
from vesmat.result import Result, failure
from vesmat.scans import cluster
from vesmat.settings import Settings, Wishes, is_lean
from vesmat.version import __version__

Task = tuple[Model, Settings]
Bundle = list[tuple[int, Task]]
Finished = list[tuple[int, Result]]

# Points that take microseconds go in large bundles, to spare the journal's syncs. Those that share lanes go in bundles
# that fill them from the first round, though not so large as to leave a thread idle at the end.
_INSTANT_BUNDLE, _SHARED_BUNDLE, _BUNDLES_PER_WORKER = 512, 128, 3
_REMOTE_WINDOW = 4096
CRASHED = (
    "every worker that tried this point died, perhaps for want of memory: with --out, the same command tries again"
)
_POINT = Wishes(brisk=True)


def _failed(task: Task, error: Exception) -> Result:
    if isinstance(error, Cancelled):
        raise error
    reason = str(error) if isinstance(error, VesmatError) else f"{type(error).__name__}: {error}"
    return failure(task[0], task[1].method, reason)


def _answer(bundle: Bundle, control: Control | None = None, version: str = __version__) -> Finished:
    """A result for each point, or a failed row that says why there is none. This is what a worker is sent."""
    if version != __version__:
        raise VesmatError(f"a worker has vesmat {__version__}, but this is {version}: install the same on both.")
    control, finished = control or Control(1, cluster.cancel_event()), []
    if _shares_lanes(bundle[0][1]):
        # If one fails, each is done again by itself, so that the others are not lost.
        with contextlib.suppress(Exception):
            results = evaluate_together([answer(*task, control, _POINT) for _, task in bundle], control)
            return [(index, result) for (index, _), result in zip(bundle, results, strict=True)]
    for index, task in bundle:
        try:
            finished.append((index, evaluate(*task, control, _POINT)))
        except Exception as error:
            finished.append((index, _failed(task, error)))
    return finished


def _shares_lanes(task: Task) -> bool:
    """Whether a point has so few runs that it would leave most lanes idle."""
    settings = task[1]
    return (settings.quick or settings.method == "ssa") and is_lean(settings, _POINT) and not is_instant(*task)


def _weight(task: Task) -> float:
    """A rough rank by cost. Starting with the dearest points leaves cheap ones to fill the gaps at the end."""
    model = task[0]
    return (model.size or model.j / model.km) * model.nv


def _bundles(indices: Sequence[int], tasks: Sequence[Task], size: int) -> Iterator[Bundle]:
    for start in range(0, len(indices), size):
        yield [(index, tasks[index]) for index in indices[start : start + size]]


def _collect(
    submit: Callable[[Bundle], "Future[Finished]"], bundles: Iterable[Bundle], window: int, control: Control
) -> Iterator[Finished]:
    """Submit `bundles` so that at most `window` are under way, and yield what each one finishes.

    Dask blames every task on a worker that died. So the points of those are tried again at the end, one at a time.
    """
    finished: queue.SimpleQueue[Future[Finished]] = queue.SimpleQueue()
    pending: dict[Future[Finished], Bundle] = {}
    waiting, on_trial = iter(bundles), False
    suspects: list[Bundle] = []
    try:
        while True:
            for bundle in itertools.islice(waiting, window - len(pending)):
                pending[future := submit(bundle)] = bundle
                future.add_done_callback(finished.put)
            if not pending and not suspects:
                return
            if not pending:
                waiting, suspects, window, on_trial = iter(suspects), [], 1, True
                continue
            control.check()
            ready = []
            with contextlib.suppress(queue.Empty):
                ready.append(finished.get(timeout=POLL_SECONDS))
                ready += [finished.get() for _ in range(finished.qsize())]
            results, broken = [], []
            for future in ready:
                bundle = pending.pop(future)
                if not (future.cancelled() or future.exception()):
                    results += future.result()
                elif future.cancelled() or not cluster.killed_its_workers(future.exception()):
                    broken.append(future)
                elif not on_trial:
                    suspects += [[point] for point in bundle]
                else:
                    results += [
                        (index, failure(model, settings.method, CRASHED)) for index, (model, settings) in bundle
                    ]
            # What did finish is handed over before a failure is raised.
            if results:
                yield results
            for future in broken:
                future.result()
    finally:
        for future in pending:
            future.cancel()


def _on_threads(bundles: list[Bundle], control: Control) -> Iterator[Finished]:
    inner, left = control.child(max(1, control.workers // len(bundles))), sum(map(len, bundles))
    with ThreadPoolExecutor(control.workers, "vesmat") as pool:
        try:
            for finished in _collect(
                lambda bundle: pool.submit(_answer, bundle, inner), bundles, 4 * control.workers, control
            ):
                left -= len(finished)
                # Threads that run out of points lend themselves to the simulations that are still going.
                inner.workers = max(1, control.workers * len(bundles[-1]) // max(left, len(bundles[-1])))
                yield finished
        finally:
            inner.stop()
            pool.shutdown(cancel_futures=True)


def _on_executor(executor: Any, bundles: Iterable[Bundle], control: Control) -> Iterator[Finished]:
    if not isinstance(executor, Executor) and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # a Dask client
    # Threads can be handed the means to stop them. Other processes cannot.
    inner = control.child(1) if isinstance(executor, ThreadPoolExecutor) else None
    try:
        yield from _collect(
            lambda bundle: executor.submit(_answer, bundle, inner, __version__), bundles, _REMOTE_WINDOW, control
        )
    except VesmatError:
        raise
    except (Exception, CancelledError) as error:
        reason = str(error) or "their tasks were cancelled, as when a scheduler goes away"
        raise VesmatError(f"the workers could not go on ({reason}). With --out, the same command resumes.") from error
    finally:
        if inner:
            inner.stop()


def answers(
    tasks: Sequence[Task], indices: Iterable[int], control: Control, executor: Any = None, keep_order: bool = False
) -> Generator[Finished, None, None]:
    """The results of the tasks with the given indices, as they finish. Closing the generator stops the work."""
    instant: list[int] = []
    sharing: list[int] = []
    alone: list[int] = []
    for index in indices:
        (instant if is_instant(*tasks[index]) else sharing if _shares_lanes(tasks[index]) else alone).append(index)
    for slow in () if keep_order else (sharing, alone):
        slow.sort(key=lambda index: -_weight(tasks[index]))
    size = min(_SHARED_BUNDLE, 1 + len(sharing) // (_BUNDLES_PER_WORKER * control.workers))
    bundles, at_once = (
        [*_bundles(alone, tasks, 1), *_bundles(sharing, tasks, size)],
        _bundles(instant, tasks, _INSTANT_BUNDLE),
    )
    if executor is not None:
        yield from _on_executor(executor, itertools.chain(bundles, at_once), control)
        return
    for bundle in at_once:
        control.check()
        yield _answer(bundle, control)
    if bundles:
        yield from _on_threads(bundles, control)
