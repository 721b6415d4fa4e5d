"""Chooses the view on screen, and starts and stops its work."""

from typing import TYPE_CHECKING, cast

from vesmat.analyses.figures.catalogue import FIGURES
from vesmat.errors import UnsoundModel
from vesmat.model import Model, holding
from vesmat.model.parameters import RATES
from vesmat_tui.explorer.jobs import CURVES_JOB, PLAYBACK_JOB, SOLVING_JOB, Job
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import Kind, Session, error_text
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.window import Window

if TYPE_CHECKING:
    from vesmat.fitting.answer import Fit
    from vesmat_tui.explorer.opened_files import OpenedFile


class ViewSwitcher:
    def __init__(self, session: Session, window: Window) -> None:
        self._session = session
        self._window = window
        self.is_stopped = False
        """Whether the user has stopped work that has not been started again."""

    async def load_others(self, playback: Playback) -> None:
        """Add the views that follow the first. Their imports are slow."""
        from vesmat_tui.explorer.views.cell import CellView
        from vesmat_tui.explorer.views.ensemble import EnsembleView
        from vesmat_tui.explorer.views.fit.view import FitView
        from vesmat_tui.explorer.views.map.view import MapView
        from vesmat_tui.explorer.views.portrait import PortraitView
        from vesmat_tui.explorer.views.saved import SavedView
        from vesmat_tui.explorer.views.why import WhyView

        session = self._session
        start_editing = self._window.start_editing
        self.map = MapView(session)
        self.cell = CellView(session)
        self.fit = FitView(session, start_editing, self.show_file)
        self._saved = SavedView(session)
        await self._window.add_views(
            EnsembleView(session),
            self.map,
            PortraitView(session, playback),
            self.cell,
            self.fit,
            WhyView(session),
            self._saved,
        )

    def _with_id(self, id: str) -> View:
        """The view with this id, or the current one if there is none."""
        return next((view for view in self._window.views if view.id == id), self._window.view)

    def show(self, view: View) -> None:
        if view is not self._window.view:
            self._window.view.stop()
        self._window.show(view)
        self._start_view()

    def show_figure(self, name: str) -> None:
        figure = FIGURES[name]
        self._session.set_model(Model(**figure.parameters))
        self.map.plane.set_axes(self._session.model, *figure.axes)
        self.show(self._with_id(figure.view))
        self._session.say(f"{figure.title}. The whole figure: vesmat figure {name}")

    def show_drug(self, name: str, factor: float) -> None:
        """Pin the model, scale one of its rates, and show how a cell responds."""
        session = self._session
        session.treat(holding(session.model, RATES).replace(**{name: factor * getattr(session.model, name)}))
        self.cell.shows_response = True
        self.show(self.cell)
        session.say("The untreated model is pinned. u undoes the drug.")

    def show_map_axis(self, dimension: int, name: str) -> None:
        self.show(self.map)
        self.map.choose_axis(dimension, name)

    def show_file(self, file: "OpenedFile") -> None:
        session = self._session
        session.set_model(file.model)
        if file.seed is not None:
            session.set_seed(file.seed)
        if file.to_fit:
            self.fit.load_measurements(file.to_fit)
        elif file.view == "fit":
            self.fit.load_saved(file.path, cast("Fit", file.stored))
        elif file.stored is not None:
            self._saved.load(file.path, file.stored)
        self.show(self._with_id(file.view))
        if self._window.view is not self.fit:  # That view names its files itself.
            session.say(f"Opened {file.path}{file.note}", Kind.LASTING if file.note else Kind.PLAIN)

    def _start_view(self) -> None:
        self.is_stopped = False
        if self._window.view.HAS_OWN_VERDICT:
            self._window.answers.job.stop()  # They are not shown, so they must take no time from the view.
        else:
            self._window.answers.start()
        self._window.view.start()

    def start_work(self) -> None:
        """Start whatever has no result yet for the session as it now is."""
        self._window.form.follow_model()
        self._start_view()

    def _stoppable_jobs(self) -> list[Job]:
        return [job for job in self._session.workers.awaited() if job.name in (SOLVING_JOB, *self._window.view.jobs)]

    @property
    def is_computing(self) -> bool:
        return self.is_stopped or bool(self._stoppable_jobs())

    @property
    def is_slow(self) -> bool:
        """Whether work that `stop_or_resume` would stop has taken a second or more."""
        return any(job.whole_seconds for job in self._stoppable_jobs())

    def stop_or_resume(self) -> None:
        stopped_answers = self._window.answers.job.stop()
        stopped_view = self._window.view.interrupt()
        if stopped_answers or stopped_view:
            self.is_stopped = True
            self._session.workers.cancel(CURVES_JOB)
            self._session.say("Stopped. Press esc to start again.", Kind.LASTING)
        elif self.is_stopped:
            self.start_work()

    def job_failed(self, job: Job, error: Exception) -> None:
        view = self._window.view
        if job.model and isinstance(error, UnsoundModel):
            self._session.refusals.setdefault(job.model, str(error))
            # Playback ends with a refusal, and a held key may have gone on to another model by then.
            (view.redraw if job.model == self._session.model else view.start)()
            return
        self._session.say(f"{job.name.capitalize()} failed: {error_text(error)}", Kind.ERROR)
        if view.scene():
            return
        if job.name in (*view.jobs, PLAYBACK_JOB):
            view.plot.clear("nothing to show")
        else:
            view.redraw()
