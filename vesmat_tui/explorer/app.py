"""The explorer's app. It owns the session and the views, and decides where each key goes."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, cast

from textual import events
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.filter import LineFilter

from vesmat.figures.catalogue import FIGURES
from vesmat.model import Model
from vesmat.model.presets import PRESETS, preset, preset_caveat
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.file_prompts import FilePrompts
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.law_editor import LawEditor
from vesmat_tui.explorer.opening import OpenedFile
from vesmat_tui.explorer.palette import Command, command_palette
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import ActionRequested, Session
from vesmat_tui.explorer.themes import AsciiFilter, theme_for
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.views.trace import TraceView
from vesmat_tui.explorer.window import TALL_FROM, Window, WindowState
from vesmat_tui.explorer.workers import (
    CURVES_JOB,
    DRAWING_JOB_PREFIX,
    PLAYBACK_JOB,
    SOLVING_JOB,
    Job,
    JobUpdated,
    LogForwarder,
    Logged,
    Workers,
    error_text,
    is_refusal,
)
from vesmat_tui.plots.look import Look

if TYPE_CHECKING:
    from vesmat.questions.fitting.findings import Fit


class Explorer(App[str]):
    """When the user quits, `run` returns the shell command that reproduces the last view."""

    TITLE = "vesmat"
    CSS_PATH = "explorer.tcss"
    AUTO_FOCUS = None
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding("ctrl+c,ctrl+q", "quit", priority=True)]
    HORIZONTAL_BREAKPOINTS: ClassVar = [(0, "-narrow"), (60, "-cramped"), (72, "-normal"), (110, "-wide")]  # type: ignore[misc]
    VERTICAL_BREAKPOINTS: ClassVar = [(0, "-short"), (16, "-medium"), (TALL_FROM, "-tall")]  # type: ignore[misc]

    def __init__(
        self,
        model: Model,
        look: Look,
        seed: int,
        threads: int | None = None,
        low_bandwidth: bool = False,
        opened_file: OpenedFile | None = None,
    ) -> None:
        super().__init__(ansi_color=look.colours <= 16)
        workers = Workers(self.post_message, self._job_failed, threads)
        self.session = Session(model, look, seed, low_bandwidth, workers, self._session_changed, self._say)
        self.playback = Playback(self.session)
        self.view: View = TraceView(self.session, self.playback).add_class("shown")
        self.views: list[View] = [self.view]
        self.window = Window(self.session, self.view, self._start_editing)
        self.editor: Editor | None = None
        self._form_in_front = False
        self._form_hidden = False
        self._was_stopped = False
        self._initial_file = opened_file
        self._files = FilePrompts(self.session, self._start_editing)
        self._log_forwarder = LogForwarder(self.post_message)
        self._ascii_filters = [AsciiFilter()] if look.ascii else []
        self._event_loop: asyncio.AbstractEventLoop | None = None
        self.animation_level = "none"
        self._apply_theme()

    def compose(self) -> ComposeResult:
        yield self.window

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [*super().get_line_filters(), *self._ascii_filters]

    def on_ready(self) -> None:
        self._update_window()
        self.call_after_refresh(self._finish_starting)

    async def _finish_starting(self) -> None:
        """Load the other views and start the first jobs. This waits for the first frame, as NumPy is slow to import."""
        if self._event_loop:  # This has already run.
            return
        from vesmat_tui.explorer.views.ensemble import EnsembleView
        from vesmat_tui.explorer.views.fit import FitView
        from vesmat_tui.explorer.views.infer import InferView
        from vesmat_tui.explorer.views.map import MapView
        from vesmat_tui.explorer.views.phase import PhaseView
        from vesmat_tui.explorer.views.saved import SavedView

        self._event_loop = asyncio.get_running_loop()
        session = self.session
        self.map = MapView(session)
        self.saved = SavedView(session)
        self.fit = FitView(session, self._start_editing, self._show_file)
        other_views = [
            EnsembleView(session),
            self.map,
            PhaseView(session, self.playback),
            InferView(session, self._start_editing),
            self.fit,
            self.saved,
        ]
        self.views += other_views
        await self.window.body.mount_all(other_views)
        logging.getLogger("vesmat").addHandler(self._log_forwarder)
        logging.getLogger("vesmat").setLevel(logging.INFO)
        self.set_interval(1, self._show_time_spent)
        self.window.answers.start()
        self.window.form.start_curves()
        if self._initial_file:
            self.perform(partial(self._show_file, self._initial_file))
        else:
            self.perform(partial(self.show, self.view))

    def on_unmount(self) -> None:
        logging.getLogger("vesmat").removeHandler(self._log_forwarder)
        self.session.workers.cancel(*self.session.workers.running)
        self.playback.unwatch()

    def signalled(self, number: int) -> None:
        """Exit with the status that a shell gives to a process ended by this signal."""
        if self._event_loop:
            self._event_loop.call_soon_threadsafe(partial(self.exit, return_code=128 + number))

    def _quit(self) -> None:
        self.exit(self.view.command())

    async def action_quit(self) -> None:
        self._quit()

    @property
    def _available_views(self) -> list[View]:
        return [view for view in self.views if view.is_available]

    @property
    def _has_dialog(self) -> bool:
        """Whether the help or the command palette is open. Those take the keys themselves."""
        return len(self.screen_stack) != 1

    def _update_window(self) -> None:
        keys = tuple(self._general_keys())
        state = WindowState(self.view, self._available_views, self.editor, self._form_in_front, self._form_hidden, keys)
        self.window.update(state)

    def perform(self, action: Callable[[], object]) -> None:
        """Run an action, and update the screen. An error is shown as a message, and the app goes on."""
        try:
            action()
        except Exception as error:
            self._say(error_text(error), is_error=True)
        self._update_window()

    def on_action_requested(self, message: ActionRequested) -> None:
        self.perform(message.action)

    def on_window_tab_clicked(self, message: Window.TabClicked) -> None:
        self.perform(partial(self.show, message.view))

    def on_form_clicked(self, message: Form.Clicked) -> None:
        self.view.has_arrows = message.form is not self.window.form
        self._update_window()

    def on_logged(self, message: Logged) -> None:
        self.perform(partial(self._say, message.text))

    def on_job_updated(self, message: JobUpdated) -> None:
        job = message.job
        # News from a job that uses the kernels means that they have been compiled, so that notice can go.
        if self.window.message.startswith("Compiling") and not job.name.startswith((PLAYBACK_JOB, DRAWING_JOB_PREFIX)):
            self._say("")
        self.perform(partial(self.session.workers.deliver, job))

    def _show_time_spent(self) -> None:
        if self.session.workers.awaited() and not self._has_dialog:
            self._update_window()

    def _stop_or_resume(self) -> None:
        stopped = [self.window.answers.interrupt(), self.view.interrupt()]
        if any(stopped):
            self._was_stopped = True
            self.session.workers.cancel(CURVES_JOB)
            self._say("Stopped. Press esc to start again.")
        elif self._was_stopped:
            self._was_stopped = False
            self._session_changed()  # This starts whatever has no result yet.

    def _say(self, message: str, is_error: bool = False) -> None:
        self.window.message = message
        self.window.is_error = is_error

    def _job_failed(self, job: Job, error: Exception) -> None:
        if job.model and is_refusal(error):
            self.session.refusals.setdefault(job.model, str(error))
            self.view.redraw()
            return
        self._say(f"{job.name.capitalize()} failed: {error_text(error)}", is_error=True)
        if self.view.scene():
            return
        if job.name in (*self.view.JOBS, PLAYBACK_JOB):
            self.view.plot.clear("nothing to show")
        else:
            self.view.redraw()

    def _update_answers(self) -> None:
        if self.view.HAS_OWN_VERDICT:
            self.window.answers.stop()
        else:
            self.window.answers.start()

    def _session_changed(self) -> None:
        self.window.form.follow_model()
        self._update_answers()
        self.view.start()

    def show(self, view: View) -> None:
        self._stop_editing()
        if view is not self.view:
            self.view.stop()
            self.view.remove_class("shown")
        self.view = view
        self._form_in_front = False
        view.add_class("shown")
        view.has_arrows = bool(view.arrow_keys())
        self._update_answers()
        view.start()

    def _switch_arrows(self) -> None:
        """Pass the arrow keys between the form and the view. A narrow terminal shows only the one that has them."""
        if self.screen_stack[0].has_class("-narrow"):
            self._form_hidden = False
            self._form_in_front = not self._form_in_front
        else:
            self._form_in_front = self.view.has_arrows
        self.view.has_arrows = bool(self.view.arrow_keys()) and not self._form_in_front

    def _toggle_form(self) -> None:
        self._form_hidden = not self._form_hidden
        self._form_in_front = False

    def _start_editing(self, editor: Editor) -> None:
        self.editor = editor

    def _stop_editing(self) -> None:
        for form in self.query(Form):
            form.editor = None
        self.editor = None

    def _load_preset(self, name: str) -> None:
        self.session.set_model(preset(name))
        self._say(preset_caveat(self.session.model) or f"{name}. {PRESETS[name].about}.")

    def _next_preset(self) -> None:
        names = list(PRESETS)
        following = next((i + 1 for i, name in enumerate(names) if preset(name) == self.session.model), 0)
        self._load_preset(names[following % len(names)])

    def _view_with_id(self, id: str) -> View:
        """The view with this id, or the current one if there is none."""
        return next((view for view in self.views if view.id == id), self.view)

    def open_figure(self, name: str) -> None:
        figure = FIGURES[name]
        self.session.set_model(Model(**figure.parameters))
        self.map.set_axes(*figure.axes)
        self.show(self._view_with_id(figure.view))
        self._say(f"{figure.title}. The whole figure: vesmat figure {name}")

    def _choose_map_axis(self, dimension: int, name: str) -> None:
        self.show(self.map)
        self.map.choose_axis(dimension, name)

    def _show_file(self, file: OpenedFile) -> None:
        self.session.set_model(file.model)
        if file.seed is not None:
            self.session.set_seed(file.seed)
        if file.measured:
            self.session.set_measured(file.measured)
        if file.view == "fit" and file.to_fit is None:
            self.fit.load_saved(file.path, cast("Fit", file.stored))
        elif file.stored is not None:
            self.saved.load(file.path, file.stored)
        if file.to_fit:
            self.fit.load_measurements(file.to_fit)
        self.show(self._view_with_id(file.view))
        if self.view is not self.fit:  # That view names its files itself.
            self._say(f"Opened {file.path}")

    def _apply_theme(self) -> None:
        theme = theme_for(self.session.look)
        if isinstance(theme, str):
            self.theme = theme
        else:
            self.register_theme(theme)
            self.theme = theme.name

    def _toggle_theme(self) -> None:
        self.session.look = replace(self.session.look, dark=not self.session.look.dark)
        self._apply_theme()
        self.view.redraw()

    def _toggle_low_bandwidth(self) -> None:
        self.session.low_bandwidth = not self.session.low_bandwidth

    def _copy_command(self) -> None:
        command = self.view.command()
        self.copy_to_clipboard(command)
        self._say(f"Copied: {command}")

    def _copy_python(self) -> None:
        python = self.view.recipe().python()
        self.copy_to_clipboard(python)
        self._say(f"Copied: {'; '.join(python.splitlines())}")

    def _show_help(self) -> None:
        from vesmat_tui.explorer.help import HelpScreen, help_text

        view = self.view
        field = self.window.active_form(view).selected
        keys = {
            "The form": self.window.form.keys(),
            "This view": view.arrow_keys() + view.keys(),
            "Anywhere": self._general_keys(),
        }
        is_constant = field.name in self.session.model.constants and not view.has_arrows
        self.push_screen(HelpScreen(help_text(self.session.look, field, is_constant, view.TITLE, view.ABOUT, keys)))

    def _palette_commands(self) -> Iterator[Command]:
        """Yield a command for each key, preset and figure of the paper, and for each choice of the map's axes."""
        for key in (*self.view.keys(), *self._general_keys()):
            yield f"{key.description} ({key.label})", key.action
        for name, entry in PRESETS.items():
            yield f"Preset {name}: {entry.about}", partial(self._load_preset, name)
        for name, figure in FIGURES.items():
            yield f"Figure {name}: {figure.title}", partial(self.open_figure, name)
        for dimension, direction in enumerate(("across (x)", "up (y)")):
            for name, field in self.map.offered_axes().items():
                yield f"Map axis {direction}: {name}, {field.label}", partial(self._choose_map_axis, dimension, name)

    def action_command_palette(self) -> None:
        if self._has_dialog:
            return
        look = self.session.look
        commands = [(look.text(name), partial(self.perform, action)) for name, action in self._palette_commands()]
        self.push_screen(command_palette(commands))

    def _view_keys(self) -> list[Key]:
        """A digit shows each view. So does a function key, from F2 on, which also works while the user is typing."""
        views = enumerate(self._available_views, start=1)
        return [Key(f"{digit} f{digit + 1}", partial(self.show, view), f"{view.TITLE} view") for digit, view in views]

    def _stop_hint(self) -> str:
        """The key is hinted at once work has taken a second, unless the view has a key of its own for that."""
        stoppable = (SOLVING_JOB, *self.view.JOBS)
        is_slow = any(job.whole_seconds and job.name in stoppable for job in self.session.workers.awaited())
        view_keys = self.view.keys()
        return "stop" if is_slow and not any(key.hint == "stop" for key in view_keys) else ""

    def _general_keys(self) -> list[Key]:
        session = self.session
        files = self._files
        tab_hint = "form" if self.view.has_arrows else "view"
        if self.view.has_arrows and self.view.HAS_OWN_VERDICT:
            tab_hint = "laws"
        hide_hint = "less" if self._form_hidden else "full"
        pin_hint = "unpin" if session.pinned else "pin"
        return [
            Key("? f1", self._show_help, "Help", "help"),
            Key("q", self._quit, "Quit, and print the command for this view", "quit"),
            Key("escape", self._stop_or_resume, "Stop computing, or start again", self._stop_hint()),
            Key("tab", self._switch_arrows, "Give the arrows to the form or the view", tab_hint),
            Key("z", self._toggle_form, "Hide the form for a larger plot, or show it", hide_hint),
            Key(": ctrl+p", self.action_command_palette, "Command palette", "commands"),
            Key("p", self._next_preset, "Next preset", "preset"),
            Key("u ctrl+z", session.undo, "Undo", "undo"),
            Key("U ctrl+r", session.redo, "Redo"),
            Key("h", session.hold_other_pair, "Hold the rates, or the steady state"),
            Key("i", session.toggle_pin, "Pin this model to compare with, or unpin", pin_hint),
            Key("c", self._copy_command, "Copy the command for this view", "copy"),
            Key("C", self._copy_python, "Copy the Python for this view"),
            Key("e", lambda: files.export(self.view), "Export the view's data or a picture", "export"),
            Key("P", lambda: files.export_for_paper(self.view), "Export a picture in the journal style"),
            Key("E", lambda: files.screenshot(self), "Save the screen as SVG"),
            Key("s", files.save_model, "Save the model", "save"),
            Key("o", lambda: files.open(self._show_file), "Open a model, a result, or measurements to fit", "open"),
            Key("t", self._toggle_theme, "Light or dark theme", "theme"),
            Key("b", self._toggle_low_bandwidth, "Low bandwidth on or off"),
            *self._view_keys(),
        ]

    def _send_key_to_editor(self, editor: Editor, event: events.Key) -> None:
        """A key that leads out of the editor closes it first, and then does its usual job."""
        is_function_key = event.key.startswith("f") and event.key[1:].isdecimal()
        leaves_field = editor.is_in_form and (is_function_key or event.key in ("up", "down", "tab"))
        if event.key == "f1" and isinstance(editor, LawEditor):
            self._show_help()  # The editor stays open, so that a long formula is not lost.
            return
        accepted = False
        if event.key == "enter" or leaves_field:
            accepted = editor.submit()
        if accepted or is_function_key or event.key == "escape":
            self._stop_editing()
            if leaves_field or is_function_key:
                self._run_key_action(event)
        elif event.key != "enter":
            editor.press(event)

    def _run_key_action(self, event: events.Key) -> None:
        for key in (*self.window.arrow_keys(self.view), *self.view.keys(), *self._general_keys()):
            if key.matches(event):
                key.action()
                return

    async def on_key(self, event: events.Key) -> None:
        await self._finish_starting()  # A key that was typed ahead can arrive before the first frame.
        if self._has_dialog:
            return
        event.prevent_default()
        self.session.workers.last_key_time = time.monotonic()
        self._say("")
        self.window.active_form(self.view).step_error = ""
        if self.editor:
            self.perform(partial(self._send_key_to_editor, self.editor, event))
        else:
            self.perform(partial(self._run_key_action, event))

    def on_paste(self, event: events.Paste) -> None:
        if self.editor:
            self.perform(partial(self.editor.insert, event.text.strip()))
