"""Compiling kernels with numba: cached where possible, announced, and open to a cancel."""

import contextlib
import hashlib
import logging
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

from vesmat.engines.control import POLL_SECONDS, Control
from vesmat.model import laws

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: reordering breaks the logarithm, and contraction would make results depend on the CPU.
_OPTIONS = {"error_model": "numpy"}
# All that a kernel may be compiled from. Their digest is part of the cache's key.
_SOURCES = [Path(laws.__file__), *sorted(Path(__file__).parent.rglob("*.py"))]
_compiler = ThreadPoolExecutor(1, "vesmat-compiler")
_lock = threading.Lock()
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


class Kernel:
    """A function that runs compiled, without the GIL."""

    def __init__(self, function: Callable[..., Any], purpose: str, signature: tuple[Any, ...], allocates: bool) -> None:
        _require_in_digest(function)
        # numba's cache notices edits to a kernel's own file alone. The name makes it notice those to its helpers.
        function.__qualname__ += f"_{_DIGEST}"
        self._function, self._purpose, self._signature = function, purpose, signature
        # Counting references to arrays costs a third of a simulation's time. Only a kernel that makes arrays needs it.
        self._options = _OPTIONS | {"nogil": True, "_nrt": allocates}
        self._compiled: Future[Any] | None = None

    def load(self, control: Control) -> Callable[..., Any]:
        """The compiled function, waiting for the compiler if need be."""
        with _lock:
            if self._compiled is None:
                self._compiled = _compiler.submit(self._compile)
        if not self._compiled.done():
            started = time.perf_counter()
            while not wait([self._compiled], POLL_SECONDS).done:
                control.check()
            _waited.seconds = getattr(_waited, "seconds", 0.0) + time.perf_counter() - started
        return self._compiled.result()

    def _compile(self) -> Any:
        _announcer.purpose = self._purpose
        with event.install_listener("numba:compile", _announcer):
            # A cache folder that is missing, full or damaged costs time and nothing else.
            with contextlib.suppress(Exception):
                return numba.njit([self._signature], cache=True, **self._options)(self._function)
            return numba.njit([self._signature], **self._options)(self._function)


def kernel(purpose: str, *signature: Any, allocates: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    return lambda function: Kernel(function, purpose, signature, allocates)


def aligned(size: int) -> np.ndarray:
    """Uninitialised floats that start on a cache line. Vectors that straddle two are slow."""
    block = np.empty(size + 8)
    return block[-block.ctypes.data % 64 // 8 :][:size]


def computing_clock() -> float:
    """Seconds on a clock that stands still while this thread waits for the compiler."""
    return time.perf_counter() - getattr(_waited, "seconds", 0.0)
