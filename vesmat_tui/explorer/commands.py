"""What the user can do in every view, by a key or from the command palette."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import BindingType
from textual.command import CommandPalette, DiscoveryHit, Hit, Hits, Provider
from textual.containers import VerticalScroll
from textual.content import Content
from textual.screen import ModalScreen
from textual.widgets import Static

from vesmat.analyses.figures.catalogue import FIGURES
from vesmat.errors import InputError
from vesmat.model.fields import Field
from vesmat.model.formula import SYNTAX
from vesmat.model.parameters import shown_name
from vesmat.model.presets import PRESETS, preset, preset_caveat
from vesmat_tui.explorer.file_prompts import FilePrompts
from vesmat_tui.explorer.forms.model import FOLD
from vesmat_tui.explorer.keys import STOP_HINT, Key
from vesmat_tui.explorer.session import ActionRequested, Kind, Session
from vesmat_tui.explorer.switcher import ViewSwitcher
from vesmat_tui.explorer.themes import apply_theme
from vesmat_tui.explorer.window import Window
from vesmat_tui.plots.look import Look

# The help screen: the model, the view, the focused field, and the keys.


_ABOUT_THE_MODEL = (
    "A Golgi cisterna or an endosome starts as one vesicle. More vesicles fuse with it (rate J) and bring immature "
    "membrane, A. Each immature site matures (rate k_m) into B, and mature sites bud off in vesicles (rate K). The "
    "compartment hovers near a steady size until, by chance, no A is left. Then nothing can fuse with it any more, and "
    "it leaves whole.\n\n"
    "η is the share of the membrane that leaves in vesicles. Near 1 the organelle is a lasting structure that "
    "exchanges vesicles; near 0 it is a passing one that matures. τ is how long a compartment lasts. The model is that "
    "of Vagne and Sens (arXiv:1606.01075).\n\n"
    "φ = B/(A+B) is the mature share of a compartment. The rate laws may depend on it."
)
_ABOUT_THE_FORM = (
    "The rates J and K fix the steady size and ratio, and the other way round. So one pair is held, and the other "
    "follows every edit. h changes which, and so does typing or changing one of a pair. With the rates held, a higher "
    "k_m shortens lives and lowers η. With the steady state held, J and K rise with k_m, and η stays as it is.\n\n"
    "The bars beside a value show η, from 0 to 1, as that value alone goes over its usual range: yellow for exchange "
    "and violet for maturation. The plain bar is the present value, and ╎ is where the verdict flips. Grey bars are "
    "for the model before your last change, and a gap is where η is unknown. Why has the flips with their errors."
)


def _field_section(field: Field, is_constant: bool) -> tuple[str, str]:
    """The heading and the body of the help for one field."""
    heading = field.label if field.symbol == field.label else f"{field.symbol}, {field.label}"
    sentences = [field.help]
    if field.default is not None or field.logarithmic:
        sentences.append(f"Give {field.allowed}.")
    if field.takes_formula:
        sentences.append(f"Enter opens an editor for it. {SYNTAX}")
    flag = f"--set {field.name}=VALUE" if is_constant else field.flag
    sentences.append(f"On the command line: {flag}.")
    return heading, " ".join(sentences)


def help_text(
    look: Look,
    field: Field,
    is_constant: bool,
    view_title: str,
    about_view: str,
    keys: Mapping[str, Sequence[Key]],
) -> Text:
    """Write the help screen. `keys` has the groups of keys under their headings."""
    sections = [
        ("The model", _ABOUT_THE_MODEL),
        (f"{view_title} view", about_view),
        *([] if field is FOLD else [_field_section(field, is_constant)]),
        ("What is held, and the small curves", _ABOUT_THE_FORM),
    ]
    text = Text()
    for heading, body in sections:
        text.append_text(Text.assemble(look.styled(heading, "orange", bold=True), "\n", look.styled(body), "\n\n"))
    for heading, group in keys.items():
        if not group:
            continue
        text.append_text(look.styled(f"{heading}\n", "orange", bold=True))
        for key in filter(lambda key: key.names, group):
            name = look.styled(f" {key.first_name:<8}", "blue", bold=True)
            text.append_text(Text.assemble(name, look.styled(key.description), "\n"))
        text.append("\n")
    text.rstrip()
    return text


class HelpScreen(ModalScreen[None]):
    AUTO_FOCUS = "VerticalScroll"
    BINDINGS: ClassVar[list[BindingType]] = [("escape,q,question_mark,f1,enter", "dismiss", "Close")]

    def __init__(self, text: Text, title: str = "Help") -> None:
        super().__init__()
        self._heading = title
        self._text = text

    def compose(self) -> ComposeResult:
        with VerticalScroll() as page:
            page.border_title = self._heading
            page.border_subtitle = "arrows scroll, esc closes"
            yield Static(self._text)


# The command palette.


# Each scales one rate. No model can have a k_m of 0.
_DRUGS = {"block budding": ("k", 0.0), "block fusion": ("j", 0.0), "slow maturation tenfold": ("km", 0.1)}

Command = tuple[str, Callable[[], object]]
"""A command's name, and the action that it runs."""


def _with_words_marked(name: str, words: list[str]) -> Content:
    marked = Content(name)
    for word in words:
        start = name.lower().index(word)
        marked = marked.stylize("bold underline", start, start + len(word))
    return marked


