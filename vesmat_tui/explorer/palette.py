"""What the command palette offers: every key, the presets, the paper's figures, and the map's axes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

from textual.command import DiscoveryHit, Hit, Hits, Provider
from textual.content import Content

from vesmat.figures.catalogue import FIGURES
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS

if TYPE_CHECKING:
    from vesmat_tui.explorer.app import Explorer


class Commands(Provider):
    def _commands(self) -> Iterator[tuple[str, Callable[[], object]]]:
        app = cast("Explorer", self.app)
        commands: list[tuple[str, Callable[[], object]]] = [
            (f"{key.about} ({key.shown})", key.action) for key in (*app.view.keys(), *app.general_keys())
        ]
        commands += [
            (f"Preset {name}: {entry.about}", partial(app.load_preset, name)) for name, entry in PRESETS.items()
        ]
        commands += [
            (f"Figure {name}: {entry.title}", partial(app.open_figure, name)) for name, entry in FIGURES.items()
        ]
        for axis, direction in enumerate(("across", "up")):
            commands += [
                (f"Map {direction}: {n}, {f.label}", partial(app.map_axis, axis, n)) for n, f in PARAMETERS.items()
            ]
        return ((app.session.look.text(name), partial(app.attempt, action)) for name, action in commands)

    async def discover(self) -> Hits:
        for name, action in self._commands():
            yield DiscoveryHit(Content(name), action, name)

    async def search(self, query: str) -> Hits:
        words = query.lower().split()
        for place, (name, action) in enumerate(self._commands()):
            if all(word in name.lower() for word in words):
                shown = Content(name)
                for word in words:
                    start = name.lower().index(word)
                    shown = shown.stylize("bold underline", start, start + len(word))
                yield Hit(1 / (1 + place), shown, action, name)
