"""How both programs start and end: their streams, signals, errors and exit codes."""

import contextlib
import errno
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from vesmat.errors import InputError, VesmatError
from vesmat_tui.plots.look import SPELL_ON_ERROR, carries_utf8, printable

# After a signal, a command has this long to tidy up before the process ends.
_GRACE_SECONDS = 3


class Signalled(BaseException):
    """Unwinds the main thread after a signal. It is no Exception, so that `except Exception` lets it pass."""


def print_to_stderr(text: str) -> None:
    """Print a line, unless stderr is closed."""
    with contextlib.suppress(OSError, ValueError):
        print(printable(text), file=sys.stderr, flush=True)


def exit_now(code: int) -> NoReturn:
    """Exit without waiting for a compiler that may still be at work, or for numba's slow teardown."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


def on_signals(handler: Callable[[int], None], grace: float) -> None:
    """Call `handler` on Ctrl-C, SIGTERM or a hang-up, and end the process `grace` seconds later in any case."""

    def handle(number: int, _: object) -> None:
        timer = threading.Timer(grace, os._exit, [128 + number])
        timer.daemon = True
        timer.start()
        handler(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        is_ignored_by_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not is_ignored_by_nohup:
            signal.signal(number, handle)


def use_ascii() -> None:
    """Make stdout and stderr spell out every character that is not ASCII."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="ascii", errors=SPELL_ON_ERROR)


def _reopen_closed_streams() -> None:
    """Open /dev/null for each closed standard stream, or the next file to be opened would get its descriptor."""
    # stdout is opened read-only on purpose: writing to it must still fail, so that a lost result is reported.
    for descriptor, name, access, mode in (
        (0, "stdin", os.O_RDONLY, "r"),
        (1, "stdout", os.O_RDONLY, "w"),
        (2, "stderr", os.O_WRONLY, "w"),
    ):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, access), descriptor)
            setattr(sys, name, os.fdopen(descriptor, mode, encoding="utf-8", closefd=False))


def _prepare_process() -> None:
    # vesmat's matrices are small, and a thread for every core of a cluster node slows NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and tables make many long-lived objects. By default the garbage collector would search them too often.
    gc.set_threshold(30_000)
    _reopen_closed_streams()
    if logging.lastResort:  # It prints what is logged while the flags are read, before a command has its screen.
        logging.lastResort.setFormatter(logging.Formatter("Warning: %(message)s"))
    if not carries_utf8(sys.stdout):
        use_ascii()


def _is_caused_by(error: BaseException | None, code: int) -> bool:
    """Whether an OSError with this code led to `error`. Click and Rich hide a closed pipe behind exit code 1."""
    while error is not None:
        if getattr(error, "errno", None) == code:
            return True
        error = error.__context__
    return False


def _exit_after(error: BaseException) -> NoReturn:
    """Say what went wrong, and exit with code 2 for bad input or 1 for any other failure."""
    if not isinstance(error, VesmatError):
        if _is_caused_by(error, errno.EPIPE):
            # The reader of a pipe has stopped, as `head` does. That calls for no message.
            os._exit(128 + signal.SIGPIPE)
        if _is_caused_by(error, errno.EBADF):
            print_to_stderr("Error: standard output is closed: leave it open, or write to a file with --out.")
            exit_now(1)
    if isinstance(error, SystemExit) and isinstance(error.code, int):
        exit_now(error.code)
    if not isinstance(error, Exception) or os.environ.get("VESMAT_DEBUG"):
        raise error
    if isinstance(error, VesmatError | OSError):
        print_to_stderr(f"Error: {error}")
    else:
        print_to_stderr(
            f"Error: {type(error).__name__}: {error}. This is a fault in vesmat; VESMAT_DEBUG=1 shows where."
        )
    exit_now(2 if isinstance(error, InputError) else 1)


def run_command(command: Callable[[], object]) -> None:
    """Run a command so that it ends with a message and the right exit code, never a traceback."""
    signals_received: list[int] = []

    def interrupt(number: int) -> None:
        signals_received.append(number)
        # Only the first signal raises, so that a second one cannot interrupt the tidying up.
        if len(signals_received) == 1:
            raise Signalled

    _prepare_process()
    try:
        on_signals(interrupt, _GRACE_SECONDS)
        try:
            command()
        finally:
            sys.stdout.flush()
    except BaseException as error:
        # An import or a library may have turned Signalled into another error, so the type is not checked.
        if signals_received:
            print_to_stderr("Interrupted. " + " ".join(getattr(error, "__notes__", ())))
            exit_now(128 + signals_received[0])
        _exit_after(error)
