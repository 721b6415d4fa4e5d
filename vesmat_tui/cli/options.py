"""Flags, made from the fields that declare them."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from vesmat.errors import InputError, quoted
from vesmat.fields import Field
from vesmat.model import Model
from vesmat.parameters import PARAMETERS
from vesmat.presets import PRESETS, preset
from vesmat.version import __version__
from vesmat.words import exactly

Command = Callable[..., None]

_OUTPUT = "Output"


def _text(flag: str, metavar: str, about: str, panel: str, choices: Iterable[str] = ()) -> Any:
    """A flag that is taken as text, so that its field, not the parser, words any complaint."""
    complete = (lambda incomplete: [c for c in choices if c.startswith(incomplete)]) if choices else None
    option = typer.Option(
        flag, metavar=metavar, help=about, rich_help_panel=panel, show_default=False, autocompletion=complete
    )
    return Annotated[str | None, option]


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead.", rich_help_panel=_OUTPUT)]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.", rich_help_panel=_OUTPUT)]
Ascii = Annotated[bool, typer.Option("--ascii", help="Write only ASCII to the terminal.", rich_help_panel=_OUTPUT)]
Out = Annotated[
    str | None,
    typer.Option(
        "--out", metavar="FILE", help="Save as .csv, .json or .nc; - is CSV on stdout.", rich_help_panel=_OUTPUT
    ),
]
Plot = Annotated[
    str | None,
    typer.Option("--plot", metavar="FILE", help="Draw to a .png, .pdf or .svg file.", rich_help_panel=_OUTPUT),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler.", rich_help_panel="Method")
]
Axes = Annotated[
    list[str] | None,
    typer.Option("--axis", metavar="NAME=VALUES", help="size=2:300:20:log, k=0:1:11 or alpha=0,5,50. Repeat for more."),
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vesmat {__version__}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")]


@dataclass(frozen=True)
class Given:
    """What the model flags and the other declared flags said."""

    model: Model
    named: frozenset[str]
    """The parameters that had a flag of their own."""
    options: dict[str, Any]


def _field_flag(field: Field, panel: str) -> Any:
    about = field.help
    if field.choices:
        about += f" One of: {', '.join(field.choices)}."
    if field.default is not None:
        about += f" Default: {exactly(field.default)}."
    return _text(field.flag, "WORD" if field.choices else "N" if field.whole else "X", about, panel, field.choices)


def _layered(preset_name: str | None, config: str | None, values: dict[str, str]) -> Model:
    model = Model() if preset_name is None else preset(preset_name)
    if config is not None:
        from vesmat.files.config import load_model

        model = load_model(config, model)
    return model.replace(**values) if values else model


def with_flags(
    options: Iterable[Field] = (), parameters: Iterable[str] = tuple(PARAMETERS), panel: str = "Method"
) -> Callable[[Command], Command]:
    """Give a command the flags of some parameters and options. Its first argument receives them, as a Given."""
    options, parameters = list(options), list(parameters)
    flags = {name: _field_flag(PARAMETERS[name], "Model") for name in parameters}
    if parameters:
        flags["preset"] = _text(
            "--preset", "NAME", "Start from one of the paper's: see vesmat presets.", "Model", PRESETS
        )
        flags["config"] = _text("--config", "FILE", "Read parameters from a TOML file. Flags win over it.", "Model")
    flags |= {field.name: _field_flag(field, panel) for field in options}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            given = {name: value for name in flags if (value := values.pop(name)) is not None}
            named = {name: given.pop(name) for name in parameters if name in given}
            model = _layered(given.pop("preset", None), given.pop("config", None), named)
            command(Given(model, frozenset(named), given), **values)

        added = [
            inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=a) for n, a in flags.items()
        ]
        own = [p.replace(kind=p.KEYWORD_ONLY) for p in list(inspect.signature(command).parameters.values())[1:]]
        wrapper.__signature__ = inspect.Signature(added + own)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in added + own}
        return wrapper

    return decorate


def split_axes(texts: list[str] | None) -> dict[str, str]:
    axes: dict[str, str] = {}
    for text in texts or ():
        name, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"axis {quoted(text)} has no values: write NAME=VALUES, as in size=2:300:20:log.")
        name = PARAMETERS.named(name).name
        if name in axes:
            raise InputError(f"axis {name} is given twice: keep one.")
        axes[name] = values
    return axes
