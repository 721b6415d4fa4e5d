"""What every view has."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Vertical

from vesmat.model import defining
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import Words
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.plot import Plot, Scene
from vesmat_tui.explorer.session import Session

if TYPE_CHECKING:
    from vesmat.charts.spec import Page

_EXPORT_SIZE = (160, 48)


class View(Vertical):
    """A plot with a few lines of reading under it. Only the view on screen works."""

    TITLE: ClassVar[str]
    ABOUT: ClassVar[str]
    JOBS: ClassVar[tuple[str, ...]] = ()
    WAITING: ClassVar[str] = "computing…"
    HAS_OWN_SUBJECT: ClassVar[bool] = False
    """Whether it shows something other than the model in the form."""

    def __init__(self, session: Session) -> None:
        super().__init__(id=self.TITLE.lower())
        self.session = session
        self.plot, self.reading = Plot(session, self.TITLE.lower()), Words(self.read_out, classes="reading")
        self.has_arrows = False
        self._asked: dict[str, object] = {}

    def compose(self) -> ComposeResult:
        yield self.plot
        yield self.reading

    @property
    def is_offered(self) -> bool:
        return True

    @property
    def waiting(self) -> str:
        """What stands in for a plot that is not there."""
        return self.WAITING

    def start(self) -> None:
        """Bring the view up to date with the session, dropping at once whatever is not."""
        raise NotImplementedError

    def is_new(self, job: str, question: object) -> bool:
        """Whether `job` has a different question to answer than last time. If so, its old work is cancelled."""
        if job in self._asked and self._asked[job] == question:
            return False
        self._asked[job] = question
        self.session.workers.cancel(job)
        return True

    def stop(self) -> None:
        for unfinished in self.session.workers.running:
            self._asked.pop(unfinished, None)
        self.session.workers.cancel(*self.JOBS)
        self.plot.clear()

    def scene(self) -> Scene | None:
        raise NotImplementedError

    def read_out(self, width: int, height: int) -> Iterable[Text]:
        raise NotImplementedError

    def recipe(self) -> Recipe:
        """How to make this view again."""
        raise NotImplementedError

    def command(self) -> str:
        return self.recipe().shell()

    def keys(self) -> list[Key]:
        return []

    def arrow_keys(self) -> list[Key]:
        """What the arrows do when this view has them rather than the form; none if it has no use for them."""
        return []

    def redraw(self, urgent: bool = True) -> None:
        if scene := self.scene():
            self.plot.show(scene, urgent)
        else:
            self.plot.clear(self.waiting)
        self.reading.update()

    def page(self) -> "Page | None":
        from vesmat.charts.spec import Page

        if not (scene := self.scene()):
            return None
        recipe, command = self.recipe(), self.command()
        model = recipe.model and defining(recipe.model)
        provenance = {"model": model, "seed": recipe.options.get("seed"), "command": command}
        return Page([chart for chart, _ in scene(*_EXPORT_SIZE)], 2, caption=command, provenance=provenance)

    def stamped(self, data: Any, **findings: Any) -> Any:
        """The data of a plot, with the model and the seed that it is of."""
        from vesmat.files.exports import Export, Stamp

        recipe = self.recipe()
        seed = findings.pop("seed", recipe.options.get("seed", self.session.seed))
        return data and Export(data, Stamp(str(self.id), self.session.model, seed, recipe.shell(), findings))

    def data(self, suffix: str) -> Any:
        """What to save in a data file with this extension; None if there is nothing yet."""
        return self.stamped(self.page())
