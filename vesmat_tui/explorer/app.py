"""The explorer's app. It joins the parts, and updates the screen after every action and every message."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from textual import events
from textual.binding import Binding, BindingType
from textual.filter import LineFilter

from vesmat.model import Model
from vesmat_tui.explorer.commands import Commands
from vesmat_tui.explorer.forms.rows import Form
from vesmat_tui.explorer.jobs import Job, JobUpdated, Workers
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import ActionRequested, Kind, LogForwarder, Logged, Session, error_text
from vesmat_tui.explorer.switcher import ViewSwitcher
from vesmat_tui.explorer.themes import AsciiFilter, apply_theme
from vesmat_tui.explorer.typed_ahead import OneKeyAtATime
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.views.trace import TraceView
from vesmat_tui.explorer.window import TALL_FROM, Window
from vesmat_tui.plots.look import Look

if TYPE_CHECKING:
    from vesmat_tui.explorer.opened_files import OpenedFile

# News from a job waits for two frames after a key, so that the key's own answer is drawn first.
_KEY_FIRST_SECONDS = 2 / 60


class Explorer(OneKeyAtATime[str]):
    """When the user quits, `run` returns the shell command that reproduces the last view."""

    TITLE = "vesmat"
    CSS_PATH = "explorer.tcss"
    AUTO_FOCUS = None
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding("ctrl+c,ctrl+q", "quit", show=False, priority=True)]
    HORIZONTAL_BREAKPOINTS: ClassVar = [(0, "-narrow"), (60, "-cramped"), (72, "-normal"), (110, "-wide")]  # type: ignore[misc]
    VERTICAL_BREAKPOINTS: ClassVar = [(0, "-short"), (16, "-medium"), (TALL_FROM, "-tall")]  # type: ignore[misc]

    def __init__(
        self,
        model: Model,
        look: Look,
        seed: int,
        threads: int | None = None,
        low_bandwidth: bool = False,
        opened_file: "OpenedFile | None" = None,
    ) -> None:
        super().__init__(ansi_color=look.colours <= 16)
        workers = Workers(self.post_message, threads)
        self.session = Session(model, look, seed, low_bandwidth, workers, self._session_changed)
        self.playback = Playback(self.session)
        self.window = Window(self.session, TraceView(self.session, self.playback))
        self.views = ViewSwitcher(self.session, self.window)
        self.commands = Commands(self.session, self.window, self.views)
        self._initial_file = opened_file
        self._log_forwarder = LogForwarder(self.post_message)
        self._ascii_filters = [AsciiFilter()] if look.ascii else []
        self._event_loop: asyncio.AbstractEventLoop | None = None
        self._key_has_acted = False
        self.animation_level = "none"
        apply_theme(self, look)

    def get_default_screen(self) -> Commands:
        return self.commands

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [*super().get_line_filters(), *self._ascii_filters]

    def on_ready(self) -> None:
        self.window.update()
        self.call_after_refresh(self._finish_starting)

    async def _finish_starting(self) -> None:
        """Load the other views and start the first jobs. This waits for the first frame, as NumPy is slow to import."""
        self._event_loop = asyncio.get_running_loop()
        await self.views.load_others(self.playback)
        logging.getLogger("vesmat").addHandler(self._log_forwarder)
        logging.getLogger("vesmat").setLevel(logging.INFO)
        self.set_interval(1, self._on_each_second)
        self.window.form.start_curves()
        if self._initial_file:
            self.perform(partial(self.views.show_file, self._initial_file))
        else:
            self.perform(partial(self.views.show, self.view))
        self.run_worker(self.take_keys())

    def on_unmount(self) -> None:
        logging.getLogger("vesmat").removeHandler(self._log_forwarder)
        self.session.workers.cancel(*self.session.workers.running)
        self.playback.unwatch()

    def signalled(self, number: int) -> None:
        """Exit with the status that a shell gives to a process ended by this signal."""
        if self._event_loop:
            self._event_loop.call_soon_threadsafe(partial(self.exit, return_code=128 + number))

    async def action_quit(self) -> None:
        self.exit(self.view.command())

    def action_command_palette(self) -> None:
        if not (self._has_dialog or self.window.editor):
            self.commands.show_palette()

    @property
    def view(self) -> View:
        """The view on screen."""
        return self.window.view

    @property
    def _has_dialog(self) -> bool:
        """Whether the help or the command palette is open. Those take the keys themselves."""
        return len(self.screen_stack) != 1

    @contextlib.contextmanager
    def _telling_errors(self) -> Iterator[None]:
        """An error is shown as a notice, and the app goes on."""
        try:
            yield
        except Exception as error:
            self.session.say(error_text(error), Kind.ERROR)

    def perform(self, action: Callable[[], object]) -> None:
        with self._telling_errors():
            action()
        self.window.update()

    async def run_action(self, *arguments: Any, **named: Any) -> bool:
        has_run = True
        with self._telling_errors():
            has_run = await super().run_action(*arguments, **named)
        if has_run:
            await self.window.settle()
            self._key_has_acted = True
        return has_run

    async def before_key(self, event: events.Key | events.Paste) -> None:
        if getattr(event, "key", "") not in ("left", "right"):  # A held arrow must not wait for each change.
            await self.playback.catch_up()
        self._key_has_acted = False
        self.session.workers.last_key_time = time.monotonic()
        if not self._has_dialog:
            self.session.say("")
            self.window.active_form.step_error = ""
            await self.window.mount_editor()
            self.window.give_focus()

    def after_key(self) -> None:
        if not self._key_has_acted:
            self.window.update()

    def _session_changed(self) -> None:
        self.views.start_work()

    def _on_each_second(self) -> None:
        """Show the time that work has taken, and let a notice go."""
        if not self._has_dialog and (self.session.drop_old_notice() or self.session.workers.awaited()):
            self.window.update()

    async def on_action_requested(self, message: ActionRequested) -> None:
        with self._telling_errors():
            message.action()
        await self.window.settle()

    def on_window_tab_clicked(self, message: Window.TabClicked) -> None:
        self.session.say("")
        self.perform(partial(self.views.show, message.view))

    async def on_form_clicked(self, message: Form.Clicked) -> None:
        self.session.say("")
        self.window.view_has_arrows = message.form is not self.window.form
        await self.window.settle()

    def on_logged(self, message: Logged) -> None:
        self.perform(partial(self.session.say, *message.notice))

    def on_job_updated(self, message: JobUpdated) -> None:
        delay = self.session.workers.last_key_time + _KEY_FIRST_SECONDS - time.monotonic()
        if delay > 0:
            self.set_timer(delay, partial(self._deliver, message.job))
        else:
            self._deliver(message.job)

    def _deliver(self, job: Job) -> None:
        if self.session.notice.kind is Kind.DELAY and job.is_awaited:
            self.session.say("")  # News from the job means that the delay is over.
        self.perform(partial(self.session.workers.deliver, job, self.views.job_failed))
