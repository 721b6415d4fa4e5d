"""The Fit view: from picking a file, through the choice of its columns, to the estimates and the plots of a fit."""

import enum
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widget import Widget

from vesmat.analyses.infer.measured import SOLVED_FOR
from vesmat.errors import InputError, spelt
from vesmat.fitting import sentences as words
from vesmat.fitting.answer import Fit
from vesmat.model import departures
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import VERDICT_COLOURS
from vesmat_tui.explorer.canvas import Scene, TextPanel, one_line
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.model import parameters_in_words
from vesmat_tui.explorer.jobs import FIT_JOB, Job
from vesmat_tui.explorer.opened_files import OpenedFile, ToFit, open_paths, try_reading
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session
from vesmat_tui.explorer.views.base import AnswerView, layouts, tiled
from vesmat_tui.explorer.views.fit.columns_form import ColumnsForm, FilePicker, name_of_row
from vesmat_tui.explorer.views.fit.report import report_lines
from vesmat_tui.explorer.views.fit.request import FitRequest, as_flags, assumed_laws, parse_flags
from vesmat_tui.recipe import Recipe

EXAMPLE_FILM = Path(__file__).parents[2] / "simulated-film.csv"
_OPENING_JOB = "opening"
_READING_JOB = "reading"
# The report has plots under it if this many lines are left for them.
_MIN_HEIGHT_UNDER_REPORT = 12
# A long refusal gives way to the form in which it is answered, which keeps this many lines.
_MIN_FORM_HEIGHT = 7
_MIN_PREVIEW_HEIGHT = 9
_GROUPS_PREVIEWED = 3


class _Stage(enum.Enum):
    PICKER = enum.auto()
    COLUMNS = enum.auto()
    REPORT = enum.auto()
    PLOTS = enum.auto()


