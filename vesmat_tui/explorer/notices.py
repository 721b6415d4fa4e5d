"""What the message line tells the user, and how the library's log gets there."""

import contextlib
import enum
import logging
from collections.abc import Callable
from typing import NamedTuple

from textual.message import Message

from vesmat.errors import VesmatError


class Kind(enum.Enum):
    PLAIN = enum.auto()
    ERROR = enum.auto()
    WARNING = enum.auto()
    """The library has logged a warning. It is worded for the command line, so a view may reword it."""
    DELAY = enum.auto()
    """The library has logged why work is held up, as by the compiler. The notice goes once the work goes on."""


class Notice(NamedTuple):
    text: str = ""
    kind: Kind = Kind.PLAIN


class Logged(Message):
    """Tells the app what the library has logged."""

    def __init__(self, notice: Notice) -> None:
        super().__init__()
        self.notice = notice


class LogForwarder(logging.Handler):
    """Posts each log record to the app, from whichever thread logged it."""

    def __init__(self, post: Callable[[Message], object]) -> None:
        super().__init__()
        self._post = post

    def emit(self, record: logging.LogRecord) -> None:
        kind = Kind.WARNING if record.levelno >= logging.WARNING else Kind.DELAY
        with contextlib.suppress(RuntimeError):  # Posting fails once the app has closed.
            self._post(Logged(Notice(record.getMessage() if record.args else record.msg, kind)))


def error_text(error: Exception) -> str:
    """Our own errors are written for users. Any other is shown with its type."""
    return str(error) if isinstance(error, VesmatError) else f"{type(error).__name__}: {error}"
