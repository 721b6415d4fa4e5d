"""The lines that frame every view: tabs, answers, and the footer of keys."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from rich.text import Text

from vesmat.engines.effort import Purpose, effort_for
from vesmat.engines.evaluate import evaluate, is_instant
from vesmat.model import Model
from vesmat.result import Result
from vesmat.settings import Outputs, Settings
from vesmat.words import EXCHANGE, MATURATION, METHODS, mechanism, method_in_words, stated
from vesmat_tui.explorer.canvas import Words, ends, fitting, one_line
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.session import SETTLE_SECONDS, Session
from vesmat_tui.explorer.workers import ENGINES, Job
from vesmat_tui.plots.look import Look

_FIRST_ESTIMATE_EVENTS = 1e7


def _first_estimate(model: Model, settings: Settings, job: Job) -> Result:
    """A short simulation, to show while a better method works. It may be only a bound."""
    effort = effort_for(replace(settings, method="ssa", quick=True), Purpose.SCAN_POINT)
    return evaluate(model, effort.within(_FIRST_ESTIMATE_EVENTS), job.control)


class Answers(Words):
    """η, τ, the mechanism, the method and the progress, for the model in the form."""

    def __init__(self, session: Session) -> None:
        super().__init__(self._line, "answers")
        self._session = session
        self._asked: tuple[Model, int] | None = None
        self.result: Result | None = None
        self.names_its_model = False
        """Set where the view has numbers of its own, which these must not be taken for."""

    def start(self) -> None:
        model, settings = self._session.model, Settings(seed=self._session.seed)
        if self._asked == (model, self._session.seed):
            return
        self._asked, self.result = (model, self._session.seed), None

        def work(job: Job) -> Result:
            if not is_instant(model, settings):
                job.pause(SETTLE_SECONDS)
                job.needs(ENGINES)
                job.report(_first_estimate(model, settings, job))
            return evaluate(
                model,
                effort_for(settings, Purpose.VALUE),
                job.control,
                Outputs(progress=job.progress, partial=job.report),
            )

        self._session.workers.start("solving", work, self._received)

    def _received(self, result: Result) -> None:
        self.result = result
        if result.note and result.status == "ok":
            self._session.say(f"Note: {result.note}.")

    def _progress(self) -> Text:
        jobs = self._session.workers.awaited()
        if not jobs:
            return Text()
        job = max(jobs, key=lambda job: job.share_done is not None)
        name = job.name.split()[0] if job.name.startswith("saving") else job.name
        done = "…" if job.share_done is None else f", {job.share_done:.0%} done"
        return self._session.look.styled(f"{name}{done} ", "muted")

    def _line(self, width: int, height: int) -> list[Text]:
        style, result, progress = self._session.look.styled, self.result, self._progress()
        whose = style((" Form's model:" if width >= 76 else " Form:") * self.names_its_model, "muted")
        if result is None:
            return [ends(Text.assemble(whose, style(" η …   τ …", "muted")), progress, width)]
        verdict = mechanism(result)
        colour = {EXCHANGE: "green", MATURATION: "pink"}.get(verdict, "muted")

        def wording(gap: str, words: str, method: str) -> Text:
            eta, tau = (f"{symbol} {stated(result, name, 4)}{gap}" for symbol, name in (("η", "eta"), ("τ", "tau")))
            said = style(eta, bold=True), style(tau), style(words + gap, colour, True), style(method, "muted")
            return Text.assemble(whose, " ", *([style(eta + tau + words + gap + method, "muted")] if whose else said))

        choices = (
            wording("    ", verdict, method_in_words(result)),
            wording("  ", verdict, METHODS[result.method]),
            wording("  ", verdict.split()[-1], METHODS[result.method]),
            wording("  ", verdict.split()[-1], result.method),
        )
        if choices[-1].cell_len + progress.cell_len >= width and progress:
            progress = style("busy ", "muted")
        return [ends(fitting(width - progress.cell_len - 1, *choices), progress, width)]


def glossary(look: Look, width: int) -> Text:
    """What the four symbols mean."""
    symbols = (("η", "ink"), ("τ", "ink"), ("A", "orange"), ("B", "blue"))
    wordings = (
        ("share of the membrane that leaves in vesicles", "mean lifetime", "immature membrane", "mature membrane"),
        ("share that leaves in vesicles", "mean lifetime", "immature", "mature sites"),
        ("share leaving in vesicles", "lifetime", "immature", "mature"),
        ("share in vesicles", "lifetime", "immature", "mature"),
    )

    def line(meanings: Sequence[str]) -> Text:
        return Text("  ").join(
            Text.assemble(look.styled(symbol, colour, True), look.styled(f" {meaning}", "muted"))
            for (symbol, colour), meaning in zip(symbols, meanings, strict=True)
        )

    return fitting(width, *map(line, wordings))


def tab_texts(look: Look, titles: Sequence[str], current: int, width: int) -> list[Text]:
    """The program's name, then a tab for each view."""
    cramped = width < 9 + sum(len(title) + 4 for title in titles)
    tabs = [look.styled(" vesmat  " * (width > 40), "orange", bold=True)]
    for place, title in enumerate(titles):
        if place == current:
            tabs.append(look.styled(f" {place + 1} {title} ", "blue", bold=True, reverse=True))
        else:
            tabs.append(Text.assemble(look.styled(f" {place + 1} ", "blue"), f"{title} " * (not cramped)))
    return tabs


def key_hints(look: Look, keys: Sequence[Key], last: Sequence[Key], width: int) -> Text:
    """As many hints as fit, and always those in `last`."""

    def hints(chosen: Sequence[Key]) -> list[Text]:
        groups = itertools.groupby((key for key in chosen if key.hint), lambda key: key.hint)
        return [
            Text.assemble(
                look.styled(" " + "".join(key.shown for key in group), "orange", True),
                look.styled(f" {hint} ", "muted"),
            )
            for hint, group in groups
        ]

    line, right = Text(), Text.assemble(*hints(last))
    for hint in hints(keys):
        if line.cell_len + hint.cell_len + right.cell_len < width:
            line.append_text(hint)
    return ends(line, right, width) if right else one_line(line)
