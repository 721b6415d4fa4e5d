"""Compiles the kernels that the disk cache lacks, in child processes, for the explorer and for a first fit.

numba holds the GIL for much of a compilation, so in the explorer's own process it would make keys and animation
stutter. It also compiles only one kernel at a time in a process. The children run `vesmat.solvers.runtime.precompile`.
"""

import contextlib
import functools
import json
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator

from vesmat.model import Model
from vesmat.solvers.runtime import delegation
from vesmat.solvers.runtime.machine import usable_cores

# Each child takes some 300 MB, and more than this many would only wait for the slowest kernel.
_MOST_CHILDREN = 3
# The children give way to the explorer, but on a busy machine they still get a third of a usual share of the CPU.
_NICENESS = 5

# These are the parts of the engines that each use needs.
_EXACT = ("solvers.exact",)
_SIMULATION = ("solvers.gillespie.dispatch", "solvers.gillespie.interpreter", "solvers.simulation")
_FAST_TRACE = ("solvers.gillespie.scalar", "solvers.gillespie.interpreter")
_SURVIVORS = ("solvers.survivors",)
_SPLITTING = ("solvers.splitting",)
_FIT = ("fitting.films",)
_EVERY_FIT = ("solvers.gillespie.dispatch", *_FIT, *_EXACT)
_FOR_SEVERAL_STEPS = "with several steps"


def _parts_in_order_of_need(model: Model, opens_film: bool) -> tuple[str, ...]:
    """The shown η comes first, then the trace at speed, the ensemble, the map and the fit.

    A film's fit starts at once and takes every core. So the parts that it does not use are compiled only on demand.
    """
    if opens_film:
        return (*_EVERY_FIT, *_SIMULATION, *_SURVIVORS)
    for_eta = _EXACT if model.steps == 1 else _SIMULATION
    return (*for_eta, *_FAST_TRACE, *_SIMULATION, *_EXACT, *_SURVIVORS, *_SPLITTING, *_FIT)


def _purpose(kernel_name: str) -> str:
    return kernel_name.partition(": ")[2]


class Compilers:
    """A queue of kernels, and a thread for each child that works on it. A child ends when the queue is empty."""

    def __init__(self, parts: tuple[str, ...], has_steps: bool, most_children: int | None, niceness: int = 0) -> None:
        self._parts = parts
        self._has_steps = has_steps
        self._niceness = niceness
        self._most_children = min(most_children or usable_cores(), _MOST_CHILDREN)
        self._changed = threading.Condition()
        self._waiting = deque[str]()
        self._taken: set[str] = set()
        self._finished: set[str] = set()
        self._children = 0
        self._has_failed = False

    def start(self) -> None:
        """Start one child, which finds out what is missing. With a full cache it ends at once."""
        with self._changed:
            self._add_child(self._parts)

    @property
    def is_busy(self) -> bool:
        with self._changed:
            return not self._has_failed and bool(self._waiting or self._taken - self._finished)

    def fill_cache(self, name: str) -> None:
        """Move a kernel to the front, with the others of its purpose, and wait for it. If a child fails, return."""
        with self._changed:
            related = [other for other in self._waiting if other != name and _purpose(other) == _purpose(name)]
            urgent = related if name in self._taken else [name, *related]
            self._waiting = deque(dict.fromkeys([*urgent, *self._waiting]))
            self._add_children_as_needed()
            self._changed.wait_for(lambda: name in self._finished or self._has_failed)

    def _add_child(self, parts: tuple[str, ...]) -> None:
        self._children += 1
        threading.Thread(target=self._run_child, args=(parts,), name="explorer-compiler", daemon=True).start()

    def _add_children_as_needed(self) -> None:
        while not self._has_failed and self._children < min(self._most_children, len(self._waiting)):
            self._add_child(())

    def _enqueue(self, missing: list[str]) -> None:
        wanted = [name for name in missing if self._has_steps or not name.endswith(_FOR_SEVERAL_STEPS)]
        with self._changed:
            self._waiting.extend(name for name in wanted if name not in self._taken and name not in self._waiting)
            self._add_children_as_needed()

    def _take_next(self) -> str | None:
        """The next kernel to compile. If there is none, the calling thread's child no longer counts."""
        with self._changed:
            if not self._waiting:
                self._children -= 1
                return None
            name = self._waiting.popleft()
            self._taken.add(name)
            return name

    def _feed(self, child: subprocess.Popen[str]) -> None:
        assert child.stdin
        assert child.stdout
        self._enqueue(json.loads(child.stdout.readline()))
        while name := self._take_next():
            print(name, file=child.stdin, flush=True)
            if not child.stdout.readline():
                raise ChildProcessError(name)
            with self._changed:
                self._finished.add(name)
                self._changed.notify_all()

    def _run_child(self, parts: tuple[str, ...]) -> None:
        # -P keeps the working folder off the child's path, where a user's file could shadow a module.
        command = [sys.executable, "-P", "-m", "vesmat.solvers.runtime.precompile", *parts]
        pipe = subprocess.PIPE
        try:
            with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True) as child:
                with contextlib.suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, child.pid, self._niceness)
                self._feed(child)
        except (OSError, ValueError):
            # From now on the program compiles for itself, and reports any error that it meets.
            with self._changed:
                self._has_failed = True
                self._changed.notify_all()


def explorers_compilers(model: Model, opens_film: bool = False, most_children: int | None = None) -> Compilers:
    has_steps = model.steps != 1 or opens_film  # A fit tries several steps.
    return Compilers(_parts_in_order_of_need(model, opens_film), has_steps, most_children, _NICENESS)


@contextlib.contextmanager
def compiling_side_by_side(workers: int, tries_steps: bool) -> Iterator[None]:
    """Once a fit misses one kernel, have all of its kernels compiled, `workers` at a time."""
    compilers = Compilers(_EVERY_FIT, tries_steps, workers)
    start_once = functools.cache(compilers.start)

    def fill_cache(name: str) -> None:
        start_once()
        compilers.fill_cache(name)

    before = delegation.fill_cache
    if workers > 1:
        delegation.fill_cache = fill_cache
    try:
        yield
    finally:
        delegation.fill_cache = before