def command_palette(commands: Sequence[Command]) -> CommandPalette:
    """Make a palette that lists the commands whose names contain every word typed. They keep their order."""

    class CommandProvider(Provider):
        async def discover(self) -> Hits:
            for name, action in commands:
                yield DiscoveryHit(Content(name), action, name)

        async def search(self, query: str) -> Hits:
            words = query.lower().split()
            for index, (name, action) in enumerate(commands):
                if all(word in name.lower() for word in words):
                    score = 1 / (1 + index)  # Textual lists the highest scores first.
                    yield Hit(score, _with_words_marked(name, words), action, name)

    return CommandPalette([CommandProvider])


class Commands:
    def __init__(self, app: App[str], session: Session, window: Window, views: ViewSwitcher) -> None:
        self._app = app
        self._session = session
        self._window = window
        self._views = views
        self._files = FilePrompts(session, window.start_editing)

    def quit(self) -> None:
        self._app.exit(self._window.view.command())

    def _load_preset(self, name: str) -> None:
        self._session.set_model(preset(name))
        self._session.say(preset_caveat(self._session.model) or f"{name}. {PRESETS[name].about}.")

    def _toggle_theme(self) -> None:
        self._session.look = replace(self._session.look, dark=not self._session.look.dark)
        apply_theme(self._app, self._session.look)
        self._window.view.redraw()

    def _toggle_low_bandwidth(self) -> None:
        self._session.low_bandwidth = not self._session.low_bandwidth

    def _copy(self, text: str) -> None:
        self._app.copy_to_clipboard(text)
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
        self._app.copy_to_clipboard(paragraph)
        self._app.push_screen(HelpScreen(self._session.look.styled(paragraph), "Methods (copied)"))

    def show_help(self) -> None:
        view = self._window.view
        field = self._window.active_form.selected
        keys = {
            "The form": self._window.form.keys(),
            "This view": view.arrow_keys() + view.keys(),
            "Anywhere": self.keys(),
        }
        is_constant = field.name in self._session.model.constants and self._window.active_form is self._window.form
        text = help_text(self._session.look, field, is_constant, view.TITLE, view.ABOUT, keys)
        self._app.push_screen(HelpScreen(text))

    def palette_commands(self) -> Iterator[Command]:
        """Yield a command for each key, drug, preset and figure of the paper, and for each choice of the map's axes."""
        from vesmat_tui.explorer.views.map.plane import offered_axes

        for key in (*self._window.view.keys(), *self.keys()):
            yield f"{key.description} ({key.label})" if key.names else key.description, key.action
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
            (self._session.look.text(name), partial(self._app.post_message, ActionRequested(action)))
            for name, action in self.palette_commands()
        ]
        self._app.push_screen(command_palette(commands))

    def _view_keys(self) -> Iterator[Key]:
        """A digit shows each view. So does a function key, from F2 on, which also works while the user is typing."""
        for digit, view in enumerate(self._window.available_views, start=1):
            yield Key(f"{digit} f{digit + 1}", partial(self._views.show, view), f"{view.TITLE} view: {view.KEYWORDS}")

    def _escape_hint(self) -> str:
        if self._views.is_slow:
            return STOP_HINT
        return "resume" if self._views.is_stopped else ""

    def _tab_hint(self) -> str:
        view = self._window.view
        if view.has_arrows:
            return "laws" if view.HAS_OWN_VERDICT else "form"
        return "view" if view.arrow_keys() else ""

    def keys(self) -> list[Key]:
        session = self._session
        window = self._window
        view = window.view
        files = self._files
        hide_hint = "less" if window.form_hidden else "full"
        pin_hint = "unpin" if session.pinned else "pin"
        return [
            Key("?", self.show_help, "Help", "help"),
            Key("q", self.quit, "Quit, and print the command for this view", "quit"),
            Key(": ctrl+p", self.show_palette, "Find a command", "commands"),
            Key("escape", self._views.stop_or_resume, "Stop computing, or start again", self._escape_hint()),
            Key("tab", window.switch_arrows, "Give the arrows to the form or the view", self._tab_hint()),
            Key("i", session.toggle_pin, "Pin the wild type to compare a mutant, or unpin", pin_hint),
            Key("u", session.undo, "Undo", "undo"),
            Key("U", session.redo, "Redo"),
            Key("z", window.toggle_form, "Hide the form for a larger plot, or show it", hide_hint),
            Key("h", session.hold_other_pair, "Hold the rates, or the steady state"),
            Key("c", lambda: self._copy(view.command()), "Copy the command for this view", "copy"),
            Key("e", partial(files.export, view), "Export: save the view's data or a picture", "export"),
            Key("o", partial(files.open, self._views.show_file), "Open a model, a result, or measurements", "open"),
            *self._view_keys(),
            Key("", files.save_model, "Save the model"),
            Key("", partial(files.export_for_paper, view), "Save a picture in the journal style"),
            Key("", partial(files.screenshot, self._app), "Save the screen as SVG"),
            Key("", lambda: self._copy(view.recipe().python()), "Copy the Python for this view"),
            Key("", self._show_methods, "Show and copy a paragraph for a methods section"),
            Key("", self._toggle_theme, "Light or dark theme"),
            Key("", self._toggle_low_bandwidth, "Low bandwidth on or off"),
        ]
