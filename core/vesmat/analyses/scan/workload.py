"""Answering many models: on threads here, or on any executor."""

import contextlib
import itertools
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vesmat.analyses.scan import cluster
from vesmat.analyses.scan.first_looks import with_first_looks
from vesmat.errors import Cancelled, VesmatError
from vesmat.model import Model
from vesmat.solvers.choice import answer, evaluate, evaluate_together, is_instant
from vesmat.solvers.effort import Effort, Purpose, effort_for
from vesmat.solvers.result import Result, failure
from vesmat.solvers.runtime.control import POLL_SECONDS, Control
from vesmat.solvers.settings import Settings
from vesmat.version import __version__

if TYPE_CHECKING:
    from vesmat.solvers.gillespie.orders import Work

# Bundles: the points that one thread is given at a time, and how many go in each.
#
# The size of a bundle changes how soon the results come, never the results.


Task = tuple[Model, Settings]
Point = tuple[int, Task]
"""A task, with its index in the scan."""
Bundle = Sequence[Point]
Finished = list[tuple[int, Result]]
"""Results, each with the index of its point."""

# Closed forms take microseconds, so they go in large bundles. That spares the journal a sync for each point.
INSTANT_BUNDLE_SIZE = 512
# Short simulations share the lanes of the kernel. This many of them fill the lanes from the first round of runs.
_LARGEST_SHARED_BUNDLE = 128
# Each thread should get several bundles, so that none is left idle for long at the end.
_BUNDLES_PER_THREAD = 3
# With this many bundles for each thread, the quick ones of a pass can still fill the gaps beside its slowest.
_PASS_BUNDLES_PER_THREAD = 16
# This is enough to keep a large cluster busy, without sending its scheduler a million tasks at once.
MOST_SUBMITTED = 4096
# A thread of a cluster has one bundle to work on and one waiting, so that it does not wait for the network.
_SUBMITTED_PER_THREAD = 2
# An adaptive cluster grows with its queue. So a long scan keeps this share of its bundles queued, whatever the threads.
_QUEUED_SHARE = 0.25


def split(points: Sequence[Point], size: int) -> list[Bundle]:
    return [points[start : start + size] for start in range(0, len(points), size)]


