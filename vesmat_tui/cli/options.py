"""The Typer options that several commands share, and the decorator that adds a flag for each declared field."""

import contextlib
import copy
import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from typing import Annotated, Any, get_args

import typer

from vesmat.errors import InputError, TimeUp, quoted
from vesmat.model.axes import axis_field, checked_values
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS
from vesmat.reporting.drawing import DRAWING
from vesmat.solvers.settings import SETTINGS, WORKERS, Settings
from vesmat_tui.cli.output import CommandOutput
from vesmat_tui.cli.waiting import TIME_LIMIT
from vesmat_tui.flags import ASCII_HELP, Flag, flag_for, flags_for_model, read_flags
from vesmat_tui.process import Signalled

Command = Callable[..., None]

METHOD_OPTIONS = [*SETTINGS.values(), WORKERS]

_OUTPUT_PANEL = "Output"
SAMPLING_OPTIONS = [SETTINGS["seed"], WORKERS]
# This changes no answer, so the help leaves it out. It is still accepted, and is stored with the model.
_UNUSED_BY_COMMANDS = ("vesicle_sites",)


def _typer_option(flag: Flag, panel: str) -> Any:
    def complete(incomplete: str) -> list[str]:
        return [choice for choice in flag.choices if choice.startswith(incomplete)]

    return typer.Option(
        flag.flag,
        metavar=flag.metavar,
        help=flag.help,
        rich_help_panel=panel,
        show_default=False,
        hidden=flag.name in _UNUSED_BY_COMMANDS,
        autocompletion=complete if flag.choices else None,
    )


def _annotation(flag: Flag, panel: str) -> Any:
    if flag.repeats:
        return Annotated[list[str] | None, _typer_option(flag, panel)]
    return Annotated[str | None, _typer_option(flag, panel)]


def _in_first_panel(annotation: Any) -> Any:
    kind, shared = get_args(annotation)
    option = copy.copy(shared)
    option.rich_help_panel = None
    return Annotated[kind, option]


def _switch(flag: str, about: str) -> Any:
    return Annotated[bool, typer.Option(flag, help=about, rich_help_panel=_OUTPUT_PANEL)]


def _output_option(name: str, metavar: str, about: str) -> Any:
    return _annotation(Flag(name, f"--{name}", metavar, about), _OUTPUT_PANEL)


OUTPUT_OPTIONS = {
    "as_json": _switch("--json", "Print one JSON object instead."),
    "out": _output_option("out", "FILE", "Save as .csv, .json or .nc; - is CSV on stdout."),
    "plot": _output_option("plot", "FILE", "Draw to a .png, .pdf or .svg file."),
    **{name: _annotation(flag_for(field), _OUTPUT_PANEL) for name, field in DRAWING.items()},
    "estimate": _switch("--estimate", "Add the paper's estimate to a map."),
    "verbose": _switch("--verbose", "Also show the details of the answer."),
    "time_limit": _annotation(flag_for(TIME_LIMIT)._replace(metavar="TIME"), _OUTPUT_PANEL),
    "force": _switch("--force", "Overwrite files that exist."),
    "ascii_only": _switch("--ascii", ASCII_HELP),
}
"""By their names in `CommandOutput`. Every command with an answer has those that are not in `_FOR_SOME_CHARTS`."""
_FOR_SOME_CHARTS = ("colour", "scaling", "estimate")
Pin = _output_option(
    "pin", "MODEL", "Compare with this model changed, as in k=0.3,alpha=5; or with a preset or a file."
)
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


def command(
    options: Iterable[Field | Flag] = (),
    parameters: Iterable[str] = tuple(PARAMETERS),
    panel: str = "Method",
    drawing: Collection[str] = (),
    only_outputs: Collection[str] | None = None,
    tabular: bool = False,
    varied: Callable[[dict[str, Any]], Collection[str]] = lambda values: (),
    first: Collection[str] = (),
) -> Callable[[Command], Command]:
    """Give a command the flags of some parameters and options, and those of its output.

    Its first two arguments receive them, as ParsedFlags and as an open CommandOutput. `drawing` names the options that
    only its kind of chart has. `varied` tells from the flags which parameters it sets itself, besides those of --axis.
    `first` names the flags that most people need, which the help lists before the rest.

    Typer makes flags from a function's signature. So the command is wrapped in a function
    whose signature has a keyword argument for each flag, and for each of the command's other arguments.
    """
    parameters = list(parameters)
    inputs = {flag.name: _annotation(flag, "Model") for flag in flags_for_model(parameters)}
    for option in options:
        flag = option if isinstance(option, Flag) else flag_for(option)
        inputs[flag.name] = _annotation(flag, panel)
    if only_outputs is None:
        only_outputs = [name for name in OUTPUT_OPTIONS if name in drawing or name not in _FOR_SOME_CHARTS]
    outputs = {name: OUTPUT_OPTIONS[name] for name in only_outputs}
    for annotations in (inputs, outputs):
        annotations.update({name: _in_first_panel(annotations[name]) for name in first if name in annotations})

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def wrapper(**values: Any) -> None:
            given = {name: values.pop(name) for name in inputs}
            destinations = {name: values.pop(name) for name in outputs}
            axes = checked_values(split_axes(values["axis"])) if "axis" in values else None
            has_batch = values.get("batch") is not None
            flags = read_flags(
                given, parameters, axes, has_batch, varied(given | values), has_batch or "files" in values
            )
            with CommandOutput(**destinations, tabular=tabular or has_batch) as output:
                try:
                    function(flags, output, **values)
                except TimeUp as stop:
                    output.end_early(stop)
                except Signalled as stop:
                    with contextlib.suppress(OSError):  # The terminal may have hung up.
                        output.end_early(stop)
                    raise

        def keywords(annotations: dict[str, Any]) -> list[inspect.Parameter]:
            kind = inspect.Parameter.KEYWORD_ONLY
            return [inspect.Parameter(name, kind, default=None, annotation=each) for name, each in annotations.items()]

        _, _, *own = inspect.signature(function).parameters.values()
        arguments = [*own, *keywords(inputs), *keywords(outputs)]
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


def with_seed(options: dict[str, Any]) -> dict[str, Any]:
    """The options with a seed, drawn now if none was given, so that one seed repeats all that a command computes."""
    return options | {"seed": Settings.parse(seed=options.get("seed")).seeded().seed}
