"""Makes keys that arrive in one burst, as over a slow link, act as if they had been typed slowly.

Textual sends each key at once to the widget that has the focus, and runs its action later. So the digits after an
enter would miss the input that the enter opens.
"""

import asyncio
from typing import TypeVar

from textual import events
from textual.app import App
from textual.message_pump import MessagePump

Returned = TypeVar("Returned")
# In the palette a key bubbles up to the app, whose action sends a message up again, and that sends a third.
_ROUNDS_IN_DIALOG = 3


async def _caught_up(node: MessagePump) -> None:
    """Wait until the node has handled all that it has been sent, or has closed."""
    handled = asyncio.get_running_loop().create_future()
    if node.call_later(handled.set_result, None):
        await asyncio.wait(
            [handled] if isinstance(node, App) else [handled, node.task], return_when=asyncio.FIRST_COMPLETED
        )


class OneKeyAtATime(App[Returned]):
    def __init__(self, ansi_color: bool) -> None:
        super().__init__(ansi_color=ansi_color)
        self.typed = asyncio.Queue[events.Key | events.Paste]()

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key | events.Paste) and not event.is_forwarded:
            self.typed.put_nowait(event)
        else:
            await super().on_event(event)

    async def before_key(self, event: events.Key | events.Paste) -> None:
        raise NotImplementedError

    def after_key(self) -> None:
        raise NotImplementedError

    async def take_keys(self) -> None:
        """Hand on each key once the last has had its effect. Until this is called, keys wait."""
        while True:
            event = await self.typed.get()
            if isinstance(event, events.Key) and not event.is_printable:
                # Enter and the arrows choose among what the palette has found.
                searches = [worker.wait() for worker in self.workers if worker.node is self.screen]
                await asyncio.gather(*searches, return_exceptions=True)
            await self.before_key(event)
            await super().on_event(event)
            for _ in range(_ROUNDS_IN_DIALOG):
                for node in (self.focused or self.screen).ancestors_with_self:
                    await _caught_up(node)
                if len(self.screen_stack) == 1:
                    break
            self.after_key()
            self.typed.task_done()
