"""The command palette, which finds a command by its words."""

from collections.abc import Callable, Sequence

from textual.command import CommandPalette, DiscoveryHit, Hit, Hits, Provider
from textual.content import Content

Command = tuple[str, Callable[[], object]]
"""A command's name, and the action that it runs."""


def _with_words_marked(name: str, words: list[str]) -> Content:
    marked = Content(name)
    for word in words:
        start = name.lower().index(word)
        marked = marked.stylize("bold underline", start, start + len(word))
    return marked


def command_palette(commands: Sequence[Command]) -> CommandPalette:
    """Make a palette that lists the commands whose names contain every word typed. Those that start so lead."""

    class CommandProvider(Provider):
        async def discover(self) -> Hits:
            for name, action in commands:
                yield DiscoveryHit(Content(name), action, name)

        async def search(self, query: str) -> Hits:
            words = query.lower().split()
            for index, (name, action) in enumerate(commands):
                if all(word in name.lower() for word in words):
                    score = name.lower().startswith(query.lower()) + 1 / (1 + index)  # The highest come first.
                    yield Hit(score, _with_words_marked(name, words), action, name)

    return CommandPalette([CommandProvider])
