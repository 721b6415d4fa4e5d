"""The commands, gathered."""

import typer

from vesmat_tui.cli import computing, explaining
from vesmat_tui.cli.options import Version

app = typer.Typer(
    no_args_is_help=True, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)


@app.callback()
def vesmat(version: Version = False) -> None:
    """The stochastic model of organelle maturation of Vagne and Sens (arXiv:1606.01075).

    Example: vesmat run --preset fig3a-maturation. For the live explorer, start vesmat-tui.
    """


for _command in (
    *(computing.run, computing.scan, computing.boundary, computing.trace),
    *(explaining.theory, explaining.infer, explaining.figure, explaining.show, explaining.sbml, explaining.presets),
):
    app.command()(_command)