def shared_bundle_size(points: int, threads: int) -> int:
    """The size of a bundle, when that many short simulations are divided among that many threads."""
    return min(_LARGEST_SHARED_BUNDLE, 1 + points // (_BUNDLES_PER_THREAD * threads))


def shared_bundles(points: Sequence[Point], threads: int) -> list[Bundle]:
    """Bundles of short simulations. Those that start together take their points in turn, so they cost about the same.

    The points come with the slowest first. One bundle of all the slowest would outlast the rest of the scan.
    """
    starting_together = split(points, threads * shared_bundle_size(len(points), threads))
    return [group[first::threads] for group in starting_together for first in range(min(threads, len(group)))]


def in_passes(slowest_first: list[Bundle], threads: int) -> list[Bundle]:
    """The bundles in several passes from slow to quick, so that the pace so far tells how long the rest will take."""
    passes = max(1, len(slowest_first) // (_PASS_BUNDLES_PER_THREAD * threads))
    return [bundle for first in range(passes) for bundle in slowest_first[first::passes]]


class BundleQueue:
    """Hands out ready-made bundles in order, so that at most `most_submitted` are under way."""

    def __init__(self, bundles: Iterable[Bundle], most_submitted: int) -> None:
        self._bundles = iter(bundles)
        self._most_submitted = most_submitted

    def take(self, under_way: int) -> list[Bundle]:
        """The bundles to submit now. With none under way, an empty list means that the work is done."""
        return list(itertools.islice(self._bundles, self._most_submitted - under_way))


class ClusterQueue(BundleQueue):
    """A queue for a cluster, which workers may join at any time.

    After the ready-made bundles come the short simulations. Those are held back until a thread is nearly free, and only
    then put into a bundle, whose size suits the threads that the cluster has at that moment.
    """

    def __init__(self, bundles: Iterable[Bundle], sharing: Sequence[Point], count_threads: Callable[[], int]) -> None:
        super().__init__(bundles, MOST_SUBMITTED)
        self._sharing = sharing
        self._handed_out = 0
        self._count_threads = count_threads
        self._began_empty = bool(sharing) and count_threads() == 0

    def take(self, under_way: int) -> list[Bundle]:
        bundles = super().take(under_way)
        if self._handed_out == len(self._sharing):
            return bundles
        threads = max(1, self._count_threads())
        queued_ahead = int(_QUEUED_SHARE * len(self._sharing) / _LARGEST_SHARED_BUNDLE)
        wanted = min(MOST_SUBMITTED, max(_SUBMITTED_PER_THREAD * threads, queued_ahead))
        while under_way + len(bundles) < wanted and self._handed_out < len(self._sharing):
            bundles.append(self._next_shared_bundle(threads))
        return bundles

    def _next_shared_bundle(self, threads: int) -> Bundle:
        # A cluster that began empty is still starting. Its bundles begin small and grow with the points handed out, so
        # that the first worker to join does not take most of the scan.
        points = self._handed_out if self._began_empty else len(self._sharing)
        size = shared_bundle_size(points, threads)
        bundle = self._sharing[self._handed_out : self._handed_out + size]
        self._handed_out += len(bundle)
        return bundle


# Results are collected between submissions, so each local thread needs a few bundles in hand to stay busy.
_SUBMITTED_PER_LOCAL_THREAD = 4
# Each handover syncs the journal or redraws a map. So bundles that are still running hand over only this often.
_HANDOVER_SECONDS = 0.5
CRASHED = (
    "every worker that tried this point died, perhaps for want of memory: with --out, the same command tries again"
)


def _effort(settings: Settings) -> Effort:
    return effort_for(settings, Purpose.SCAN_POINT)


def _failed(task: Task, error: Exception) -> Result:
    """The failed row for a point that raised an error. A cancel is no failure of the point, so it is raised again."""
    if isinstance(error, Cancelled):
        raise error
    model, settings = task
    reason = str(error) if isinstance(error, VesmatError) else f"{type(error).__name__}: {error}"
    return failure(model, settings.method, reason)


def _answer_each(bundle: Bundle, control: Control, record: Callable[[tuple[int, Result]], None]) -> None:
    """`record` each point as soon as it has a result, or a failed row that says why there is none."""
    unanswered = dict(bundle)

    def answer_and_record(index: int, model: Model, settings: Settings) -> "Work[Result]":
        result = yield from answer(model, _effort(settings), control)
        record((index, result))
        del unanswered[index]
        return result

    _, first_task = bundle[0]
    if _shares_lanes(first_task):
        # If one fails, those that are left are done again by themselves, so that they are not lost with it.
        with contextlib.suppress(Exception):
            evaluate_together([answer_and_record(index, *task) for index, task in bundle], control)
    for index, task in unanswered.items():
        model, settings = task
        try:
            result = evaluate(model, _effort(settings), control)
        except Exception as error:
            result = _failed(task, error)
        record((index, result))


def _answer(bundle: Bundle, control: Control | None = None) -> Finished:
    """The results of a whole bundle. This is what a worker is sent."""
    finished: Finished = []
    _answer_each(bundle, control or Control(1, cluster.cancel_event()), finished.append)
    return finished


def _answer_with_version(version: str, bundle: Bundle, control: Control | None) -> Finished:
    cluster.version_check(version)()
    return _answer(bundle, control)


def _shares_lanes(task: Task) -> bool:
    """Whether a point has so few runs that it would leave most lanes idle."""
    model, settings = task
    return _effort(settings).shares_lanes and not is_instant(model, settings)


def _rough_cost(point: Point) -> float:
    """The number of sites in a compartment, which ranks points by the time that they take.

    A compartment may grow to about j/km long before it nears its steady size.
    """
    _, (model, _) = point
    return max(model.size or 0, model.j / model.km) * model.nv


@dataclass
class _Points:
    """The points to answer, grouped by how they are bundled."""

    instant: list[Point] = field(default_factory=list)
    """Closed forms, which go in large bundles."""
    sharing: list[Point] = field(default_factory=list)
    """Short simulations, which share lanes with the rest of their bundle."""
    alone: list[Point] = field(default_factory=list)
    """All others, each of which is a bundle by itself."""

    def add(self, index: int, task: Task) -> None:
        if is_instant(*task):
            self.instant.append((index, task))
        elif _shares_lanes(task):
            self.sharing.append((index, task))
        else:
            self.alone.append((index, task))

    def instant_bundles(self) -> list[Bundle]:
        return split(self.instant, INSTANT_BUNDLE_SIZE)

    def slow_bundles(self, threads: int) -> list[Bundle]:
        return in_passes(split(self.alone, 1) + shared_bundles(self.sharing, threads), threads)


def _crashed(bundle: Bundle) -> Finished:
    return [(index, failure(model, settings.method, CRASHED)) for index, (model, settings) in bundle]


def _wait_briefly(done: "queue.SimpleQueue[Future[Finished]]") -> "list[Future[Finished]]":
    """Every future that is done, after a short wait for the first."""
    try:
        first = done.get(timeout=POLL_SECONDS)
    except queue.Empty:
        return []
    return [first, *(done.get() for _ in range(done.qsize()))]


def _collect(
    submit: Callable[[Bundle], "Future[Finished]"],
    waiting: BundleQueue,
    control: Control,
    early_results: Callable[[int], Finished] = lambda running: [],
) -> Iterator[Finished]:
    """Submit the bundles as `waiting` hands them out, and yield what has finished, if anything, after each wait.

    `early_results` takes the number of bundles that are running, and gives any results that come by another way.

    When a worker dies, Dask blames every task that it held. So the points of those tasks are tried again at the end,
    one at a time, and only a point that kills its worker then is marked as failed.
    """
    done: queue.SimpleQueue[Future[Finished]] = queue.SimpleQueue()
    pending: dict[Future[Finished], Bundle] = {}
    to_retry: list[Point] = []
    is_retrying = False
    try:
        while True:
            for bundle in waiting.take(len(pending)):
                future = submit(bundle)
                pending[future] = bundle
                future.add_done_callback(done.put)
            if not pending:
                if is_retrying or not to_retry:
                    return
                waiting = BundleQueue(split(to_retry, 1), most_submitted=1)
                is_retrying = True
                continue
            control.check()
            results: Finished = []
            broken = []
            for future in _wait_briefly(done):
                bundle = pending.pop(future)
                if future.cancelled():
                    broken.append(future)
                elif future.exception() is None:
                    results += future.result()
                elif not cluster.killed_its_workers(future.exception()):
                    broken.append(future)
                elif is_retrying:
                    results += _crashed(bundle)
                else:
                    to_retry += bundle
            results += early_results(len(pending))
            # What did finish is handed over first, so that it reaches the journal before an error is raised.
            yield results
            for future in broken:
                future.result()  # This raises the future's error.
    finally:
        for future in pending:
            future.cancel()


def _on_threads(bundles: list[Bundle], control: Control) -> Generator[Finished, None, None]:
    """One slow point can keep a bundle running for minutes, so its other points are handed over meanwhile."""
    bundle_control = control.child(max(1, control.workers // len(bundles)))
    has_ended = threading.Event()
    finished: queue.SimpleQueue[tuple[int, Result]] = queue.SimpleQueue()
    last_handover = time.monotonic()
    most_running = _SUBMITTED_PER_LOCAL_THREAD * control.workers

    def answer_early(bundle: Bundle) -> Finished:
        try:
            _answer_each(bundle, bundle_control, finished.put)
        finally:
            has_ended.set()
        return []

    def early_results(running: int) -> Finished:
        nonlocal last_handover
        # Near the end there are fewer bundles than threads, so each bundle that still runs may use several.
        bundle_control.workers = max(1, control.workers // max(running, 1))
        if running and not has_ended.is_set() and time.monotonic() < last_handover + _HANDOVER_SECONDS:
            return []
        has_ended.clear()
        last_handover = time.monotonic()
        return [finished.get() for _ in range(finished.qsize())]

    with ThreadPoolExecutor(control.workers, "vesmat") as pool:
        try:
            yield from _collect(
                lambda bundle: pool.submit(answer_early, bundle),
                BundleQueue(bundles, most_running),
                control,
                early_results,
            )
        finally:
            bundle_control.stop()


def _queue_for(executor: Any, points: _Points, control: Control) -> BundleQueue:
    """The bundles, sized for the executor's threads."""
    if client := cluster.client_of(executor):
        ready_made = split(points.alone, 1) + points.instant_bundles()
        return ClusterQueue(ready_made, points.sharing, cluster.ThreadCounter(client).count)
    # An Executor has no public size. The standard pools keep theirs here, and any other is taken to match this machine.
    threads = getattr(executor, "_max_workers", None) or control.workers
    return BundleQueue(points.slow_bundles(threads) + points.instant_bundles(), MOST_SUBMITTED)


def _on_executor(executor: Any, points: _Points, control: Control) -> Generator[Finished, None, None]:
    if not isinstance(executor, Executor) and hasattr(executor, "get_executor"):
        executor = executor.get_executor()  # It is a Dask client.
    # Threads can be handed the means to stop them. Other processes cannot.
    bundle_control = control.child(1) if isinstance(executor, ThreadPoolExecutor) else None

    def submit(bundle: Bundle) -> "Future[Finished]":
        if cluster.client_of(executor):
            return cluster.submit(executor, _answer, bundle)
        return executor.submit(_answer_with_version, __version__, bundle, bundle_control)

    try:
        yield from _collect(submit, _queue_for(executor, points, control), control)
    except VesmatError:
        raise
    except (Exception, CancelledError) as error:
        reason = str(error) or "their tasks were cancelled, as when a scheduler goes away"
        raise VesmatError(f"the workers could not go on ({reason}). With --out, the same command resumes.") from error
    finally:
        if bundle_control:
            bundle_control.stop()


def compute_results(
    tasks: Sequence[Task],
    indices: Iterable[int],
    control: Control,
    executor: Any = None,
    looks_first: bool = False,
) -> Generator[Finished, None, None]:
    """The results of the tasks with the given indices, as they finish. Closing the generator stops the work.

    With `looks_first`, points that keep us waiting first get rough results, which have the status "unfinished".
    """
    points = _Points()
    for index in indices:
        points.add(index, tasks[index])
    # The slowest come first, which leaves quick ones to fill the gaps at the end.
    points.sharing.sort(key=_rough_cost, reverse=True)
    points.alone.sort(key=_rough_cost, reverse=True)
    if executor is not None:
        with contextlib.closing(_on_executor(executor, points, control)) as work:
            yield from filter(None, work)
        return
    for bundle in points.instant_bundles():
        control.check()
        yield _answer(bundle, control)
    if slow_bundles := points.slow_bundles(control.workers):
        long_control = control.child(control.workers)
        long_control.gate = threading.Lock()
        with contextlib.closing(_on_threads(slow_bundles, long_control)) as work:
            rough_tasks = dict(points.alone + points.sharing) if looks_first else {}
            yield from with_first_looks(work, rough_tasks, control, long_control.gate)
