"""The prompts that ask for a file name, and then open, save or export."""

import glob
import os
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from textual.app import App

from vesmat.errors import InputError, quoted
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.jobs import Job
from vesmat_tui.explorer.session import ActionRequested, Session
from vesmat_tui.explorer.views.base import View

if TYPE_CHECKING:
    from vesmat_tui.explorer.opened_files import OpenedFile


def paths_starting_with(start: str) -> list[str]:
    """List the completions of a path. Folders end in a slash. Hidden files are listed only once a dot is typed."""
    folder, prefix = os.path.split(start)
    try:
        with os.scandir(os.path.expanduser(folder) or ".") as entries:
            matches = [entry for entry in entries if entry.name.startswith(prefix)]
            names = [f"{entry.name}/" if entry.is_dir() else entry.name for entry in matches]
    except (OSError, ValueError):
        return []
    if not prefix:
        names = [name for name in names if not name.startswith(".")]
    return sorted(os.path.join(folder, name) for name in names)


def _existing_paths(text: str) -> list[str]:
    """The paths in what was typed: one name, which may have spaces, or several names and patterns as in a shell."""
    # The readers take "-" for standard input, which here is the keyboard.
    if text != "-" and os.path.exists(os.path.expanduser(text)):
        return [text]
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    found = []
    for word in words:
        path = os.path.expanduser(word)
        found.append([word] if os.path.exists(path) else sorted(glob.glob(path)))
    if not found or not all(found) or "-" in words:
        raise InputError(f"there is no file {quoted(text)}: check the path.")
    return [path for paths in found for path in paths]


class FilePrompts:
    def __init__(self, session: Session, start_editing: Callable[[Editor], None]) -> None:
        self._session = session
        self._start_editing = start_editing
        self._last_submitted = ""

    def _confirm_overwrite(self, path: str) -> None:
        """Refuse the name of an existing file, unless the user has submitted it twice in a row."""
        is_repeated = path == self._last_submitted
        self._last_submitted = path
        try:
            exists = Path(path).expanduser().exists()
        except (OSError, RuntimeError) as error:
            raise InputError(f"{quoted(path)} cannot name a file ({error}): choose another.") from None
        if exists and not is_repeated:
            raise InputError(f"{quoted(path)} exists: press enter again to overwrite it.")

    def _ask(self, prompt: str, advice: str, default: str, accept: Callable[[str], None]) -> None:
        self._last_submitted = ""
        advice += ". Tab completes a name."
        editor = Editor(default, lambda text: accept(text.strip()), None, prompt, advice, paths_starting_with)
        self._start_editing(editor)

    def _save(self, content: object, path: str, style: str = "plain") -> None:
        from vesmat.io import saving

        # A bad path is refused here, while the prompt is still open and the user can correct it.
        saving.claim(path, saving.formats_for(content), force=True)
        self._confirm_overwrite(path)

        def work(job: Job) -> str:
            saving.save(content, path, force=True, style=style)
            return f"Saved {path}"

        job = self._session.workers.start(f"saving {path}", work, self._session.say, low_priority=False)
        job.label = "saving"  # The path may be too long for the line.

    def save_model(self) -> None:
        advice = "Save the model as .toml, or as SBML in .xml"
        self._ask("Save as", advice, "model.toml", lambda path: self._save(self._session.model, path))

    def open(self, on_opened: Callable[["OpenedFile"], None]) -> None:
        from vesmat_tui.explorer.opened_files import open_paths

        def accept(text: str) -> None:
            paths = _existing_paths(text)
            model = self._session.model
            self._session.workers.start("opening", lambda job: open_paths(paths, model, {}), on_opened)

        self._ask("Open", "Open a model, a result or measurements", "model.toml", accept)

    def _export(self, view: View, path: str, style: str) -> None:
        from vesmat.analyses.figures.answer import Figure
        from vesmat.io.output import extension
        from vesmat.io.saving import DATA, PICTURES
        from vesmat.reporting.charts import Page

        allowed = DATA + PICTURES if style == "plain" else PICTURES
        suffix = extension(path, allowed)
        content = view.page() if suffix in PICTURES else view.data(suffix)
        if content is None:
            raise InputError("there is nothing to export yet: wait for the plot.")
        if isinstance(content, Page):
            content = Figure.of(content, view.command())
        self._save(content, path, style)

    def export(self, view: View) -> None:
        advice = "Data: .csv .json .nc. A picture: .png .pdf .svg"
        self._ask("Export to", advice, f"vesmat-{view.id}.csv", partial(self._export, view, style="plain"))

    def export_for_paper(self, view: View) -> None:
        advice = "A picture in the journal style: .pdf .svg .png"
        self._ask("Save as", advice, f"vesmat-{view.id}.pdf", partial(self._export, view, style="journal"))

    def screenshot(self, app: App[Any]) -> None:
        def accept(path: str) -> None:
            from vesmat.io.output import Output

            output = Output(path, (".svg",), force=True)
            self._confirm_overwrite(path)

            def write() -> None:
                with output, output.text() as file:
                    file.write(app.export_screenshot(title="vesmat"))
                self._session.say(f"Saved {path}")

            # Waiting for the next refresh keeps the prompt out of the picture.
            app.call_after_refresh(app.post_message, ActionRequested(write))

        self._ask("Save as", "Save the screen as .svg", "vesmat-screen.svg", accept)
