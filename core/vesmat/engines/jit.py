"""Compiling kernels with numba: cached where possible, announced, and open to a cancel."""

import contextlib
import hashlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from vesmat.engines.cache import KernelCache
from vesmat.engines.control import POLL_SECONDS, Control
from vesmat.errors import InputError
from vesmat.model import laws

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: reordering breaks the logarithm, and contraction would make results depend on the CPU.
_OPTIONS = {"error_model": "numpy"}
# All that a kernel may be compiled from. Their digest is part of the cache's key.
_SOURCES = [Path(laws.__file__), *sorted(Path(__file__).parent.rglob("*.py"))]
_waited = threading.local()

LAWS = numba.typeof(laws.Laws(*[0.0] * len(laws.Laws._fields)))
REAL, WHOLE, BITS, FLAG = numba.float64, numba.int64, numba.uint64, numba.boolean
REALS, WHOLES, WORDS = REAL[::1], WHOLE[::1], BITS[::1]
REAL_ROWS, WHOLE_ROWS = REAL[:, ::1], WHOLE[:, ::1]


def _require_in_digest(function: Callable[..., Any]) -> None:
    """Otherwise an edit to the function would leave its old machine code in use."""
    if Path(sys.modules[function.__module__].__file__ or "") not in _SOURCES:
        raise RuntimeError(f"{function.__module__} is not among the sources that key the kernels' cache")


def helper(function: Function) -> Function:
    """Let kernels call a function, which is inlined into them."""
    _require_in_digest(function)
    return register_jitable(forceinline=True, **_OPTIONS)(function)


@helper
def at(position: Any) -> Any:
    """An index that numba knows is not negative, which spares its check for wrapping around."""
    return np.uint64(position)


for _law in (laws.influx_at, laws.scaled_rates, laws.rates):
    helper(_law)


def _source_digest() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]


_DIGEST = _source_digest()


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self.purpose = self.announced = ""

    def on_start(self, _: object) -> None:
        if self.purpose != self.announced:
            self.announced = self.purpose
            logging.getLogger("vesmat").info("Compiling %s for this machine; this takes a few seconds.", self.purpose)

    def on_end(self, _: object) -> None:
        pass


_announcer = _Announcer()


class _Compiler:
    """One thread compiles, so that those who wait for it can still be cancelled."""

    def __init__(self) -> None:
        self._start_afresh()
        # A forked child has none of its parent's threads, and any lock that one of them held stays locked for ever.
        os.register_at_fork(
            before=lambda: self._busy.acquire(),
            after_in_parent=lambda: self._busy.release(),
            after_in_child=self._start_afresh,
        )

    def _start_afresh(self) -> None:
        self._thread = ThreadPoolExecutor(1, "vesmat-compiler")
        self._busy, self._asking = threading.Lock(), threading.Lock()
        self._asked: dict[Kernel, Future[Any]] = {}

    def ask(self, kernel: "Kernel") -> "Future[Any]":
        def work() -> None:
            with self._busy:
                kernel.compile()

        with self._asking:
            if kernel not in self._asked:
                self._asked[kernel] = self._thread.submit(work)
            return self._asked[kernel]


_compiler = _Compiler()


class Kernel:
    """A function that runs compiled, without the GIL."""

    def __init__(self, function: Callable[..., Any], purpose: str, signature: tuple[Any, ...], allocates: bool) -> None:
        _require_in_digest(function)
        self._function, self._purpose, self._signature = function, purpose, signature
        # Counting references to arrays costs a third of a simulation's time. Only a kernel that makes arrays needs it.
        self._options = _OPTIONS | {"nogil": True, "_nrt": allocates}
        self._compiled: Any = None

    def load(self, control: Control) -> Callable[..., Any]:
        """The compiled function, waiting for the compiler if need be."""
        if self._compiled is None:
            if numba.config.DISABLE_JIT:
                raise InputError("NUMBA_DISABLE_JIT is set, but vesmat's kernels only run compiled: unset it.")
            started, compiling = time.perf_counter(), _compiler.ask(self)
            while not wait([compiling], POLL_SECONDS).done:
                control.check()
            compiling.result()
            _waited.seconds = getattr(_waited, "seconds", 0.0) + time.perf_counter() - started
        return self._compiled

    def compile(self) -> None:
        dispatcher = numba.njit(**self._options)(self._function)
        with contextlib.suppress(RuntimeError):  # no folder can be written to, which costs time and nothing else
            dispatcher._cache = KernelCache(self._function, _DIGEST)
        _announcer.purpose = self._purpose
        with event.install_listener("numba:compile", _announcer):
            dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        self._compiled = dispatcher


def kernel(purpose: str, *signature: Any, allocates: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    return lambda function: Kernel(function, purpose, signature, allocates)


def aligned(size: int) -> np.ndarray:
    """Uninitialised floats that start on a cache line. Vectors that straddle two are slow."""
    block = np.empty(size + 8)
    return block[-block.ctypes.data % 64 // 8 :][:size]


def computing_clock() -> float:
    """Seconds on a clock that stands still while this thread waits for the compiler."""
    return time.perf_counter() - getattr(_waited, "seconds", 0.0)
