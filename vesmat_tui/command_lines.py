"""The `vesmat` command line, or the Python, that remakes a view."""

import shlex
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.model import Model, departures
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS
from vesmat.model.presets import preset
from vesmat.words import exactly

_FUNCTIONS = {"theory": "analyse", "show": "load"}


def _words(name: str, value: Any) -> list[str]:
    if name == "axes":
        return [word for axis, values in value.items() for word in ("--axis", f"{axis}={values}")]
    return [f"--{name.replace('_', '-')}", *[exactly(value)] * (value is not True)]


def model_flags(model: Model) -> list[str]:
    return [word for name, value in departures(model).items() for word in _words(name, value)]


def parse_pin(text: str) -> Model:
    """A preset's name, or what departs from the defaults, as in "size=121,ratio=23.4"."""
    if "=" not in text:
        return preset(text)
    pairs = [part.split("=") for part in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"pin = {quoted(text)} is not allowed: give a preset, or the like of size=121,ratio=23.4.")
    return Model(**{name.strip(): value for name, value in pairs})


def _fixed(model: Model, varying: Collection[str]) -> dict[str, Any]:
    """What names the model, but for what varies. The other half of a pair that varies keeps its value."""
    values = departures(model)
    for pair, other in OTHER_PAIR.items():
        if not set(pair).isdisjoint(varying):
            rest = {name: value for name, value in values.items() if name not in other}
            values = {name: getattr(model, name) for name in pair} | rest
    return {name: value for name, value in values.items() if name not in varying and value is not None}


def _literal(value: Any) -> str:
    return repr("inf") if value == float("inf") else repr(value).removesuffix(".0")


def _call(function: str, *arguments: str, **named: Any) -> str:
    return f"vesmat.{function}({', '.join([*arguments, *(f'{name}={_literal(v)}' for name, v in named.items())])})"


@dataclass(frozen=True)
class Recipe:
    command: str
    model: Model | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """As the library's function takes them."""
    drawing: dict[str, Any] = field(default_factory=dict)
    """As `vesmat.save` takes them."""
    pinned: Model | None = None
    varying: Collection[str] = ()
    """The parameters that the command sets itself."""
    file: str | None = None

    def _parameters(self, model: Model | None) -> dict[str, Any]:
        return _fixed(model, self.varying) if model else {}

    def shell(self) -> str:
        """Quoted for a POSIX shell, so that anything a user typed stays one word."""
        pin = self._parameters(self.pinned) or {"km": PARAMETERS["km"].default}
        pinned = {"pin": ",".join(f"{name}={exactly(value)}" for name, value in pin.items())} if self.pinned else {}
        named = (*self._parameters(self.model).items(), *(self.options | self.drawing | pinned).items())
        file = [] if self.file is None else [f"./{self.file}" if self.file.startswith("-") else self.file]
        return shlex.join(["vesmat", self.command, *file, *(word for pair in named for word in _words(*pair))])

    def python(self) -> str:
        def computing(model: Model | None) -> str:
            arguments = [repr(self.file)] * (self.file is not None)
            arguments += [_call("Model", **self._parameters(model))] if model else []
            return _call(_FUNCTIONS.get(self.command, self.command), *arguments, **self.options)

        pinned = [f"pinned={computing(self.pinned)}"] if self.pinned else []
        saving = _call("save", "result", repr(f"{self.command}.pdf"), *pinned, **self.drawing)
        return f"import vesmat\nresult = {computing(self.model)}\n{saving}\n"
