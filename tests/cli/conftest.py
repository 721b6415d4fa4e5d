import io
import shlex

import pyte
import pytest

from vesmat_tui.cli.app import app


@pytest.fixture
def call(command_here, tmp_path, monkeypatch):
    """As `command_here`, for a line as one would type it, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: command_here(*shlex.split(line.removeprefix("vesmat ")))


class _Tty(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.fixture
def on_terminal(monkeypatch):
    """The screen after a command. Unlike with `Terminal`, it runs in this process, and so starts at once."""

    def screen_after(line, columns, rows):
        stream = _Tty(io.BytesIO(), encoding="utf-8", newline="\r\n", write_through=True)
        with monkeypatch.context() as patch:
            for name, value in {"TERM": "xterm-256color", "LANG": "C.UTF-8", "COLUMNS": columns, "LINES": rows}.items():
                patch.setenv(name, str(value))
            patch.setattr("locale.getencoding", lambda: "utf-8")
            patch.setattr("sys.stdout", stream)
            patch.setattr("sys.stderr", stream)
            assert not app(shlex.split(line), prog_name="vesmat", standalone_mode=False)
        screen = pyte.Screen(columns, rows)
        pyte.ByteStream(screen).feed(stream.buffer.getvalue())
        return "\n".join(screen.display)

    return screen_after
