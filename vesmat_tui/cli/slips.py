"""Slips in a command line that Typer would accept in silence, or refuse without a remedy."""

import itertools
import re
from collections.abc import Collection, Sequence

from vesmat.errors import InputError, quoted
from vesmat.model.laws import EVENTS
from vesmat_tui.process import print_to_stderr

_LAW_FLAGS = [f"--{event}" for event in EVENTS]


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
    laws = " ".join(value for flag, value in given if flag in _LAW_FLAGS)
    for flag, _ in given:
        name = flag.removeprefix("--")
        if flag not in known_flags and name in re.findall(r"[^\W\d]\w*", laws):
            raise InputError(f"{flag} is not a flag: give a constant of a law as --set {name}=VALUE.")

    pins = [value for flag, value in given if flag == "--pin"]
    if len(pins) > 1:
        print_to_stderr(
            f"Warning: only the last --pin counts, which is {quoted(pins[-1])}. "
            "Give several changes in one, as in --pin j=5,k=0.1."
        )
