"""The entry point of `vesmat`."""

from vesmat_tui.process import guarded


def _vesmat() -> None:
    from vesmat_tui.cli.app import app

    app(prog_name="vesmat")


def main() -> None:
    guarded(_vesmat)
