"""The Why view: the parameters ranked by their effect on η, and what each adds to a change from the pinned model."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import ClassVar

from rich.bar import Bar
from rich.style import Style
from rich.table import Column, Table
from rich.text import Text
from textual.binding import Binding, BindingType

from vesmat.analyses.sensitivity.answer import (
    Effect,
    Sensitivity,
    effect_heading,
    effect_in_words,
    eta_at_earlier_commitment,
    flips_in_words,
    leaders_in_words,
    with_label,
)
from vesmat.analyses.sensitivity.attribution import shares_of_change
from vesmat.errors import Cancelled, VesmatError
from vesmat.model import Model
from vesmat.model.parameters import shown_name
from vesmat.reporting.charts import IN_COMPARTMENTS, IN_VESICLES
from vesmat.reporting.numbers import Amount, number
from vesmat_tui.explorer.canvas import Scene, one_line, rendered
from vesmat_tui.explorer.jobs import Job, KeyedJob
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import AnswerView, alone, ask, update_job
from vesmat_tui.plots.look import Look
from vesmat_tui.recipe import Recipe

# In cells, on each side of zero.
_LONGEST_BAR = 24
# The longest name of a parameter fits, so that the two sets of bars line up.
_LABEL_CELLS = 8

_Label = tuple[str, str, bool]
"""A text, its colour, and whether it is bold."""


def _attribute(model: Model, job: Job, pinned: Model, seed: int) -> dict[str, Amount] | VesmatError:
    try:
        return job.call(shares_of_change, pinned, model, seed=seed)
    except Cancelled:
        raise
    except VesmatError as error:
        return error


@lru_cache(16)  # Each key asks for the lines several times, and Rich takes milliseconds over a table.
def _bar_lines(look: Look, rows: tuple[tuple[_Label, float, tuple[str, ...]], ...], width: int) -> list[Text]:
    """For each row its label, a bar to the left or the right of zero, and its texts. Only the bars give way."""
    largest = max((abs(value) for _, value, _ in rows if not math.isnan(value)), default=0) or 1
    sides = Column(max_width=_LONGEST_BAR), Column(no_wrap=True), Column(max_width=_LONGEST_BAR)
    table = Table.grid(
        Column(no_wrap=True, min_width=_LABEL_CELLS), *sides, *(Column(no_wrap=True) for _ in rows[0][2])
    )
    for label, value, texts in rows:
        share = 0 if math.isnan(value) else value / largest
        left, right = Bar(1, 1 + share, 1), Bar(1, 0, share)
        # A bar's own style has the terminal's background, and not the theme's.
        left.style, right.style = (Style(color=look.colour(colour)) for colour in (IN_COMPARTMENTS, IN_VESICLES))
        table.add_row(
            look.styled(*label), left, look.styled("│", "muted"), right, *(look.styled(f" {text}") for text in texts)
        )
    return rendered(table, width)


def _brief_flips(effect: Effect) -> str:
    if not effect.flips:
        return "no flip" + " found" * bool(effect.note) if effect.are_flips_known else "flip unknown"
    return "flips at " + "≈" * any(effect.flips_se) + ", ".join(number(value, 3) for value in effect.flips)


class WhyView(AnswerView):
    TITLE = "Why"
    SUBJECT = "What decides η? Left is towards maturation, and right towards exchange."
    KEYWORDS = "which rate decides η, and where the verdict flips"
    READOUT_LINES = 0
    ABOUT = (
        "What decides η? Each bar is the change in η if that parameter alone rises by 10 %: yellow towards vesicular "
        "exchange, and violet towards maturation. α and β may be 0, so for them it is 1+α and 1/(1−β) that rise. "
        "Beside each bar is the value at which the verdict flips, and enter moves "
        "the model there. φ_c stands apart, since it is an assumption about when a life ends. "
        "The plot has η along the chosen parameter. If a model is pinned, further bars divide the "
        "difference in η among the parameters that differ, averaged over the orders in which they could be changed."
    )
    RUNS_THE_MODEL = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "move_selection(-1)", "pick", tooltip="Previous parameter"),
        Binding("down", "move_selection(1)", "pick", tooltip="Next parameter"),
        Binding("enter", "go_to_flip", "go to flip", tooltip="Move the model to where the verdict flips"),
    ]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.ranking: KeyedJob[Sensitivity] = self.new_job("ranking", self.redraw)
        self.shares: KeyedJob[dict[str, Amount] | VesmatError] = self.new_job("attributing", self.redraw)
        self._chosen = ""
        """The parameter that the user has selected. Until then the first is."""

    def compose(self) -> Iterator:
        yield from (self.readout, self.plot)

    @property
    def _effects(self) -> dict[str, Effect]:
        return self.ranking.value.with_commitment if self.ranking.value else {}

    @property
    def selected(self) -> str:
        return self._chosen if self._chosen in self._effects else next(iter(self._effects), "")

    def start(self) -> None:
        session = self.session
        ask(self.ranking, "sensitivity", session.model, seed=session.seed)
        update_job(self.shares, _attribute, session.pinned and session.model, session.pinned, session.seed)
        self.redraw()

    def action_move_selection(self, offset: int) -> None:
        if names := list(self._effects):
            self._chosen = names[(names.index(self.selected) + offset) % len(names)]
            self.redraw()

    def action_go_to_flip(self) -> None:
        """Of several flips, the nearest to the present value is taken, unless the model is already there."""
        name = self._chosen = self.selected
        if not (effect := self._effects.get(name)):
            return
        if not effect.flips:
            self.session.say(f"{shown_name(name)}: {effect.summary}.")
            return
        flip = min(effect.flips, key=lambda value: abs(value - effect.value) or math.inf)
        self.session.set_model(self.session.model.replace(**{name: flip}))
        self.session.say(f"{shown_name(name)} {number(effect.value)} → {number(flip)}, where η is 0.5. u goes back.")

    def scene(self) -> Scene | None:
        ranking = self.ranking.value
        return (
            alone(partial(ranking.curve_chart, self.selected)) if ranking and self.selected in ranking.curves else None
        )

    def _label(self, name: str) -> _Label:
        is_selected = name == self.selected
        marker = "▸" if is_selected and self.has_arrows else " "
        return marker + shown_name(name), "orange" if is_selected else "blue", is_selected

    def _ranking_lines(self, ranking: Sensitivity, width: int) -> Iterator[Text]:
        style = self.session.look.styled
        rows = [
            (
                self._label(name),
                effect.effect if effect.rank else 0,
                (effect_in_words(effect, 2).replace(" ± ", "±"), _brief_flips(effect)),
            )
            for name, effect in ranking.parameters.items()
        ]
        yield style(leaders_in_words(ranking) or ranking.report().headline, bold=True)
        yield one_line(style(effect_heading(ranking), "muted"))
        yield from _bar_lines(self.session.look, tuple(rows), width)
        if assumption := ranking.commitment:
            yield one_line(style("If lives end earlier or later than assumed", "muted"))
            findings = filter(None, [eta_at_earlier_commitment(ranking), _brief_flips(assumption)])
            yield Text.assemble(style(*self._label("phi_commit")), style("  " + "; ".join(findings)))

    def _share_lines(self, width: int) -> Iterator[Text]:
        look = self.session.look
        shares = self.shares.value
        if shares is None:
            yield one_line(look.styled("Comparing with the pinned model…" * self.shares.is_running, "pink"))
        elif isinstance(shares, VesmatError):
            yield look.styled(f"The change from the pinned model cannot be divided: {shares}", "pink")
        elif shares:
            # An error far below the digits that anyone reads would only lengthen them.
            shares = {name: share._replace(error=round(share.error, 4)) for name, share in shares.items()}
            total = sum(share.value for share in shares.values())
            about = "≈" * any(share.error for share in shares.values())
            yield one_line(look.styled(f"From the pinned model, Δη is {about}{total:+.3g}:", "pink", bold=True))
            rows = [
                (
                    (f" {shown_name(name)}", "pink", False),
                    share.value,
                    ("+" * (share.value > 0) + share.in_words(3, 1),),
                )
                for name, share in shares.items()
            ]
            yield from _bar_lines(look, tuple(rows), width)
        else:
            yield look.styled("Change the model, to compare it with the pinned.", "pink")

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        if self.ranking.value and not self.refusal:
            yield from self._ranking_lines(self.ranking.value, width)
            if self.session.pinned:
                yield Text()
                yield from self._share_lines(width)

    def note(self) -> Text:
        effect = self._effects.get(self.selected)
        if not (effect and self.has_arrows):
            return Text()
        return self.session.look.styled(f"{with_label(self.selected)}: {flips_in_words(effect)}.  {effect.note}")

    def recipe(self) -> Recipe:
        return Recipe("sensitivity", self.session.model, {"seed": self.session.seed})

    def answer(self) -> Sensitivity | None:
        return self.ranking.value
