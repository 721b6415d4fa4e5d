"""The `vesmat` command line that remakes a result."""

import shlex
from collections.abc import Collection

from vesmat.model import Model, departures
from vesmat.model.parameters import PARAMETERS
from vesmat.words import exactly


def model_flags(model: Model, without: Collection[str] = ()) -> list[str]:
    named = ((name, value) for name, value in departures(model).items() if name not in without)
    return [word for name, value in named for word in (PARAMETERS[name].flag, exactly(value))]


def command_line(command: str, model: Model, *words: object, without: Collection[str] = ()) -> str:
    """Quoted for a POSIX shell, so that anything a user typed stays one word."""
    return shlex.join(["vesmat", command, *model_flags(model, without), *map(exactly, words)])
