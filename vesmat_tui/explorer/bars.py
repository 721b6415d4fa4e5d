"""The one-line bars around every view: the tabs, the glossary and the answers."""

import math
from collections.abc import Callable, Sequence

from rich.text import Text

from vesmat.reporting.numbers import EXCHANGE, MATURATION, METHODS, number
from vesmat.solvers.choice import evaluate, is_instant
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result, mechanism, method_in_words, stated
from vesmat.solvers.settings import Outputs, Settings
from vesmat_tui.explorer.canvas import TextPanel, first_that_fits, left_and_right
from vesmat_tui.explorer.jobs.workers import ENGINES, SOLVING_JOB, Job, KeyedJob
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session
from vesmat_tui.plots.look import Look

# Yellow is the colour of the star that marks a matured compartment. Pink is kept for the pinned model.
MECHANISM_COLOURS = {EXCHANGE: "green", MATURATION: "yellow"}
_MIN_WIDTH_FOR_LONG_PREFIX = 76
_PROGRAM_NAME = " vesmat  "
_MIN_WIDTH_FOR_PROGRAM_NAME = 41


class AnswerBar(TextPanel):
    """Shows η, τ, the mechanism and the method for the model in the form, and the progress of any running job."""

    def __init__(self, session: Session) -> None:
        super().__init__(self._lines, "answers")
        self._session = session
        self.job: KeyedJob[Result] = KeyedJob(session.workers, SOLVING_JOB, self._tell_note)
        self.names_its_model = False
        """Whether to say that the numbers are for the form's model, because the view shows others of its own."""
        self.other_line: Callable[[int], Text] | None = None
        """Gives a view's own verdict for a width. If it is set, that is shown in place of the answers."""
        self.view_jobs: tuple[str, ...] = ()
        """The names of the jobs of the view on screen. Their progress is shown rather than that of any other."""

    def start(self) -> None:
        """Compute the answers, unless the model and the seed are the same as last time."""
        model = self._session.model
        seed = self._session.seed
        effort = effort_for(Settings(seed=seed), Purpose.VALUE)

        def work(job: Job) -> Result:
            if not is_instant(model, effort):
                job.pause(DEBOUNCE_SECONDS)
                job.needs(ENGINES)
                # At the first launch, the exact solver is compiled sooner than a simulation could be.
                if not (model.steps == 1 and self._session.workers.is_compiling):
                    job.report(evaluate(model, effort.first_look(), job.control))
            outputs = Outputs(progress=job.progress, partial=job.report)
            return evaluate(model, effort, job.control, outputs)

        self.job.update((model, seed), work, model)

    @property
    def result(self) -> Result | None:
        return self.job.value

    def _tell_note(self) -> None:
        result = self.result
        if result and result.note and result.status != "censored":
            self._session.say(f"{'Note' if result.status == 'ok' else 'Doubtful'}: {result.note}.")

    def _progress(self, room: int) -> Text:
        """How far the job that the user most likely waits for has come. Its name is left out if room is short."""
        jobs = self._session.workers.awaited()
        if not jobs:
            return Text()
        job = min(jobs, key=lambda job: (job.name not in self.view_jobs, job.name != SOLVING_JOB))
        progress = job.progress_in_words()
        full = f" {job.label}, {progress} " if progress else f" {job.label}… "
        return self._session.look.styled(full if len(full) < room else f" {progress or '…'} ", "muted")

    def _prefix(self, width: int) -> Text:
        if not self.names_its_model:
            return Text()
        return self._session.look.styled(" Form's model:" if width >= _MIN_WIDTH_FOR_LONG_PREFIX else " Form:", "muted")

    def _wordings(self, result: Result, prefix: Text) -> list[Text]:
        """Word the answers in several ways, from the longest to the shortest."""
        style = self._session.look.styled
        eta = f"η {stated(result, 'eta', 4)}"
        tau = f"τ {stated(result, 'tau', 4)}"
        if not math.isnan(result.tau_typical):
            tau += f" (typical {number(result.tau_typical, 3)})"
        verdict = mechanism(result)
        short_verdict = verdict.split()[-1]
        colour = MECHANISM_COLOURS.get(verdict, "muted")

        def wording(gap: str, verdict: str, method: str) -> Text:
            if self.names_its_model:  # The line is dimmed, so that the view's own numbers stand out.
                return Text.assemble(prefix, " ", style(gap.join([eta, tau, verdict, method]), "muted"))
            return Text.assemble(
                " ",
                style(eta + gap, bold=True),
                style(tau + gap),
                style(verdict + gap, colour, bold=True),
                style(method, "muted"),
            )

        return [
            wording("    ", verdict, method_in_words(result)),
            wording("  ", verdict, METHODS[result.method]),
            wording("  ", short_verdict, METHODS[result.method]),
            wording("  ", short_verdict, result.method),
        ]

    def _lines(self, width: int, height: int) -> list[Text]:
        style = self._session.look.styled
        prefix = self._prefix(width)
        progress = self._progress(width // 2)
        if self.other_line:
            return [left_and_right(Text.assemble(" ", self.other_line(width - progress.cell_len - 2)), progress, width)]
        if self._session.refusal:
            refused = style(" No η or τ: the rate laws are refused", "red", bold=True)
            return [left_and_right(Text.assemble(prefix, refused), progress, width)]
        if self.result is None:
            return [left_and_right(Text.assemble(prefix, style(" η …   τ …", "muted")), progress, width)]
        wordings = self._wordings(self.result, prefix)
        progress = self._progress(width - wordings[-1].cell_len)
        answers = first_that_fits(width - progress.cell_len - 1, *wordings)
        return [left_and_right(answers, progress, width)]


def glossary(look: Look, width: int) -> Text:
    """Say what η, τ, A, B and φ mean."""
    symbols = (("η", "ink"), ("τ", "ink"), ("A", "orange"), ("B", "blue"), ("φ", "ink"))
    wordings = (
        (
            "share of the membrane that leaves in vesicles",
            "mean lifetime",
            "immature sites",
            "mature sites",
            "= B/(A+B), the mature share",
        ),
        ("share that leaves in vesicles", "mean lifetime", "immature", "mature sites", "= B/(A+B)"),
        ("share that leaves in vesicles", "lifetime", "immature", "mature", "= B/(A+B)"),
        ("share in vesicles", "lifetime", "immature", "mature", "= B/(A+B)"),
    )

    def line(meanings: Sequence[str]) -> Text:
        return Text("  ").join(
            Text.assemble(look.styled(symbol, colour, bold=True), look.styled(f" {meaning}", "muted"))
            for (symbol, colour), meaning in zip(symbols, meanings, strict=True)
        )

    return first_that_fits(width, *map(line, wordings))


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
