"""The one-line bars around every view: the tabs, the verdict in words and the answers."""

import math
import operator
from collections.abc import Callable, Sequence

from rich.text import Text

from vesmat.reporting.numbers import EXCHANGE, MATURATION, VERDICT_COLOURS, number
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.result import Result, method_and_precision, stated, sure_value
from vesmat.solvers.run import run_means
from vesmat_tui.explorer.canvas import TextPanel, left_and_right
from vesmat_tui.explorer.jobs import ENGINES, SOLVING_JOB, Job, KeyedJob
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Kind, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.plots.look import Look

_PROGRAM_NAME = " vesmat  "
_MIN_WIDTH_FOR_PROGRAM_NAME = 41


class AnswerBar(TextPanel):
    """Shows η, τ, the mechanism and the method for the model in the form, and the progress of any running job."""

    def __init__(self, session: Session, view: Callable[[], View], is_writing_law: Callable[[], bool]) -> None:
        super().__init__(self._lines, "answers")
        self._session = session
        self.job: KeyedJob[Result] = KeyedJob(session.workers, SOLVING_JOB, self._tell_note)
        self._view = view
        self._is_writing_law = is_writing_law

    @property
    def names_its_model(self) -> bool:
        """Whether to say that the numbers are for the form's model, because the screen shows another, or a draft."""
        return self._view().SHOWS_OTHER_MODEL or self._is_writing_law()

    def start(self) -> None:
        """Compute the answers, unless the model and the seed are the same as last time."""
        model = self._session.model
        seed = self._session.seed

        def work(job: Job) -> Result:
            if not has_closed_form(model):
                job.pause(DEBOUNCE_SECONDS)
                job.needs(ENGINES)
            return job.call(run_means, model, so_far=job.report, seed=seed)

        self.job.update((model, seed), work, model)

    @property
    def result(self) -> Result | None:
        return self.job.value

    def _tell_note(self) -> None:
        result = self.result
        if result and result.note and result.status != "censored":
            self._session.say(f"{'Note' if result.status == 'ok' else 'Doubtful'}: {result.note}.", Kind.LASTING)

    def _progress(self, room: int) -> Text:
        """How far the job that the user most likely waits for has come. Its name is left out if room is short."""
        jobs = self._session.workers.awaited()
        if not jobs:
            return Text()
        job = min(jobs, key=lambda job: (job.name not in self._view().jobs, job.name != SOLVING_JOB))
        progress = job.progress_in_words()
        full = f" {job.label}, {progress} " if progress else f" {job.label}… "
        return self._session.look.styled(full if len(full) < room else f" {progress or '…'} ", "muted")

    def _answers(self, result: Result, room: int) -> Text:
        """The most telling parts come first, since a narrow screen loses the last."""
        verdict = result.verdict
        tau = f"τ {stated(result, 'tau', 4)}"
        if not math.isnan(result.tau_typical):
            tau += f" (typical {number(result.tau_typical, 3)})"
        parts = {f"η {stated(result, 'eta', 4)}": "ink", verdict: VERDICT_COLOURS.get(verdict, "muted")}
        style = self._session.look.styled
        texts = [style(text, colour, bold=True) for text, colour in parts.items()]
        line = Text("  ").join([*texts, style(f"lifetime {tau}")])
        for phrase in map(operator.add, ("  ", ", "), method_and_precision(result)):
            if line.cell_len + len(phrase) > room:
                break
            line.append_text(style(phrase, "muted"))
        # The line may be dimmed, so that the view's own numbers stand out.
        return style(line.plain, "muted") if self.names_its_model else line

    def _lines(self, width: int, height: int) -> list[Text]:
        style = self._session.look.styled
        progress = self._progress(width // 3)
        prefix = style("Form's model: " * self.names_its_model, "muted")
        if self._view().HAS_OWN_VERDICT:
            prefix, text = Text(), self._view().verdict_line(width - progress.cell_len - 2)
        elif self._session.refusal:
            text = style("No η or τ: the rate laws are refused", "red", bold=True)
        else:
            room = width - prefix.cell_len - progress.cell_len - 2
            text = self._answers(self.result, room) if self.result else style("η …   τ …", "muted")
        return [left_and_right(Text.assemble(" ", prefix, text), progress, width)]


def verdict_in_words(look: Look, result: Result | None) -> Text:
    """Say what η is, by where this model's membrane goes."""
    eta = sure_value(result, "eta") if result and not result.is_bound else math.nan
    if math.isnan(eta):
        return look.styled("η is the share of the membrane that leaves in vesicles.", "muted")
    percent = round(100 * eta)
    in_vesicles, whole = {0: ("< 1", "> 99"), 100: ("> 99", "< 1")}.get(percent, (percent, 100 - percent))
    return Text.assemble(
        look.styled(f"{in_vesicles} % of the membrane leaves in vesicles (η)", VERDICT_COLOURS[EXCHANGE]),
        look.styled(", ", "muted"),
        look.styled(f"{whole} % in matured compartments", VERDICT_COLOURS[MATURATION]),
    )


def tab_texts(look: Look, titles: Sequence[str], current: int, width: int) -> list[Text]:
    """Return the program's name, then a tab for each view. If room is short, only the current tab has its title."""
    full_width = len(_PROGRAM_NAME) + sum(len(f" 1 {title} ") for title in titles)
    name = _PROGRAM_NAME if width >= _MIN_WIDTH_FOR_PROGRAM_NAME else ""
    texts = [look.styled(name, "orange", bold=True)]
    for index, title in enumerate(titles):
        key = f" {index + 1} "
        if index == current:
            texts.append(look.styled(f"{key}{title} ", "blue", bold=True, reverse=True))
        else:
            texts.append(Text.assemble(look.styled(key, "blue"), f"{title} " if width >= full_width else ""))
    return texts
