"""The help: the model, the view, the selected field, and the keys."""

from collections.abc import Iterable, Mapping
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Static

from vesmat.model.fields import Field
from vesmat.model.formula import SYNTAX
from vesmat_tui.explorer.forms.model import FOLD
from vesmat_tui.explorer.keys import label_of
from vesmat_tui.plots.look import Look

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
    keys: Mapping[str, Iterable[BindingType]],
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
        bindings = [binding for binding in group if isinstance(binding, Binding) and binding.tooltip]
        if bindings:
            text.append_text(look.styled(f"{heading}\n", "orange", bold=True))
            for binding in bindings:
                name = look.styled(f" {look.text(label_of(binding)):<8}", "blue", bold=True)
                text.append_text(Text.assemble(name, look.styled(binding.tooltip), "\n"))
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
