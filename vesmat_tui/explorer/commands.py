"""What the user can do in every view, by a key or from the command palette."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.reactive import var
from textual.screen import Screen
from textual.widget import Widget

from vesmat.analyses.figures.catalogue import FIGURES
from vesmat.errors import InputError
from vesmat.model.parameters import shown_name
from vesmat.model.presets import PRESETS, preset, preset_caveat
from vesmat_tui.explorer.file_prompts import FilePrompts
from vesmat_tui.explorer.help import HelpScreen, help_text
from vesmat_tui.explorer.keys import ARROW_KEYS, label_of
from vesmat_tui.explorer.palette import Command, command_palette
from vesmat_tui.explorer.session import ActionRequested, Kind, Session
from vesmat_tui.explorer.switcher import ViewSwitcher
from vesmat_tui.explorer.themes import apply_theme
from vesmat_tui.explorer.window import Window

# Each scales one rate. No model can have a k_m of 0.
_DRUGS = {"block budding": ("k", 0.0), "block fusion": ("j", 0.0), "slow maturation tenfold": ("km", 0.1)}
_MOST_VIEWS = 8


class Commands(Screen[None], inherit_bindings=False):
    """The explorer's main screen. A key comes here unless the view or the window has taken it."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(":", "app.command_palette", "commands", tooltip="Find a command"),
        Binding("?,f1", "help", "help", tooltip="Help"),
        Binding("q", "app.quit", "quit", tooltip="Quit, and print the command for this view"),
        Binding("escape", "stop_or_resume", tooltip="Stop computing, or start again"),
        Binding("tab", "switch_arrows", tooltip="Give the arrows to the form or the view"),
        Binding("i", "pin", tooltip="Pin the wild type to compare a mutant, or unpin"),
        Binding("u", "undo", "undo", tooltip="Undo"),
        Binding("U", "redo", tooltip="Redo"),
        Binding("z", "toggle_form", tooltip="Hide the form for a larger plot, or show it"),
        Binding("h", "hold", tooltip="Hold the rates, or the steady state"),
        Binding("c", "copy", "copy", tooltip="Copy the command for this view"),
        Binding("e", "export", "export", tooltip="Export: save the view's data or a picture"),
        Binding("o", "open", "open", tooltip="Open a model, a result, or measurements"),
        # The function keys work also while the user is typing.
        *(Binding(f"{i + 1},f{i + 2}", f"show_view({i})", key_display="F2-F8") for i in range(_MOST_VIEWS)),
    ]

    focused: var[Widget | None] = var(None)
    """As Textual declares it, each change of the focus would send the whole screen again."""

    def __init__(self, session: Session, window: Window, views: ViewSwitcher) -> None:
        super().__init__()
        self._session = session
        self._window = window
        self._views = views
        self._files = FilePrompts(session, window.start_editing)

    def compose(self) -> ComposeResult:
        yield self._window

    def hints(self) -> dict[str, str]:
        window = self._window
        view = window.view
        if window.editor:
            return {"show_view(0)": "views" if window.is_typing_in_form else "", "help": "", "app.command_palette": ""}
        form_name = "laws" if view.HAS_OWN_VERDICT else "form"
        return {
            "stop_or_resume": "stop" if self._views.is_slow else "resume" * self._views.is_stopped,
            "switch_arrows": form_name if view.has_arrows else "view" * view.takes_arrows,
            "pin": "unpin" if self._session.pinned else "pin",
            "toggle_form": "less" if window.form_hidden else "full",
        }

    def action_show_view(self, index: int) -> None:
        for view in self._window.available_views[index : index + 1]:
            self._window.leave_field()
            self._views.show(view)

    def action_switch_arrows(self) -> None:
        if self._window.leave_field():
            self._window.switch_arrows()

    def action_stop_or_resume(self) -> None:
        self._views.stop_or_resume()

    def action_pin(self) -> None:
        self._session.toggle_pin()

    def action_undo(self) -> None:
        self._session.undo()

    def action_redo(self) -> None:
        self._session.redo()

    def action_hold(self) -> None:
        self._session.hold_other_pair()

    def action_toggle_form(self) -> None:
        self._window.form_hidden = not self._window.form_hidden
        self._window.form_in_front = False

    def action_copy(self) -> None:
        self._copy(self._window.view.command())

    def action_export(self) -> None:
        self._files.export(self._window.view)

    def action_open(self) -> None:
        self._files.open(self._views.show_file)

    def _load_preset(self, name: str) -> None:
        self._session.set_model(preset(name))
        self._session.say(preset_caveat(self._session.model) or f"{name}. {PRESETS[name].about}.")

    def _toggle_theme(self) -> None:
        self._session.look = replace(self._session.look, dark=not self._session.look.dark)
        apply_theme(self.app, self._session.look)
        self._window.view.redraw()

    def _toggle_low_bandwidth(self) -> None:
        self._session.low_bandwidth = not self._session.low_bandwidth

    def _copy(self, text: str) -> None:
        self.app.copy_to_clipboard(text)
        self._session.say(f"Copied: {'; '.join(text.splitlines())}", Kind.LASTING)

    def _show_methods(self) -> None:
        from vesmat.io.exports import Export

        view = self._window.view
        answer = view.answer()
        has_own_line = view.HAS_OWN_VERDICT or view.SHOWS_OTHER_MODEL
        on_answer_line = None if has_own_line else self._window.answers.result
        if isinstance(answer, Export):
            answer, on_answer_line = on_answer_line, None
        if answer is None or self._views.is_computing:
            raise InputError("there is no finished answer to describe yet: wait for it.")
        paragraph = answer.methods_paragraph(on_answer_line)
        self.app.copy_to_clipboard(paragraph)
        self.app.push_screen(HelpScreen(self._session.look.styled(paragraph), "Methods (copied)"))

    def _view_bindings(self) -> Iterator[Binding]:
        for index, view in enumerate(self._window.available_views):
            yield Binding(str(index + 1), f"show_view({index})", tooltip=f"{view.TITLE} view: {view.KEYWORDS}")

    def action_help(self) -> None:
        window = self._window
        view = window.view
        field = window.active_form.selected
        keys = {
            "The form": window.BINDINGS,
            "This view": view.listed_bindings,
            "Anywhere": [*self.BINDINGS, *self._view_bindings()],
        }
        is_constant = field.name in self._session.model.constants and window.active_form is window.form
        text = help_text(self._session.look, field, is_constant, view.TITLE, view.ABOUT, keys)
        self.app.push_screen(HelpScreen(text))

    def palette_commands(self) -> Iterator[Command]:
        """Yield a command for each key, drug, preset and figure of the paper, and for each choice of the map's axes."""
        from vesmat_tui.explorer.views.map.plane import offered_axes

        view = self._window.view
        keys = {
            binding.tooltip: (node, binding)
            for node, binding, *_ in reversed(self.active_bindings.values())
            if binding.tooltip and binding.key not in ARROW_KEYS and node not in (self._window, self.app)
        }
        for node, binding in (*reversed(keys.values()), *((self, binding) for binding in self._view_bindings())):
            run = partial(self.app.call_later, self.app.run_action, binding.action, node)
            yield f"{binding.tooltip} ({label_of(binding)})", run
        yield "Save the model", self._files.save_model
        yield "Save a picture in the journal style", partial(self._files.export_for_paper, view)
        yield "Save the screen as SVG", partial(self._files.screenshot, self.app)
        yield "Copy the Python for this view", lambda: self._copy(view.recipe().python())
        yield "Show and copy a paragraph for a methods section", self._show_methods
        yield "Light or dark theme", self._toggle_theme
        yield "Low bandwidth on or off", self._toggle_low_bandwidth
        for description, (name, factor) in _DRUGS.items():
            yield f"Drug: {description} in a cell", partial(self._views.show_drug, name, factor)
        for name, entry in PRESETS.items():
            yield f"Preset {name}: {entry.about}", partial(self._load_preset, name)
        for name, figure in FIGURES.items():
            yield f"Figure {name}: {figure.title}", partial(self._views.show_figure, name)
        axes = offered_axes(self._session.model)
        for dimension, direction in enumerate(("across (x)", "up (y)")):
            for name, field in axes.items():
                action = partial(self._views.show_map_axis, dimension, name)
                yield f"Map axis {direction}: {shown_name(name)}, {field.label}", action

    def show_palette(self) -> None:
        commands = [
            (self._session.look.text(name), partial(self.app.post_message, ActionRequested(action)))
            for name, action in self.palette_commands()
        ]
        self.app.push_screen(command_palette(commands))
