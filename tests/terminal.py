"""A program in a real pseudo-terminal, with an emulator to read its screen. The benchmarks use it too."""

import contextlib
import fcntl
import os
import select
import signal
import struct
import subprocess
import termios
import time

import pyte

_COLOURFUL = {"TERM": "xterm-256color", "COLORTERM": "truecolor", "LANG": "C.UTF-8"}
_INHERITED = ("PATH", "HOME", "TMPDIR", "NUMBA_CACHE_DIR", "PYTHONPATH")


def restore_default_signals():
    """A child inherits ignored signals: SIGHUP under nohup, and SIGINT in a shell's background job."""
    for number in (signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)


def _take_terminal():
    restore_default_signals()
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)


class Terminal:
    def __init__(self, command, size=(80, 24), cwd=None, **environment):
        self.master, slave = os.openpty()
        self.screen, self.raw = pyte.Screen(*size), b""
        self._stream, self._fed = pyte.ByteStream(self.screen), 0
        self.resize(*size)
        self.process = subprocess.Popen(
            list(map(str, command)),
            stdin=slave,
            stdout=slave,
            stderr=slave,
            cwd=cwd,
            env={name: os.environ[name] for name in _INHERITED if name in os.environ} | _COLOURFUL | environment,
            start_new_session=True,
            preexec_fn=_take_terminal,
        )
        os.close(slave)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.hang_up()

    def hang_up(self):
        if self.master is not None:
            os.close(self.master)
        self.master = None

    def resize(self, columns, rows):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
        self.screen.resize(rows, columns)

    def send(self, keys):
        os.write(self.master, keys.encode())

    def read_once(self, timeout):
        data = b""
        if select.select([self.master], [], [], timeout)[0]:
            with contextlib.suppress(OSError):  # the program has gone
                data = os.read(self.master, 1 << 16)
        self.raw += data
        return data

    def read_for(self, seconds):
        """How many bytes come in that time."""
        before, end = len(self.raw), time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.read_once(left)
        return len(self.raw) - before

    @property
    def text(self):
        self._stream.feed(self.raw[self._fed :])
        self._fed = len(self.raw)
        return "\n".join(self.screen.display)

    def wait_for(self, text, patience=90):
        end = time.monotonic() + patience
        while text not in self.text:
            assert time.monotonic() < end, f"{text!r} never came:\n{self.text}"
            assert self.read_once(0.05) or self.process.poll() is None, f"it ended without {text!r}:\n{self.text}"

    def finish(self, patience=60):
        """Read until the program ends, and return its exit code."""
        end = time.monotonic() + patience
        while self.read_once(0.05) or self.process.poll() is None:
            assert time.monotonic() < end, f"it never ended:\n{self.text}"
        return self.process.returncode