class FitView(AnswerView):
    TITLE = "Fit"
    ABOUT = (
        "Pick a table of tracks or lifetimes, or a folder of them. It is fitted with the form's rate laws, which tab "
        "shows; the data choose the fusion law, unless you wrote one, and each trait that is at its default. In the "
        "plots, lines are measured, and bands hold "
        "95 % of the films simulated from the fit. A line that leaves its band shows where the model fails. The fit "
        "goes on while you look at other views."
    )
    HAS_OWN_VERDICT = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "scroll_report(-1)", "scroll", tooltip="Scroll the report up"),
        Binding("down", "scroll_report(1)", "scroll", tooltip="Scroll the report down"),
        Binding("pageup", "scroll_report(-10)"),
        Binding("pagedown", "scroll_report(10)"),
        Binding("left", "move_group(-1)", "group", tooltip="Previous group"),
        Binding("right", "move_group(1)", "group", tooltip="Next group"),
        Binding("escape", "stop_work", "stop", tooltip="Stop the fit"),
        Binding("r", "start_fit", "fit", tooltip="Fit, with these columns and the form's rate laws"),
        Binding("d", "fit_example", "example", tooltip="Fit the example film"),
        Binding("v", "next_chart", "plots", tooltip="Next plot, and back to the estimates"),
        Binding("d", "toggle_details", tooltip="Show or hide the statistics for specialists"),
        Binding("l", "show_columns", "columns", tooltip="Change the columns"),
        Binding("m", "load_fitted_model", "use model", tooltip="Load the fitted model into the form"),
        Binding("escape", "go_back", "back", tooltip="Back to the estimates, or to the columns"),
        Binding("n", "pick_again", "new file", tooltip="Pick other measurements"),
        Binding("f", "ask_for_flags", tooltip="Type the flags of vesmat fit, and fit again"),
    ]

    def __init__(
        self, session: Session, start_editing: Callable[[Editor], None], show_file: Callable[[OpenedFile], None]
    ) -> None:
        super().__init__(session)
        self._start_editing = start_editing
        self._show_file = show_file
        self._picker: FilePicker | None = None
        """It is made when first shown, so that the explorer lists no folder until then."""
        self._columns = ColumnsForm(session, start_editing, self._read_again)
        self._column_help = TextPanel(self._columns.help_lines, "column-help")
        self._columns_pane = Horizontal(self._columns, self._column_help)
        self._stage = _Stage.PICKER
        self.fit: Fit | None = None
        self._request: FitRequest | None = None
        """What was last sent to be fitted. It is None for a fit that was read from a file."""
        self._saved_path = ""
        self._so_far = ""
        """The running fit's first estimate, in words."""
        self._group_index = 0
        self._first_line = 0

    def compose(self) -> ComposeResult:
        yield from (self.readout, self._columns_pane, self.plot)

    @property
    def paths(self) -> tuple[str, ...]:
        """The files and folders of measurements. There are none for a saved fit."""
        return self._columns.to_fit.paths

    def _has_job(self, job_name: str) -> bool:
        return job_name in self.session.workers.running

    def _go_to(self, stage: _Stage) -> None:
        self._stage = stage
        self.turns = 0
        self._first_line = 0
        self.redraw()

    def _pick(self, path: str) -> None:
        model = self.session.model
        self.session.workers.start(_OPENING_JOB, lambda job: open_paths([path], model, {}), self._show_file)

    def action_pick_again(self) -> None:
        if self._picker:
            self._picker.reload()  # Files may have been saved since it was last shown.
        self._go_to(_Stage.PICKER)

    def _load(self, to_fit: ToFit, saved: Fit | None) -> None:
        self.action_stop_work()
        self._columns.to_fit = to_fit
        self.fit = saved
        self._request = None
        self._group_index = 0

    def load_saved(self, path: str, saved: Fit) -> None:
        self._load(ToFit((), {}), saved)
        self._saved_path = path
        self._go_to(_Stage.REPORT)

    def load_measurements(self, to_fit: ToFit) -> None:
        """Start the fit, unless the user must first answer a question."""
        self._load(to_fit, None)
        if to_fit.question:
            self._go_to(_Stage.COLUMNS)
        else:
            self.action_start_fit()

    def _read_again(self) -> None:
        """See what the reader makes of the options as they now are. A fit that is under way is for other ones."""
        self.session.workers.cancel(FIT_JOB)
        to_fit = self._columns.to_fit

        def work(job: Job) -> ToFit:
            job.pause(DEBOUNCE_SECONDS)
            return try_reading(to_fit.paths, to_fit.options, to_fit.first_cells)

        self.session.workers.start(_READING_JOB, work, self._was_read)

    def _was_read(self, to_fit: ToFit) -> None:
        self._columns.to_fit = to_fit
        self.redraw()

    def _present_request(self) -> FitRequest:
        options = self._columns.to_fit.options
        return FitRequest(self.paths, options, assumed_laws(self.session.model), self.session.seed)

    def action_start_fit(self) -> None:
        self._columns.to_fit = self._columns.to_fit._replace(question="")
        self._request = self._present_request()
        self.fit = None
        self._so_far = ""
        self.session.workers.start(FIT_JOB, self._request.run, self._received)
        self._go_to(_Stage.COLUMNS)

    def _received(self, fit: Fit | InputError) -> None:
        if isinstance(fit, Fit) and not all(group.finished for group in fit):
            self._so_far = words.so_far_in_words(fit) or self._so_far
            return
        self.session.workers.cancel(_READING_JOB)
        if isinstance(fit, InputError):
            self._columns.to_fit = self._columns.to_fit._replace(question=fit.args[0])
            self.redraw()
            return
        self._columns.to_fit = self._columns.to_fit._replace(question="", taken=fit.columns)
        self.fit = fit
        self._group_index = 0
        self._go_to(_Stage.REPORT if self._stage is _Stage.COLUMNS else self._stage)

    def action_stop_work(self) -> None:
        self.session.workers.cancel(FIT_JOB, _READING_JOB, _OPENING_JOB)

    @property
    def _is_busy(self) -> bool:
        return self._has_job(FIT_JOB) or self._has_job(_OPENING_JOB)

    def action_ask_for_flags(self) -> None:
        def accept(text: str) -> None:
            self.session.workers.cancel(_READING_JOB)
            self._columns.to_fit = self._columns.to_fit._replace(options=parse_flags(text))
            self.action_start_fit()

        advice = "Type the flags of vesmat fit, as in --by strain."
        self._start_editing(Editor(as_flags(self._columns.to_fit.options), accept, prompt="Flags", advice=advice))

    def action_load_fitted_model(self) -> None:
        group = self.fit[self._group_index] if self.fit else None
        if not (group and group.model):
            return
        self.session.set_model(group.model)
        message = "The other views now show the fitted model."
        if not group.adequate:
            message += " It does not describe the data."
        self.session.say(message)

    def _page(self) -> Page | None:
        """The first tracks, or the selected group's charts followed by those of all the groups together."""
        preview = self._columns.to_fit.preview
        if self._stage is _Stage.COLUMNS and preview:
            return replace(preview, fits=preview.fits[:1]).page() if preview[0].curves else None
        if not self.fit:
            return None
        group = self.fit[self._group_index]
        own = replace(self.fit, fits=[group]).page().charts if len(self.fit) > 1 and group.curves else []
        own = [replace(chart, title=str(group.group)) for chart in own]
        return Page([*own, *self.fit.page().charts], 4)

    def action_next_chart(self) -> None:
        """Go from the report through the plots, and back to it."""
        page = self._page()
        if self._stage is not _Stage.PLOTS:
            self._go_to(_Stage.PLOTS)
        elif page and self.turns + 1 < len(layouts(page.charts, page.columns, *self.plot.size)):
            super().action_next_chart()
        else:
            self._go_to(_Stage.REPORT)

    def action_move_group(self, offset: int) -> None:
        if self.fit:
            self._group_index = (self._group_index + offset) % len(self.fit)
            self.redraw()

    def action_scroll_report(self, offset: int) -> None:
        width, height = self.readout.size
        hidden_lines = len(self._wrapped_lines(width)) - height
        self._first_line = max(min(self._first_line + offset, hidden_lines), 0)

    def action_fit_example(self) -> None:
        self._pick(str(EXAMPLE_FILM))

    def action_show_columns(self) -> None:
        self._go_to(_Stage.COLUMNS)

    def action_go_back(self) -> None:
        self._go_to(_Stage.REPORT if self.fit else _Stage.COLUMNS)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        is_picking = self._stage is _Stage.PICKER
        has_answer = self._stage in (_Stage.REPORT, _Stage.PLOTS)
        conditions = {
            "move_group": has_answer and len(self.fit or ()) > 1,
            "stop_work": self._is_busy,
            "start_fit": self.paths and not (is_picking or self._is_busy),
            "fit_example": is_picking,
            "show_columns": has_answer and self.paths,
            "go_back": self._stage is not _Stage.REPORT if self.fit else is_picking and self.paths,
            "pick_again": not is_picking,
            "ask_for_flags": self.paths,
        }
        return bool(conditions.get(action, has_answer))

    def hints(self) -> dict[str, str]:
        return {"start_fit": "fit" if self._stage is _Stage.COLUMNS else ""}

    @property
    def focus_target(self) -> Widget:
        return self._ensure_picker() if self._stage is _Stage.PICKER else self

    @property
    def listed_bindings(self) -> list[BindingType]:
        return [*FilePicker.BINDINGS, *self.BINDINGS]

    def _ensure_picker(self) -> FilePicker:
        if self._picker is None:
            self._picker = FilePicker(self.session, self._pick)
            self.mount(self._picker)
        return self._picker

    def start(self) -> None:
        self.redraw()

    def on_resize(self) -> None:
        self.redraw()

    def redraw(self, urgent: bool = True) -> None:
        self.form = self._columns if self._stage is _Stage.COLUMNS else None
        if not self.has_class("shown"):  # A fit can finish while another view is on screen.
            return
        width, height = self.size
        text_height = len(self._wrapped_lines(width))
        has_room_for_plot = height - text_height >= _MIN_HEIGHT_UNDER_REPORT
        if self._stage is _Stage.REPORT:
            self.readout.styles.height = text_height if has_room_for_plot else "1fr"
        else:
            self.readout.styles.height = min(text_height, max(height - _MIN_FORM_HEIGHT, 1))
        if self._picker or self._stage is _Stage.PICKER:
            self._ensure_picker().display = self._stage is _Stage.PICKER
        self._columns_pane.display = self._stage is _Stage.COLUMNS
        self.plot.display = self._stage is _Stage.PLOTS or (self._stage is _Stage.REPORT and has_room_for_plot)
        if self._stage is _Stage.COLUMNS:
            self.plot.display = bool(self._page()) and height - text_height >= _MIN_FORM_HEIGHT + _MIN_PREVIEW_HEIGHT
        if self.plot.display:
            super().redraw(urgent)
        else:
            self.plot.clear()
            self.readout.update()

    def scene(self) -> Scene | None:
        page = self._page()
        return tiled(lambda drawing: page, Drawing(), self.turns) if page else None

    def reworded(self, warning: str) -> str:
        """A saved fit has no form of columns, so its notes keep their flags."""
        return spelt(warning, name_of_row) if self.paths else warning

    def _assumed_laws(self) -> str:
        """What the fit takes from the form, if that is not the default. It may be left from an earlier experiment."""
        is_answered = self._stage is _Stage.REPORT or self._has_job(FIT_JOB)
        request = self._request if is_answered else self._present_request()
        given = departures(request.laws) if request else {}
        return parameters_in_words({name: value for name, value in given.items() if name not in SOLVED_FOR})

    def _text(self, width: int) -> Iterator[Text]:
        look = self.session.look
        if self._stage is not _Stage.PLOTS and (laws := self._assumed_laws()):
            yield look.styled(f"From the form, the fit assumes {laws}. tab changes that.", "orange")
        if self._stage is _Stage.PICKER:
            yield look.styled("Do your compartments mature? Pick a table of tracks or lifetimes.", bold=True)
            yield look.styled("CSV, TSV or xlsx, as from TrackMate or ImageJ. Or press d for an example film.", "muted")
            yield Text()
            return
        source = ", ".join(Path(path).name or path for path in self.paths) or self._saved_path
        if self._stage is _Stage.REPORT and self.fit:
            yield from report_lines(self.fit, self._group_index, width, look, self.reworded, self.shows_details)
            yield look.styled(f"From {source}.", "muted")
            return
        yield one_line(look.styled(source))
        if self._stage is _Stage.COLUMNS:
            to_fit = self._columns.to_fit
            question = self.reworded(to_fit.question)
            if question:
                yield look.styled(question, "orange")
            elif to_fit.preview:
                for name, read in words.preview_rows(to_fit.preview)[:_GROUPS_PREVIEWED]:
                    yield look.styled(f"{name}: {read}" if name else read, "muted")
            yield Text()

    def _wrapped_lines(self, width: int) -> list[Text]:
        lines: list[Text] = []
        for text in self._text(width):
            lines += [text] if text.no_wrap else Text.assemble(text).wrap(self.app.console, max(width, 1))
        return lines

    def readout_lines(self, width: int, height: int) -> list[Text]:
        lines = self._wrapped_lines(width)[self._first_line :]
        if len(lines) > height > 1 and self._stage is _Stage.REPORT:
            return [*lines[: height - 1], self.session.look.styled("↓ more", "orange")]
        return lines

    def _status(self) -> str:
        if self._has_job(_OPENING_JOB):
            return "Reading the file."
        if self._has_job(FIT_JOB):
            return self._so_far or "Check the columns while the fit runs."
        if not self.has_arrows:
            return "The form's rates are not fitted ones. A new fit takes only its laws."
        if self._stage is _Stage.PICKER:
            return "o takes typed paths. No film yet? vesmat plan says how many tracks you need."
        if self._stage is _Stage.COLUMNS:
            return "↑ and ↓ choose a row, and ← → or enter change it. Then r fits."
        return ""

    def verdict_line(self, width: int) -> Text:
        style = self.session.look.styled
        status = self._status()
        if status or not self.fit:
            return style(status)
        group = self.fit[self._group_index]
        verdict = style(words.verdict_in_words(group), VERDICT_COLOURS.get(group.verdict, "ink"), bold=True)
        return Text.assemble(style(f"{group.group or 'Your data'}: "), verdict)

    def recipe(self) -> Recipe:
        if self._request and (self.fit or self._has_job(FIT_JOB)):
            return self._request.recipe()
        if self.fit:
            return Recipe("show", files=(self._saved_path,))
        return self._present_request()._replace(paths=self.paths or (str(EXAMPLE_FILM),)).recipe()

    def answer(self) -> Fit | None:
        return self.fit
