"""The help screen: the focused field, the model, the view, and the keys."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Static

from vesmat.model.fields import Field
from vesmat_tui.explorer.keys import Key
from vesmat_tui.plots.look import Look

_MODEL = (
    "A Golgi cisterna or an endosome starts as one vesicle. More vesicles fuse with it (rate J) and bring immature "
    "membrane, A. Each immature site matures (rate k_m) into B, and mature sites bud off in vesicles (rate K). The "
    "compartment hovers near a steady size until, by chance, no A is left. Then nothing can fuse with it any more, and "
    "it leaves whole.\n\n"
    "η is the share of the membrane that leaves in vesicles. Near 1 the organelle is a lasting structure that "
    "exchanges vesicles; near 0 it is a passing one that matures. τ is how long a compartment lasts. The model is that "
    "of Vagne and Sens (arXiv:1606.01075).\n\n"
    "Try it: raise k_m and watch lives shorten and η fall. Then make fusion homotypic, and look at the Map and the "
    "Phase."
)


def help_text(look: Look, field: Field, view: tuple[str, str], keys: Mapping[str, Sequence[Key]]) -> Text:
    name = field.label if field.symbol == field.label else f"{field.symbol}, {field.label}"
    limits = f" Give {field.allowed}." if field.default is not None or field.logarithmic else ""
    sections = {
        name: f"{field.help}{limits} On the command line: {field.flag}.",
        "The model": _MODEL,
        f"{view[0]} view": view[1],
    }
    text = Text()
    for heading, body in sections.items():
        text.append_text(Text.assemble(look.styled(heading, "orange", True), "\n", look.styled(body), "\n\n"))
    for heading, group in keys.items():
        text.append_text(look.styled(f"{heading}\n" * bool(group), "orange", True))
        for key in group:
            text.append_text(
                Text.assemble(look.styled(f" {key.keys.split()[0]:<8}", "blue", True), look.styled(key.about), "\n")
            )
        text.append("\n" * bool(group))
    text.rstrip()
    return text


class HelpScreen(ModalScreen[None]):
    AUTO_FOCUS = "VerticalScroll"
    BINDINGS: ClassVar[list[BindingType]] = [("escape,q,question_mark,f1,enter", "dismiss", "Close")]

    def __init__(self, text: Text) -> None:
        super().__init__()
        self._text = text

    def compose(self) -> ComposeResult:
        with VerticalScroll() as page:
            page.border_title, page.border_subtitle = "Help", "arrows scroll, esc closes"
            yield Static(self._text)
