"""The `vesmat` command line, or the Python, that remakes a view."""

import keyword
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from vesmat.model import (
    Model,
    departures,
    has_formulas,
    held_pair,
)
from vesmat.model.axes import axes_for
from vesmat.model.constants import constants_in
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, STEADY
from vesmat.reporting.numbers import exactly, with_units

# These commands have another name in the library.
_FUNCTIONS = {"theory": "analyse", "show": "load"}


def _flag_words(name: str, value: Any) -> list[str]:
    """The words that give one parameter or option on a command line."""
    if name == "axes":
        return [word for axis, values in value.items() for word in ("--axis", f"{axis}={values}")]
    flag = f"--{name.replace('_', '-')}"
    if value is True:
        return [flag]
    return [flag, exactly(value)]


def _parameter_words(parameters: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in parameters.items():
        words += _flag_words(name, value) if name in PARAMETERS else ["--set", f"{name}={exactly(value)}"]
    return words


def model_flags(model: Model) -> list[str]:
    """The flags that turn the default model into this one."""
    return _parameter_words(_fixed_parameters(model, ()))


def _fixed_parameters(model: Model | None, varying: Collection[str]) -> dict[str, Any]:
    """The parameters to write out for a model, without those in `varying`."""
    if model is None:
        return {}
    values = with_units(departures(model) | ({"km": model.km} if model.time_unit else {}))
    # A Model needs a value for each constant, and a law for each value. So both are written even if they vary.
    laws_with_constants = [event for event in EVENTS if constants_in(event, getattr(model, event))]
    varying = set(varying) - {*model.constants, *laws_with_constants}
    # A model is given either by j and k or by size and ratio. If one of a pair varies, the model must be given by
    # that pair, so that the partner keeps its value.
    for pair, other_pair in OTHER_PAIR.items():
        if any(name in varying for name in pair):
            rest = {name: value for name, value in values.items() if name not in other_pair}
            values = {name: with_units(model.to_dict())[name] for name in pair} | rest
    return {name: value for name, value in values.items() if name not in varying and value is not None}


def _standalone_parameters(model: Model | None, varying: Collection[str]) -> dict[str, Any]:
    """`_fixed_parameters` for a model that is built before anything varies, as in Python or by --pin.

    Written laws may be unable to reach the default size or ratio, so then the model's own pair is written whole. A
    default cannot stand beside rates with units, so then nothing is left out.
    """
    fixed = _fixed_parameters(model, varying)
    if model and model.time_unit:
        whole = with_units(model.to_dict())
        pair = next((pair for pair in OTHER_PAIR if any(name in varying for name in pair)), held_pair(model))
        return {name: whole[name] or 1.0 for name in ("km", *pair)} | fixed
    if model and has_formulas(model) and sum(name in fixed for name in STEADY) == 1:
        return {name: getattr(model, name) for name in STEADY} | fixed
    return fixed


def _python_literal(value: Any) -> str:
    if value == float("inf"):
        return repr("inf")
    return repr(value).removesuffix(".0")


def _python_call(function: str, /, *arguments: str, **named: Any) -> str:
    """The source of a call. The positional arguments are source already, and the named ones are values."""
    keywords = [f"{name}={_python_literal(value)}" for name, value in named.items()]
    return f"vesmat.{function}({', '.join([*arguments, *keywords])})"


def _python_model(parameters: Mapping[str, Any]) -> str:
    """The source of a Model. A constant such as `lambda` cannot be a keyword argument, so it goes in `constants`."""
    awkward = {name: value for name, value in parameters.items() if keyword.iskeyword(name) or not name.isidentifier()}
    named = {name: value for name, value in parameters.items() if name not in awkward}
    if awkward:
        named["constants"] = awkward
    return _python_call("Model", **named)


@dataclass(frozen=True)
class Recipe:
    """A command with all its inputs, which can be written for a shell or for Python."""

    command: str
    model: Model | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """The keyword arguments of the library's function."""
    drawing: dict[str, Any] = field(default_factory=dict)
    """The keyword arguments of `vesmat.save`."""
    pinned: Model | None = None
    varying: Collection[str] = ()
    """The parameters that the command sets itself."""
    files: tuple[str, ...] = ()

    @property
    def function(self) -> str:
        """The name of the library's function."""
        return _FUNCTIONS.get(self.command, self.command)

    def _pin_text(self, pinned: Model) -> str:
        """The changes that turn the model into the pinned one. They always have km, since --pin cannot be empty."""
        values = with_units(pinned.to_dict())
        paired = [name for pair in OTHER_PAIR for name in pair]
        undone = [name for name in _fixed_parameters(self.model, self.varying) if name in values and name not in paired]
        parameters = {name: values[name] for name in ("km", *undone)} | _standalone_parameters(pinned, self.varying)
        return ",".join(f"{name}={exactly(value)}" for name, value in parameters.items())

    def shell(self) -> str:
        """The command line, quoted for a POSIX shell so that anything a user typed stays one word."""
        words = ["vesmat", self.command]
        # A name that starts with a dash would be read as a flag.
        words += [f"./{file}" if file.startswith("-") else file for file in self.files]
        options = self.options | self.drawing
        if self.pinned:
            options["pin"] = self._pin_text(self.pinned)
        parameters = _fixed_parameters(self.model, self.varying)
        repeated = options.keys() & PARAMETERS.keys()
        words += _parameter_words({name: value for name, value in parameters.items() if name not in repeated})
        for name, value in options.items():
            words += _flag_words(name, value)
        return shlex.join(words)

    def _call_for(self, model: Model | None) -> str:
        arguments = []
        if self.files:
            arguments.append(repr(self.files[0] if len(self.files) == 1 else list(self.files)))
        if model:
            arguments.append(_python_model(_standalone_parameters(model, self.varying)))
        options = dict(self.options)
        if model and options.get("axes"):
            options["axes"] = axes_for(model, options["axes"])
        return _python_call(self.function, *arguments, **options)

    def python(self) -> str:
        """A script that computes the result and saves its picture."""
        arguments = ["result", repr(f"{self.command}.pdf")]
        if self.pinned:
            arguments.append(f"pinned={self._call_for(self.pinned)}")
        save = _python_call("save", *arguments, **self.drawing)
        return f"import vesmat\nresult = {self._call_for(self.model)}\n{save}\n"
