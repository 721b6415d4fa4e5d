"""The exceptions that vesmat raises, and helpers that write their messages."""

import difflib
import importlib
import shlex
import string
import sys
from collections.abc import Callable, Iterable
from types import ModuleType


class Message(str):
    """Text that names options. As a string it has their flags, and a front end without flags can spell them otherwise.

    In the template, `{}` stands for the next of `values`, and a name in braces, such as `{last_frame}`, for an option.
    """

    template: str
    values: tuple[object, ...]

    def __new__(cls, template: str, *values: object) -> "Message":
        message = super().__new__(cls, _filled(template, values, _flag_of))
        message.template = template
        message.values = values
        return message

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """It is stored as plain text."""
        return str, (self[:],)


def option(name: str) -> Message:
    return Message("{" + name + "}")


def _flag_of(option: str) -> str:
    return "--" + option.replace("_", "-")


def _filled(template: str, values: tuple[object, ...], spell: Callable[[str], str]) -> str:
    options = {name: spell(name) for _, name, _, _ in string.Formatter().parse(template) if name}
    return template.format(
        *(spelt(value, spell) if isinstance(value, Message) else value for value in values), **options
    )


def spelt(text: object, spell: Callable[[str], str]) -> str:
    """A note or an error as text, with each option that it names as `spell` gives it."""
    if isinstance(text, VesmatError):
        text = text.args[0]
    return _filled(text.template, text.values, spell) if isinstance(text, Message) else str(text)


class VesmatError(Exception):
    """A failure whose message can be shown to the user as it is."""


class InputError(VesmatError, ValueError):
    """Bad input. The message names the field, the value and the remedy."""


class OutOfRange(InputError):
    """The model is valid, but the chosen method cannot answer it."""


class UnsoundModel(InputError):
    """Written laws that no method can answer."""


class GrowsForEver(UnsoundModel):
    """Some compartments never mature, so there is no mean lifetime."""


class Cancelled(VesmatError):
    """The work stopped because its `cancel` event was set."""


class TimeUp(Cancelled):
    """The work stopped at its time limit."""


def quoted(value: object) -> str:
    """A user's value for a message: short, on one line, with control characters spelt out."""
    # Python refuses to turn a huge integer into text.
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    # repr escapes control characters. The quotation marks that it adds are kept only for text.
    text = repr(value) if isinstance(value, str) else repr(str(value))[1:-1]
    return text if len(text) <= 120 else f"{text[:60]}...{text[-50:]}"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` most resembles, if any does."""
    matches = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown(kind: str, word: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`."""
    names = list(known)
    guess = nearest(str(word), names)
    hint = f"Did you mean '{guess}'? " if guess else ""
    return InputError(f"unknown {kind} {quoted(word)}. {hint}Choose from: {', '.join(names)}.")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency. If it is missing, the error says which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, _, _ = module.partition(".")
        install = f"{shlex.quote(sys.executable)} -m pip install '.[{extra}]'"  # A bare pip may be another Python's.
        raise InputError(
            f"{purpose} needs {package}, which is not installed. In your copy of vesmat, run: {install}"
        ) from error
