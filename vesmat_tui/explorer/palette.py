"""The command palette."""

from collections.abc import Callable, Sequence

from textual.command import CommandPalette, DiscoveryHit, Hit, Hits, Provider
from textual.content import Content

Command = tuple[str, Callable[[], object]]


def palette(commands: Sequence[Command]) -> CommandPalette:
    """It finds the commands whose names have every word typed, in the order given."""

    class Offered(Provider):
        async def discover(self) -> Hits:
            for name, action in commands:
                yield DiscoveryHit(Content(name), action, name)

        async def search(self, query: str) -> Hits:
            words = query.lower().split()
            for place, (name, action) in enumerate(commands):
                if all(word in name.lower() for word in words):
                    shown = Content(name)
                    for word in words:
                        start = name.lower().index(word)
                        shown = shown.stylize("bold underline", start, start + len(word))
                    yield Hit(1 / (1 + place), shown, action, name)

    return CommandPalette([Offered])
