"""How both programs start and end: their streams, signals, errors and exit codes."""

import contextlib
import errno
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from vesmat.errors import InputError, VesmatError
from vesmat_tui.plots.characters import SPELL_ON_ERROR, printable
from vesmat_tui.plots.look import carries_utf8

_GRACE_SECONDS = 3


class _Signalled(BaseException):
    pass


def say(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):
        print(printable(text), file=sys.stderr, flush=True)


def leave(code: int) -> NoReturn:
    """Exit without waiting for a compiler that may still be at work, or for numba's slow teardown."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


def on_signals(handler: Callable[[int], None], grace: float) -> None:
    """Call `handler` on Ctrl-C, SIGTERM or a hang-up, and end the process `grace` seconds later come what may."""

    def handle(number: int, _: object) -> None:
        timer = threading.Timer(grace, os._exit, [128 + number])
        timer.daemon = True
        timer.start()
        handler(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup is to be obeyed
            signal.signal(number, handle)


def use_ascii() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="ascii", errors=SPELL_ON_ERROR)


def _stand_in_for_closed_streams() -> None:
    """Otherwise the next file opened would take a closed one's place. Writing to a closed stdout still fails."""
    for number, name, access in ((0, "stdin", os.O_RDONLY), (1, "stdout", os.O_RDONLY), (2, "stderr", os.O_WRONLY)):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, access), number)
            setattr(sys, name, os.fdopen(number, "w" if number else "r", encoding="utf-8", closefd=False))


def _stems_from(error: BaseException | None, code: int) -> bool:
    """Whether an OSError with this code is behind `error`. Click and Rich turn a closed pipe into exit code 1."""
    return error is not None and (getattr(error, "errno", None) == code or _stems_from(error.__context__, code))


def guarded(command: Callable[[], object]) -> None:
    """Run a command so that it ends with a message and the right exit code, never a traceback."""
    received: list[int] = []

    def interrupt(number: int) -> None:
        received.append(number)
        if len(received) == 1:  # a second one must not break into the tidying up
            raise _Signalled

    # vesmat does no dense linear algebra, and a thread for every core of a cluster node slows NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and tables make many objects that stay, and the default would have them searched again and again.
    gc.set_threshold(30_000)
    _stand_in_for_closed_streams()
    if not carries_utf8(sys.stdout):
        use_ascii()
    try:
        on_signals(interrupt, _GRACE_SECONDS)
        try:
            command()
        finally:
            sys.stdout.flush()
    except BaseException as error:
        if received:  # whatever an import or a library made of the interruption
            say("Interrupted. " + " ".join(getattr(error, "__notes__", ())))
            leave(128 + received[0])
        if not isinstance(error, VesmatError) and _stems_from(error, errno.EPIPE):
            os._exit(128 + signal.SIGPIPE)
        if not isinstance(error, VesmatError) and _stems_from(error, errno.EBADF):
            say("Error: standard output is closed: leave it open, or write to a file with --out.")
            leave(1)
        if isinstance(error, SystemExit) and isinstance(error.code, int):
            leave(error.code)
        if not isinstance(error, Exception) or os.environ.get("VESMAT_DEBUG"):
            raise
        if isinstance(error, VesmatError | OSError):
            say(f"Error: {error}")
        else:
            say(f"Error: {type(error).__name__}: {error}. This is a fault in vesmat; VESMAT_DEBUG=1 shows where.")
        leave(2 if isinstance(error, InputError) else 1)
