"""The Typer options that several commands share, and the decorator that adds a flag for each declared field."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

from vesmat.axes import axis_field, checked_values
from vesmat.charts.drawing import DRAWING
from vesmat.errors import InputError, quoted
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS
from vesmat.settings import SETTINGS, WORKERS
from vesmat_tui.flags import ASCII_HELP, Flag, flag_for, flags_for_model, read_flags

Command = Callable[..., None]

METHOD_OPTIONS = [*SETTINGS.values(), WORKERS]

_OUTPUT_PANEL = "Output"


def _typer_option(flag: Flag, panel: str) -> Any:
    def complete(incomplete: str) -> list[str]:
        return [choice for choice in flag.choices if choice.startswith(incomplete)]

    return typer.Option(
        flag.flag,
        metavar=flag.metavar,
        help=flag.help,
        rich_help_panel=panel,
        show_default=False,
        autocompletion=complete if flag.choices else None,
    )


def _annotation(flag: Flag, panel: str) -> Any:
    if flag.repeats:
        return Annotated[list[str] | None, _typer_option(flag, panel)]
    return Annotated[str | None, _typer_option(flag, panel)]


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead.", rich_help_panel=_OUTPUT_PANEL)]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.", rich_help_panel=_OUTPUT_PANEL)]
Ascii = Annotated[bool, typer.Option("--ascii", help=ASCII_HELP, rich_help_panel=_OUTPUT_PANEL)]
Out = Annotated[
    str | None,
    typer.Option(
        "--out", metavar="FILE", help="Save as .csv, .json or .nc; - is CSV on stdout.", rich_help_panel=_OUTPUT_PANEL
    ),
]
OutWithoutNetcdf = Annotated[
    str | None,
    typer.Option(
        "--out", metavar="FILE", help="Save as .csv or .json; - is CSV on stdout.", rich_help_panel=_OUTPUT_PANEL
    ),
]
Plot = Annotated[
    str | None,
    typer.Option("--plot", metavar="FILE", help="Draw to a .png, .pdf or .svg file.", rich_help_panel=_OUTPUT_PANEL),
]
Style = Annotated[str | None, _typer_option(flag_for(DRAWING["style"]), _OUTPUT_PANEL)]
Colour = Annotated[str | None, _typer_option(flag_for(DRAWING["colour"]), _OUTPUT_PANEL)]
Scaling = Annotated[str | None, _typer_option(flag_for(DRAWING["scaling"]), _OUTPUT_PANEL)]
Estimate = Annotated[
    bool, typer.Option("--estimate", help="Add the paper's estimate to a map.", rich_help_panel=_OUTPUT_PANEL)
]
Pin = Annotated[
    str | None,
    typer.Option(
        metavar="MODEL",
        help="Compare with another model: a preset, a file as for --config, or size=121,ratio=23.4.",
        rich_help_panel=_OUTPUT_PANEL,
    ),
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The table's encoding, if it is misread.")]
Quick = Annotated[
    bool, typer.Option("--quick", help="η to 0.01, or to --tol, by the cheapest method.", rich_help_panel="Method")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler.", rich_help_panel="Method")
]
Axes = Annotated[
    list[str] | None,
    typer.Option("--axis", metavar="NAME=VALUES", help="size=2:300:20:log, k=0:1:11 or alpha=0,5,50. Repeat for more."),
]


def with_flags(
    options: Iterable[Field | Flag] = (), parameters: Iterable[str] = tuple(PARAMETERS), panel: str = "Method"
) -> Callable[[Command], Command]:
    """Give a command the flags of some parameters and options. Its first argument receives them, as ParsedFlags.

    Typer makes flags from a function's signature. So the command is wrapped in a function whose signature has a
    keyword argument for each of these flags, followed by the command's own arguments.
    """
    parameters = list(parameters)
    annotations = {flag.name: _annotation(flag, "Model") for flag in flags_for_model(parameters)}
    for option in options:
        flag = option if isinstance(option, Flag) else flag_for(option)
        annotations[flag.name] = _annotation(flag, panel)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            declared = {name: values.pop(name) for name in annotations}
            axes = checked_values(split_axes(values["axis"])) if "axis" in values else None
            command(read_flags(declared, parameters, axes, awaits_file=values.get("batch") is not None), **values)

        keyword_only = inspect.Parameter.KEYWORD_ONLY
        arguments = [
            inspect.Parameter(name, keyword_only, default=None, annotation=annotation)
            for name, annotation in annotations.items()
        ]
        _, *own_arguments = inspect.signature(command).parameters.values()
        arguments += [argument.replace(kind=keyword_only) for argument in own_arguments]
        wrapper.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {argument.name: argument.annotation for argument in arguments}
        return wrapper

    return decorate


def split_axes(texts: list[str] | None) -> dict[str, str]:
    """The text of each --axis NAME=VALUES, under the name of its parameter or constant."""
    axes: dict[str, str] = {}
    for text in texts or ():
        name, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"axis {quoted(text)} has no values: write NAME=VALUES, as in size=2:300:20:log.")
        name = axis_field(name).name
        if name in axes:
            raise InputError(f"axis {name} is given twice: keep one.")
        axes[name] = values
    return axes
