"""The entry point of `vesmat`."""

from vesmat_tui.process import run_command


def _vesmat() -> None:
    # The import is inside the command, so that Ctrl-C during it gives no traceback.
    from vesmat_tui.cli.app import app

    app(prog_name="vesmat")


def main() -> None:
    run_command(_vesmat)
