"""Bundles: the points that one thread is given at a time, and how many go in each.

The size of a bundle changes how soon the results come, never the results.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence

from vesmat.model import Model
from vesmat.result import Result
from vesmat.settings import Settings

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
