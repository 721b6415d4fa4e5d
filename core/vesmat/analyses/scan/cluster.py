"""Dask: connecting to a scheduler, counting its threads, and letting a running task see that it was cancelled."""

import contextlib
import importlib.metadata
import logging
import math
import pickle
import pkgutil
import platform
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from vesmat.errors import InputError, VesmatError, quoted, require
from vesmat.version import __version__

_CONNECT_SECONDS = 5
# Counting threads is a request to the scheduler, so it is made only this often, and given this long to answer.
_RECOUNT_SECONDS = 0.5


class _TaskCancelled(threading.Event):
    """An event that is set once the current Dask task is cancelled.

    Dask cannot interrupt a running task. It only marks it as cancelled, so the task has to check its own state.
    """

    def __init__(self, worker: Any) -> None:
        super().__init__()
        self._tasks = worker.state.tasks
        self._key = worker.get_current_task()

    def is_set(self) -> bool:
        task = self._tasks.get(self._key)
        return task is not None and task.state == "cancelled"


def cancel_event() -> threading.Event | None:
    """The cancel event of the Dask task that this thread is running. None if it is running none."""
    # Dask is slow to import, and a process that has not imported it cannot be one of its workers.
    with contextlib.suppress(KeyError, ValueError, AttributeError):
        return _TaskCancelled(sys.modules["distributed"].get_worker())
    return None


def killed_its_workers(error: BaseException | None) -> bool:
    """Whether Dask gave up on a task because too many workers died while they held it."""
    return "distributed" in sys.modules and isinstance(error, sys.modules["distributed"].KilledWorker)


def client_of(executor: object) -> Any:
    """The Dask client behind an executor that `Client.get_executor` made. None for any other executor."""
    dask_executors = sys.modules.get("distributed.cfexecutor")
    if dask_executors and isinstance(executor, dask_executors.ClientExecutor):
        return getattr(executor, "_client", None)
    return None


class _Sealed(list[Any]):
    """A bundle that arrives as bytes, with the function to call on it, so that Dask itself never unpickles it."""

    def __init__(self, work: Callable[[Any], Any], bundle: Sequence[Any]) -> None:
        super().__init__(bundle)
        self._work = work

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (pickle.dumps((self._work, list(self))),)


def version_check(ours: str) -> Callable[[], None]:
    """A function that fails in any process whose vesmat is not of this version.

    Dask sends a nested function as its code, where any other would be imported, so it runs even without vesmat.
    """

    def check() -> None:
        try:
            # This reads the code, since an editable install keeps the metadata of the day on which it was made.
            theirs = "vesmat " + pkgutil.resolve_name("vesmat:__version__")
        except ImportError:
            theirs = "no vesmat"
        if theirs != f"vesmat {ours}":
            raise RuntimeError(f"a worker has {theirs}, but this is {ours}: install the same on both")

    return check


def submit(executor: Any, work: Callable[[Any], Any], bundle: Sequence[Any]) -> "Future[Any]":
    """Submit a task that needs vesmat only once it runs, and that checks the version first.

    A worker that cannot unpickle a task dies without a word to the client, and a scheduler that cannot refuses it.
    """
    check = version_check(__version__)

    def unseal(sealed: Any) -> Any:
        check()
        # A cluster within this process may hand the bundle over as it is.
        work, bundle = pickle.loads(sealed if isinstance(sealed, bytes) else pickle.loads(pickle.dumps(sealed)))
        return work(bundle)

    # By default Dask takes equal calls for one task, so a point that is tried again would get its first failure back.
    return executor.submit(unseal, _Sealed(work, bundle), pure=False)


class ThreadCounter:
    """Follows the number of threads in a cluster, as its workers come and go."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._counted_at = -math.inf

    def count(self) -> int:
        if time.monotonic() - self._counted_at >= _RECOUNT_SECONDS:
            # If the scheduler is busy, the last count will do. If it is gone, the tasks will report that.
            with contextlib.suppress(Exception):
                self._threads = sum(self._client.nthreads(callback_timeout=_RECOUNT_SECONDS).values())
            self._counted_at = time.monotonic()
        return self._threads


def _major_minor(version: object) -> str:
    """A version without its patch number: 3.11 for 3.11.4."""
    return ".".join(str(version).split(".")[:2])


def check_versions(client: Any) -> None:
    """Refuse a cluster whose Python, Dask or vesmat is not ours. Workers that join later are checked as they work."""
    ours = {"python": _major_minor(platform.python_version()), "distributed": importlib.metadata.version("distributed")}
    reports = client.get_versions()
    reporters = {"the scheduler": reports["scheduler"], **reports["workers"]}
    for who, report in reporters.items():
        theirs = report["packages"] | {"python": _major_minor(report["packages"]["python"])}
        for name, version in ours.items():
            if theirs[name] != version:
                raise VesmatError(f"{who} has {name} {theirs[name]}, but this is {version}: install the same on both.")
    for who, error in client.run(version_check(__version__), on_error="return").items():
        if error:
            raise VesmatError(f"at {who}, {error}.")
    if not reports["workers"]:
        logging.getLogger("vesmat").warning("the scheduler has no workers yet; waiting for some to join.")


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client for the scheduler at `address`, whose versions have been checked."""
    distributed = require("distributed", "cluster", "a scheduler")
    if not address.strip():
        raise InputError("scheduler = '' is not an address: give one such as tcp://head-node:8786.")
    try:
        with warnings.catch_warnings(action="ignore"):
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler = {quoted(address)} is not an address ({error}): give tcp://HOST:PORT.") from None
    except Exception as error:
        raise VesmatError(
            f"no Dask scheduler answered at {quoted(address)} ({error}): check the address and that it is running."
        ) from None
    # The client logs a traceback if the scheduler goes away. That is silenced, since our own error explains it.
    log = logging.getLogger("distributed.client")
    was_disabled = log.disabled
    log.disabled = True
    try:
        check_versions(client)
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)
        log.disabled = was_disabled
