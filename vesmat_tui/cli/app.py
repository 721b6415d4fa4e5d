"""The Typer application, with every command in the order in which the help lists them."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from vesmat.errors import InputError, quoted
from vesmat.version import __version__
from vesmat_tui.cli.commands import fit, run, scan, show
from vesmat_tui.cli.output import COMMAND_LINE, CommandLine
from vesmat_tui.flags import LAW_FLAGS

# Slips in a command line that Typer would accept in silence, or refuse without a remedy.


def _flags_with_values(words: Sequence[str]) -> list[tuple[str, str]]:
    """Each flag with what follows it, whether that is attached by = or is the next word."""
    found = []
    for word, following in itertools.pairwise([*words, ""]):
        if word.startswith("--"):
            flag, equals, attached = word.partition("=")
            found.append((flag, attached if equals else following))
    return found


def check_for_slips(words: Sequence[str], known_flags: Collection[str], takes_files: bool) -> None:
    """`words` are those after the command's name."""
    if words and words[0].endswith(".toml") and "--config" in known_flags and not takes_files:
        raise InputError(f"{quoted(words[0])} has no flag: to read a model from it, put --config before it.")

    given = _flags_with_values(words)
    laws = " ".join(value for flag, value in given if flag in LAW_FLAGS)
    for flag, _ in given:
        name = flag.removeprefix("--")
        if flag not in known_flags and name in re.findall(r"[^\W\d]\w*", laws):
            raise InputError(f"{flag} is not a flag: give a constant of a law as --set {name}=VALUE.")

    pins = [value for flag, value in given if flag == "--pin"]
    if len(pins) > 1:
        raise InputError(f"--pin is given {len(pins)} times: give all the changes in one, as in --pin j=5,k=0.1.")


class _HidesPythonTypes:
    """Newer Typer shows Python's types in the help, as <bool> after a switch or <list[str]> after files."""

    def get_params(self, context: Any) -> list[Any]:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False) or parameter.param_type_name == "argument":
                parameter.display_type_rich = lambda ctx: None
        return parameters


class _Command(_HidesPythonTypes, TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:  # Shell completion parses half-typed lines.
            names = [name for parameter in self.get_params(ctx) for name in parameter.opts]
            check_for_slips(args, names, takes_files=not all(name.startswith("-") for name in names))
            given = {flag for flag, _ in _flags_with_values(args)}
            COMMAND_LINE.set(CommandLine(["vesmat", ctx.info_name, *args], set(names) - given))
        return super().parse_args(ctx, args)


class _Group(_HidesPythonTypes, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vesmat {__version__}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")]


@app.callback()
def vesmat(version: Version = False) -> None:
    """The stochastic model of organelle maturation of Vagne and Sens (arXiv:1606.01075).

    Example: vesmat run --preset fig3a-maturation. For the live explorer, start vesmat-tui.
    """


for _command in (
    run.run,
    scan.scan,
    scan.boundary,
    run.trace,
    run.population,
    run.sensitivity,
    run.cargo,
    fit.fit,
    fit.plan,
    fit.film,
    run.theory,
    fit.infer,
    show.figure,
    show.show,
    show.sbml,
    show.presets,
):
    app.command(cls=_Command)(_command)
