"""The `vesmat-tui` command."""

import argparse
import os
import select
import signal
import sys
import threading
import time
from typing import Any

from vesmat.errors import InputError, unknown
from vesmat.model.parameters import ALL_RATES, PARAMETERS
from vesmat.solvers.runtime import delegation
from vesmat.solvers.settings import SETTINGS, WORKERS, Settings
from vesmat.version import __version__
from vesmat_tui.compilers import explorers_compilers
from vesmat_tui.flags import ASCII_HELP, LAW_FLAGS, READING_FLAGS, flag_for, flags_for_model, read_flags
from vesmat_tui.plots.look import COLOUR_SYSTEMS, detect
from vesmat_tui.process import exit_now, on_signals, print_to_stderr, run_command, use_ascii

# After a signal, the explorer has this long to restore the terminal before the process ends.
_GRACE_SECONDS = 0.7
# The terminal is looked at this often.
_HANG_UP_SECONDS = 0.25


def _exit_on_hang_up() -> None:
    """Exit once the terminal goes away. Under nohup no signal tells of that.

    macOS reports only the events that are asked for, and may not poll a terminal at all. So this also looks now and
    then whether the terminal still is one.
    """
    terminal = sys.stdin.fileno()
    watcher = select.poll()
    watcher.register(terminal, select.POLLHUP)
    while os.isatty(terminal) and not any(events & select.POLLHUP for _, events in watcher.poll(0)):
        time.sleep(_HANG_UP_SECONDS)
    os._exit(128 + signal.SIGHUP)


def _with_laws_attached(words: list[str]) -> list[str]:
    """argparse would take a formula such as -phi+1 for a flag, unless = joins it to the flag before it."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in LAW_FLAGS and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _arguments() -> dict[str, Any]:
    """Typer would take as long to load and set up as an empty Textual app does to start, so this uses argparse."""
    parser = argparse.ArgumentParser(
        "vesmat-tui",
        usage="%(prog)s [options] [FILE...]",
        description="Explore the model of organelle maturation live. Press ? inside for help.",
        epilog="Example: vesmat-tui --preset fig3a-vesicular",
        allow_abbrev=False,
    )
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="A saved result, a TOML model, or files or folders to fit."
    )
    flags = [*flags_for_model(PARAMETERS), flag_for(SETTINGS["seed"]), flag_for(WORKERS)]
    for flag in flags:
        parser.add_argument(
            flag.flag, metavar=flag.metavar, help=flag.help, action="append" if flag.repeats else "store"
        )
    reading = parser.add_argument_group("measurements")
    for flag in READING_FLAGS:
        reading.add_argument(flag.flag, metavar=flag.metavar, help=flag.help)
    parser.add_argument("--low-bandwidth", action="store_true", help="Redraw less, for a slow link.")
    parser.add_argument("--ascii", action="store_true", help=ASCII_HELP)
    parser.add_argument("--version", action="version", version=f"vesmat {__version__}")
    known, unrecognised = parser.parse_known_intermixed_args(_with_laws_attached(sys.argv[1:]))
    if unrecognised:
        names = [flag.flag for flag in (*flags, *READING_FLAGS)]
        raise unknown("argument", unrecognised[0], [*names, "--low-bandwidth", "--ascii"])
    return vars(known)


def _has_terminal() -> bool:
    streams = (sys.stdin, sys.stdout, sys.stderr)
    return all(stream and stream.isatty() for stream in streams) and os.environ.get("TERM") != "dumb"


def _explore() -> None:
    arguments = _arguments()
    has_files = bool(arguments["files"])
    model, named, options, pending, encoding = read_flags(
        arguments, PARAMETERS, awaits_file=has_files, reads_data=has_files
    )
    workers = WORKERS.parse(options["workers"]) if "workers" in options else None
    seed = Settings.parse(seed=options.get("seed")).seeded().seed or 0
    opened = None
    reading = {flag.name: options[flag.name] for flag in READING_FLAGS if flag.name in options}
    if reading and not options["files"]:
        raise InputError(f"{next(iter(reading))} says how to read measurements: name their file or folder too.")
    if options["files"]:
        from vesmat_tui.explorer.opened_files import open_paths

        opened = open_paths(options["files"], model, reading, encoding)
        # Flags win over what the file holds.
        model = opened.model.replace(
            **{name: pending[name] for name in pending.keys() & {*ALL_RATES, "time_unit"}} | named
        )
        opened = opened._replace(model=model)
        if "seed" in options:
            opened = opened._replace(seed=None)
    if not _has_terminal():
        raise InputError(
            "the explorer needs a terminal. In a script or a batch job use `vesmat run`; over SSH, `ssh -t`."
        )
    look = detect(sys.stderr, options["ascii"])
    if look.ascii:
        use_ascii()
    os.environ.setdefault("TEXTUAL_COLOR_SYSTEM", COLOUR_SYSTEMS[look.colours] or "standard")
    # Threads take turns every millisecond, so that a busy worker does not delay the response to a key.
    sys.setswitchinterval(0.001)
    compilers = explorers_compilers(model, bool(opened and opened.to_fit), workers)
    compilers.start()
    delegation.fill_cache = compilers.fill_cache

    from vesmat_tui.explorer.app import Explorer

    app = Explorer(model, look, seed, workers, options["low_bandwidth"], opened)
    app.session.workers.compilers = compilers
    on_signals(app.signalled, _GRACE_SECONDS)
    threading.Thread(target=_exit_on_hang_up, daemon=True).start()
    command = app.run()
    if command:
        print_to_stderr("To make that view again:")
        print(command)
    exit_now(app.return_code or 0)


def main() -> None:
    run_command(_explore)
