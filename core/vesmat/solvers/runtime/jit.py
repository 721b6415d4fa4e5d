"""Compiles kernels with numba when they are first needed. The user is told of the wait, and can cancel it."""

import contextlib
import gc
import hashlib
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from vesmat.errors import InputError
from vesmat.model import laws
from vesmat.solvers.runtime import delegation
from vesmat.solvers.runtime.cache import compile_with_cache, is_in_cache
from vesmat.solvers.runtime.control import POLL_SECONDS, Control
from vesmat.solvers.runtime.machine import warn_once_without_fma

Function = TypeVar("Function", bound=Callable[..., Any])

# fastmath stays off. Its reordering breaks the logarithm, and its contraction would make results depend on the CPU.
_OPTIONS = {"error_model": "numpy"}

# Kernels may be compiled from these files only, because their digest is part of the cache's key. They are the files
# with compiled code, and those whose constants it reads. A change to any other file costs no compilation.
_HAS_COMPILED_CODE = re.compile(rb"@helper|kernel\(|\nimport numba|\nfrom numba")
_TABLES_OF_CONSTANTS = ("gillespie/__init__.py", "films/__init__.py")
_SOURCES = [Path(laws.__file__)] + [
    path
    for path in sorted(Path(__file__).parents[2].rglob("*.py"))
    if path.as_posix().endswith(_TABLES_OF_CONSTANTS) or _HAS_COMPILED_CODE.search(path.read_bytes())
]
_SOURCES_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8

# These are the types from which kernels' signatures are written. All arrays are C-contiguous.
LAWS = numba.typeof(laws.Laws._make([*[0.0] * (len(laws.Laws._fields) - 1), None]))
REAL = numba.float64
WHOLE = numba.int64
BITS = numba.uint64
FLAG = numba.boolean
REALS = REAL[::1]
WHOLES = WHOLE[::1]
WORDS = BITS[::1]
REAL_ROWS = REAL[:, ::1]
WHOLE_ROWS = WHOLE[:, ::1]


def _require_in_digest(function: Callable[..., Any]) -> None:
    """Refuse a function from outside `_SOURCES`, since an edit to it would leave its old machine code in use."""
    if Path(sys.modules[function.__module__].__file__ or "") not in _SOURCES:
        raise RuntimeError(f"{function.__module__} is not among the sources that key the kernels' cache")


