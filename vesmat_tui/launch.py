"""The `vesmat-tui` command."""

import os
import select
import signal
import sys
import threading
from typing import Annotated, Any

import typer

from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.settings import SETTINGS, WORKERS, Settings
from vesmat_tui.cli.main import guarded, leave, on_signals, say, use_ascii
from vesmat_tui.cli.options import Ascii, Given, Version, with_flags
from vesmat_tui.plots.look import COLOUR_SYSTEMS, detect

_GRACE_SECONDS = 0.7


def _notice_hang_up() -> None:
    """A terminal can go away without a signal, as under nohup. This waits for that, using no CPU."""
    watcher = select.poll()
    watcher.register(sys.stdin.fileno(), 0)
    if any(events & select.POLLHUP for _, events in watcher.poll()):
        os._exit(128 + signal.SIGHUP)


def _opened(file: str, given: Given) -> tuple[Model, Any]:
    """The model to start from, and the result that the file holds. Flags win over the file."""
    from vesmat_tui.explorer.filing import open_file

    model, stored = open_file(file, given.model)
    return model.replace(**{name: getattr(given.model, name) for name in given.named}), stored


@with_flags([SETTINGS["seed"], WORKERS])
def explore(
    given: Given,
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help="A saved result, or a TOML model.")] = None,
    low_bandwidth: Annotated[bool, typer.Option("--low-bandwidth", help="Redraw less, for a slow link.")] = False,
    ascii_only: Ascii = False,
    version: Version = False,
) -> None:
    """Explore the model live. Press ? inside for help.

    Example: vesmat-tui --preset fig3a-vesicular
    """
    workers = given.options.pop("workers", None)
    workers, seed = workers and WORKERS.parse(workers), Settings.parse(**given.options).seeded().seed or 0
    model, stored = (given.model, None) if file is None else _opened(file, given)
    if (
        not all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))
        or os.environ.get("TERM") == "dumb"
    ):
        raise InputError(
            "the explorer needs a terminal. In a script or a batch job use `vesmat run`; over SSH, `ssh -t`."
        )
    look = detect(sys.stderr, ascii_only)
    if look.ascii:
        use_ascii()
    os.environ.setdefault("TEXTUAL_COLOR_SYSTEM", COLOUR_SYSTEMS[look.colours] or "standard")
    # A busy worker must hand the interpreter back soon after a key is pressed.
    sys.setswitchinterval(0.001)

    from vesmat_tui.explorer.app import Explorer

    app = Explorer(model, look, seed, workers, low_bandwidth, (file, stored) if file and stored is not None else None)
    on_signals(app.signalled, _GRACE_SECONDS)
    threading.Thread(target=_notice_hang_up, daemon=True).start()
    command = app.run()
    if command:
        say("To make that view again:")
        print(command)
    leave(app.return_code or 0)


def main() -> None:
    app = typer.Typer(pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]})
    app.command()(explore)
    guarded(lambda: app(prog_name="vesmat-tui"))
