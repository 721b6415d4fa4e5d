"""The explorer: it owns the session and the views, and sends every key to one of them."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

from textual import events
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.filter import LineFilter

from vesmat.figures.catalogue import FIGURES
from vesmat.model import Model
from vesmat.model.parameters import PARAMETERS
from vesmat.model.presets import PRESETS, preset
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.file_prompts import Filing
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.opening import Opened
from vesmat_tui.explorer.palette import Command, palette
from vesmat_tui.explorer.playback import Live
from vesmat_tui.explorer.session import Attempt, Session
from vesmat_tui.explorer.themes import AsciiFilter, theme_for
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.views.trace import TraceView
from vesmat_tui.explorer.window import Chrome, Focus
from vesmat_tui.explorer.workers import Notices, Reported, Workers, explain
from vesmat_tui.plots.look import Look


class Explorer(App[str]):
    """It returns the command that makes the last view again."""

    TITLE = "vesmat"
    CSS_PATH = "explorer.tcss"
    AUTO_FOCUS = None
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding("ctrl+c,ctrl+q", "quit", priority=True)]
    HORIZONTAL_BREAKPOINTS: ClassVar = [(0, "-narrow"), (60, "-cramped"), (72, "-normal"), (110, "-wide")]  # type: ignore[misc]
    VERTICAL_BREAKPOINTS: ClassVar = [(0, "-short"), (16, "-middling"), (34, "-tall")]  # type: ignore[misc]

    def __init__(
        self,
        model: Model,
        look: Look,
        seed: int,
        threads: int | None = None,
        low_bandwidth: bool = False,
        saved: Opened | None = None,
    ) -> None:
        super().__init__(ansi_color=look.colours <= 16)
        workers = Workers(self.post_message, self._failed, threads)
        self.session = session = Session(model, look, seed, low_bandwidth, workers, self._changed, self._say)
        self.live, self._to_open = Live(session), saved
        self.view: View = TraceView(session, self.live).add_class("shown")
        self.views: list[View] = [self.view]
        self.editor: Editor | None = None
        self.form_in_front = self.form_hidden = False
        self.chrome, self._filing = Chrome(session, self.view, self.edit), Filing(session, self.edit)
        self._notices = Notices(self.post_message)
        self._ascii_filters = [AsciiFilter()] * look.ascii
        self._events: asyncio.AbstractEventLoop | None = None
        self.animation_level = "none"
        self._apply_theme()

    def compose(self) -> ComposeResult:
        yield self.chrome

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [*super().get_line_filters(), *self._ascii_filters]

    def on_ready(self) -> None:
        self._update_chrome()
        self.call_after_refresh(self._begin)

    async def _begin(self) -> None:
        """Work starts only now, after the first frame. So does loading the other views, which need NumPy."""
        if self._events:
            return
        from vesmat_tui.explorer.views.ensemble import EnsembleView
        from vesmat_tui.explorer.views.fit import FitView
        from vesmat_tui.explorer.views.infer import InferView
        from vesmat_tui.explorer.views.map import MapView
        from vesmat_tui.explorer.views.phase import PhaseView
        from vesmat_tui.explorer.views.saved import SavedView

        self._events, session = asyncio.get_running_loop(), self.session
        self.map, self.saved, self.fit = MapView(session), SavedView(session), FitView(session, self.edit)
        self.views += [
            EnsembleView(session),
            self.map,
            PhaseView(session, self.live),
            InferView(session, self.edit),
            self.saved,
            self.fit,
        ]
        await self.chrome.body.mount_all(self.views[1:])
        logging.getLogger("vesmat").addHandler(self._notices)
        logging.getLogger("vesmat").setLevel(logging.INFO)
        self.chrome.answers.start()
        self.attempt(partial(self.opened, self._to_open) if self._to_open else partial(self.show, self.view))

    def on_unmount(self) -> None:
        logging.getLogger("vesmat").removeHandler(self._notices)
        self.session.workers.cancel(*self.session.workers.running)
        self.live.watch(None)

    def signalled(self, number: int) -> None:
        if self._events:
            self._events.call_soon_threadsafe(partial(self.exit, return_code=128 + number))

    async def action_quit(self) -> None:
        self.exit(self.view.command())

    @property
    def offered_views(self) -> list[View]:
        return [view for view in self.views if view.is_offered]

    @property
    def active_form(self) -> Form:
        return self.chrome.form_with_arrows(self.view)

    def _update_chrome(self) -> None:
        keys = tuple(self.general_keys())
        self.chrome.update(
            Focus(self.view, self.offered_views, self.editor, self.form_in_front, self.form_hidden, keys)
        )

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what the user asked for. Whatever goes wrong is a message, not the end."""
        try:
            action()
        except Exception as error:
            self._say(explain(error), is_error=True)
        self._update_chrome()

    def on_attempt(self, message: Attempt) -> None:
        self.attempt(message.action)

    def on_chrome_tab_clicked(self, message: Chrome.TabClicked) -> None:
        self.attempt(partial(self.show, message.view))

    def _say(self, message: str, is_error: bool = False) -> None:
        self.chrome.message, self.chrome.is_error = message, is_error

    def _failed(self, name: str, reason: str) -> None:
        self._say(f"{name.capitalize()} failed: {reason}", is_error=True)
        if name in (*self.view.JOBS, "live") and not self.view.scene():
            self.view.plot.clear("nothing to show")
        elif not self.view.scene():
            self.view.redraw()

    def _changed(self) -> None:
        self.chrome.answers.start()
        self.view.start()

    def on_reported(self, message: Reported) -> None:
        if self.chrome.message.startswith("Compiling") and message.job.name in (*self.view.JOBS, "live", "fitting"):
            self._say("")
        self.attempt(lambda: self.session.workers.deliver(message.job))

    def on_notices_posted(self, message: Notices.Posted) -> None:
        self.attempt(lambda: self._say(message.text))

    def show(self, view: View) -> None:
        self._stop_editing()
        if view is not self.view:
            self.view.stop()
            self.view.remove_class("shown")
        self.view, self.form_in_front = view.add_class("shown"), False
        view.has_arrows = bool(view.arrow_keys())
        view.start()

    def _swap_arrows(self) -> None:
        narrow = self.screen_stack[0].has_class("-narrow")
        self.form_hidden &= not narrow
        self.form_in_front = not self.form_in_front if narrow else self.view.has_arrows
        self.view.has_arrows = bool(self.view.arrow_keys()) and not self.form_in_front

    def _swap_form(self) -> None:
        self.form_hidden, self.form_in_front = not self.form_hidden, False

    def on_form_clicked(self, message: Form.Clicked) -> None:
        self.view.has_arrows = message.form is not self.chrome.form
        self._update_chrome()

    def edit(self, editor: Editor) -> None:
        self.editor = editor

    def _stop_editing(self) -> None:
        for form in self.query(Form):
            form.editor = None
        self.editor = None

    def load_preset(self, name: str) -> None:
        self.session.set_model(preset(name))
        self._say(f"{name}. {PRESETS[name].about}.")

    def _next_preset(self) -> None:
        names = list(PRESETS)
        current = next((i for i, name in enumerate(names) if preset(name) == self.session.model), -1)
        self.load_preset(names[(current + 1) % len(names)])

    def open_figure(self, name: str) -> None:
        entry = FIGURES[name]
        self.session.set_model(Model(**entry.parameters))
        self.map.set_axes(*entry.axes)
        self.show(next(view for view in self.views if view.id == entry.view))
        self._say(f"{entry.title}. The whole figure: vesmat figure {name}")

    def map_axis(self, axis: int, name: str) -> None:
        self.show(self.map)
        self.map.choose_axis(axis, name)

    def opened(self, found: Opened) -> None:
        session = self.session
        session.set_model(found.model)
        if found.seed is not None:
            session.set_seed(found.seed)
        if found.measured:
            session.set_measured(found.measured)
        if found.view == "fit":
            self.fit.hold(found.path, found.stored)
        elif found.stored is not None:
            self.saved.hold(found.path, found.stored)
        self.show(next((view for view in self.views if view.id == found.view), self.view))
        self._say(f"Opened {found.path}")

    def _apply_theme(self) -> None:
        theme = theme_for(self.session.look)
        if not isinstance(theme, str):
            self.register_theme(theme)
        self.theme = theme if isinstance(theme, str) else theme.name

    def _swap_theme(self) -> None:
        self.session.look = replace(self.session.look, dark=not self.session.look.dark)
        self._apply_theme()
        self.view.redraw()

    def _swap_bandwidth(self) -> None:
        self.session.low_bandwidth = not self.session.low_bandwidth

    def _copy_command(self) -> None:
        self.copy_to_clipboard(self.view.command())
        self._say(f"Copied: {self.view.command()}")

    def _copy_python(self) -> None:
        self.copy_to_clipboard(python := self.view.recipe().python())
        self._say(f"Copied: {'; '.join(python.splitlines())}")

    def _help(self) -> None:
        from vesmat_tui.explorer.help import HelpScreen, help_text

        view = self.view
        keys = {
            "The form": self.chrome.form.keys(),
            "This view": view.arrow_keys() + view.keys(),
            "Anywhere": self.general_keys(),
        }
        self.push_screen(
            HelpScreen(help_text(self.session.look, self.active_form.field, (view.TITLE, view.ABOUT), keys))
        )

    def _commands(self) -> list[Command]:
        """Every key, the presets, the paper's figures, and the map's axes."""
        keys = (*self.view.keys(), *self.general_keys())
        commands: list[Command] = [(f"{key.about} ({key.shown})", key.action) for key in keys]
        commands += [(f"Preset {n}: {entry.about}", partial(self.load_preset, n)) for n, entry in PRESETS.items()]
        commands += [(f"Figure {n}: {entry.title}", partial(self.open_figure, n)) for n, entry in FIGURES.items()]
        for axis, direction in enumerate(("across (x)", "up (y)")):
            commands += [
                (f"Map axis {direction}: {n}, {f.label}", partial(self.map_axis, axis, n))
                for n, f in PARAMETERS.items()
            ]
        return [(self.session.look.text(name), partial(self.attempt, action)) for name, action in commands]

    def action_command_palette(self) -> None:
        if len(self.screen_stack) == 1:
            self.push_screen(palette(self._commands()))

    def _view_keys(self) -> list[Key]:
        views = enumerate(self.offered_views, 1)
        return [Key(f"{n} f{n + 1}", partial(self.show, view), f"{view.TITLE} view") for n, view in views]

    def general_keys(self) -> list[Key]:
        session = self.session
        return [
            Key("? f1", self._help, "Help", "help"),
            Key("q", lambda: self.exit(self.view.command()), "Quit, and print the command for this view", "quit"),
            Key(
                "tab",
                self._swap_arrows,
                "Give the arrows to the form or the view",
                "form" if self.view.has_arrows else "view",
            ),
            Key(
                "z",
                self._swap_form,
                "Hide the form for a larger plot, or show it",
                "less" if self.form_hidden else "full",
            ),
            Key(": ctrl+p", self.action_command_palette, "Command palette", "commands"),
            Key("p", self._next_preset, "Next preset", "preset"),
            Key("u ctrl+z", session.undo, "Undo", "undo"),
            Key("U ctrl+r", session.redo, "Redo"),
            Key(
                "i",
                session.toggle_pin,
                "Pin this model to compare with, or unpin",
                "unpin" if session.pinned else "pin",
            ),
            Key("c", self._copy_command, "Copy the command for this view", "copy"),
            Key("C", self._copy_python, "Copy the Python for this view"),
            Key("e", lambda: self._filing.export(self.view), "Export the view's data or a picture", "export"),
            Key("P", lambda: self._filing.export_for_paper(self.view), "Export a picture in the journal style"),
            Key("E", lambda: self._filing.screenshot(self), "Save the screen as SVG"),
            Key("s", self._filing.save_model, "Save the model", "save"),
            Key("o", lambda: self._filing.open(self.opened), "Open a model, a result, or measurements to fit", "open"),
            Key("t", self._swap_theme, "Light or dark theme", "theme"),
            Key("b", self._swap_bandwidth, "Low bandwidth on or off"),
            *self._view_keys(),
        ]

    def _type(self, editor: Editor, event: events.Key) -> None:
        leaves = event.key in ("up", "down", "tab") and not editor.prompt
        elsewhere = event.key[0] == "f" and event.key[1:].isdecimal()
        applied = (event.key == "enter" or leaves or (elsewhere and not editor.prompt)) and editor.submit()
        if applied or elsewhere or event.key == "escape":
            self._stop_editing()
        else:
            editor.press(event)
        if not self.editor and (leaves or elsewhere):
            self._press(event)

    def _press(self, event: events.Key) -> None:
        keys = (*self.chrome.arrow_keys(self.view), *self.view.keys(), *self.general_keys())
        if key := next((key for key in keys if key.matches(event)), None):
            key.action()

    async def on_key(self, event: events.Key) -> None:
        await self._begin()  # a key typed ahead may come first
        if len(self.screen_stack) == 1:
            event.prevent_default()
            self.session.workers.last_wanted = time.monotonic()
            self._say("")
            self.active_form.refusal = ""
            self.attempt(partial(self._type, self.editor, event) if self.editor else partial(self._press, event))

    def on_paste(self, event: events.Paste) -> None:
        if self.editor:
            self.attempt(partial(self.editor.insert, event.text.strip()))