def helper(function: Function) -> Function:
    """Let kernels call a function, which is inlined into them."""
    _require_in_digest(function)
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def shared_helper(function: Function) -> Function:
    """Let kernels call a function that is too large to inline, and is compiled only once."""
    _require_in_digest(function)
    return register_jitable(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


@helper
def at(position: Any) -> Any:
    """An index as an unsigned integer, so that numba leaves out its check for a negative index."""
    return np.uint64(position)


for _law in (laws.influx_at, laws.scaled_rates, laws.named_rates, laws.is_committed):
    helper(_law)


@contextlib.contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for garbage would take a sixth of its time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _CompileAnnouncer(event.Listener):
    """Tells the user what is being compiled. numba does not call it for a kernel that comes from the cache."""

    def __init__(self) -> None:
        self.purpose = ""
        self._last_announced = ""

    def on_start(self, _: object) -> None:
        self.announce()

    def announce(self) -> None:
        if self.purpose != self._last_announced:
            self._last_announced = self.purpose
            logging.getLogger("vesmat").info("Compiling %s for this machine; this takes a few seconds.", self.purpose)

    def on_end(self, _: object) -> None:
        pass


class _CompilerThread:
    """Compiles on a thread of its own, so that the threads that wait for a kernel can still be cancelled."""

    def __init__(self) -> None:
        self._reset()
        # A forked child has none of its parent's threads, and a lock that one of them held would stay locked for ever.
        # So a fork waits for the current compilation to end, and the child starts with a new thread and new locks.
        os.register_at_fork(
            before=lambda: self._compiling_lock.acquire(),
            after_in_parent=lambda: self._compiling_lock.release(),
            after_in_child=self._reset,
        )

    def _reset(self) -> None:
        self._executor = ThreadPoolExecutor(1, "vesmat-compiler")
        self._compiling_lock = threading.Lock()
        self._futures_lock = threading.Lock()
        self._futures: dict[Kernel, Future[None]] = {}

    def _compile(self, kernel: "Kernel") -> None:
        with self._compiling_lock:
            kernel.compile()

    def submit(self, kernel: "Kernel") -> "Future[None]":
        """Queue a kernel for compilation, unless it has been queued before."""
        with self._futures_lock:
            if kernel not in self._futures:
                self._futures[kernel] = self._executor.submit(self._compile, kernel)
            return self._futures[kernel]


class _CompileWait(threading.local):
    """How long the current thread has waited for the compiler in all."""

    seconds = 0.0


_announcer = _CompileAnnouncer()
_compiler = _CompilerThread()
_compile_wait = _CompileWait()

KERNELS: dict[str, "Kernel"] = {}
"""The kernels of every module imported so far, by name."""


class Kernel:
    """A function that runs compiled, without the GIL. `purpose` names it to the user while it is compiled."""

    def __init__(self, function: Callable[..., Any], purpose: str, signature: tuple[Any, ...]) -> None:
        _require_in_digest(function)
        self._function = function
        self._purpose = purpose
        self._signature = signature
        # `_nrt` counts references to arrays, which costs a third of a simulation's time. Without it a kernel cannot
        # allocate arrays.
        self._options = _OPTIONS | {"nogil": True, "_nrt": False}
        self._compiled: Any = None
        self.name = f"{function.__module__}.{function.__name__}: {purpose}"
        KERNELS[self.name] = self

    def load(self, control: Control) -> Callable[..., Any]:
        """The compiled function. The first call waits for the compiler."""
        if self._compiled is None:
            if numba.config.DISABLE_JIT:
                raise InputError("NUMBA_DISABLE_JIT is set, but vesmat's kernels only run compiled: unset it.")
            started = time.perf_counter()
            compilation = _compiler.submit(self)
            while not wait([compilation], POLL_SECONDS).done:
                control.watch.waited_for_compiler_at = time.monotonic()
                control.check()
            compilation.result()  # This raises any error that the compiler met.
            _compile_wait.seconds += time.perf_counter() - started
        return self._compiled

    def _new_dispatcher(self) -> Any:
        return numba.njit(**self._options)(self._function)

    def is_cached(self) -> bool:
        return is_in_cache(self._new_dispatcher(), self._signature, _SOURCES_DIGEST)

    def compile(self) -> None:
        _announcer.purpose = self._purpose
        # If the cache does not work, `compile_with_cache` says so and does without it.
        with contextlib.suppress(Exception):
            if delegation.fill_cache and not self.is_cached():
                _announcer.announce()
                delegation.fill_cache(self.name)
        with _rare_garbage_collection(), event.install_listener("numba:compile", _announcer):
            dispatcher = compile_with_cache(self._new_dispatcher, self._signature, _SOURCES_DIGEST)
        dispatcher.disable_compile()
        # The target is read from a private part of numba. The warning is only advice, so it must not stop the work.
        with contextlib.suppress(Exception):
            warn_once_without_fma(*dispatcher.targetctx.codegen().magic_tuple())
        self._compiled = dispatcher


def kernel(purpose: str, *signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """A decorator that makes a function a Kernel, given the types of its arguments."""
    return lambda function: Kernel(function, purpose, signature)


def aligned(size: int) -> np.ndarray:
    """An uninitialised array of floats that starts on a cache line. A vector that straddles two lines is slow."""
    block = np.empty(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -block.__array_interface__["data"][0] % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    return block[start : start + size]


def computing_clock() -> float:
    """Seconds on a clock that stands still while this thread waits for the compiler."""
    return time.perf_counter() - _compile_wait.seconds
