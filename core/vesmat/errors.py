"""The exceptions that vesmat raises, and helpers that write their messages."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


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
        raise InputError(
            f"{purpose} needs {package}, which is not installed. In your copy of vesmat, run: pip install '.[{extra}]'"
        ) from error
