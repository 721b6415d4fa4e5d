"""Opening, saving and exporting from the explorer."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from textual.app import App

from vesmat.errors import InputError, quoted
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.opening import Opened, open_file
from vesmat_tui.explorer.session import Attempt, Session
from vesmat_tui.explorer.views.base import View


def file_names(start: str) -> list[str]:
    """The paths that begin so. A folder ends in a slash."""
    folder, name = os.path.split(start)
    try:
        with os.scandir(os.path.expanduser(folder) or ".") as entries:
            found = [entry.name + "/" * entry.is_dir() for entry in entries if entry.name.startswith(name)]
    except (OSError, ValueError):
        return []
    return sorted(os.path.join(folder, entry) for entry in found if name or not entry.startswith("."))


class Filing:
    def __init__(self, session: Session, edit: Callable[[Editor], None]) -> None:
        self._session, self._edit, self._warned_of = session, edit, ""

    def _confirmed(self, path: str) -> None:
        """Overwriting takes a second enter."""
        warned, self._warned_of = self._warned_of, path
        try:
            exists = Path(path).expanduser().exists()
        except (OSError, RuntimeError) as error:
            raise InputError(f"{quoted(path)} cannot name a file ({error}): choose another.") from None
        if exists and warned != path:
            raise InputError(f"{quoted(path)} exists: press enter again to overwrite it.")

    def _ask(self, prompt: str, name: str, accept: Callable[[str], None]) -> None:
        self._warned_of = ""
        self._edit(Editor(name, lambda text: accept(text.strip()), prompt=prompt, completions=file_names))

    def _write(self, thing: Any, path: str, style: str = "plain") -> None:
        from vesmat.files import saving

        saving.claim(path, saving.formats_for(thing), force=True)
        self._confirmed(path)

        def work(_: object) -> str:
            saving.save(thing, path, force=True, style=style)
            return f"Saved {path}"

        self._session.workers.start(f"saving {path}", work, self._session.say, background=False)

    def save_model(self) -> None:
        self._ask(
            "Save the model as (.toml, or SBML .xml)",
            "model.toml",
            lambda path: self._write(self._session.model, path),
        )

    def open(self, opened: Callable[[Opened], None]) -> None:
        session = self._session

        def accept(path: str) -> None:
            if path == "-" or not Path(path).expanduser().is_file():
                raise InputError(f"there is no file {quoted(path)}: check the path.")
            model = session.model
            session.workers.start("opening", lambda _: open_file(path, model), opened)

        self._ask("Open a model, a result or measurements", "model.toml", accept)

    def _export(self, view: View, path: str, style: str) -> None:
        from vesmat.files.output import extension
        from vesmat.files.saving import DATA, PICTURES

        suffix = extension(path, DATA + PICTURES if style == "plain" else PICTURES)
        thing = view.page() if suffix in PICTURES else view.data(suffix)
        if thing is None:
            raise InputError("there is nothing to export yet: wait for the plot.")
        self._write(thing, path, style)

    def export(self, view: View) -> None:
        prompt = "Export to (.csv .json .nc .png .pdf .svg)"
        self._ask(prompt, f"vesmat-{view.id}.csv", lambda path: self._export(view, path, "plain"))

    def export_for_paper(self, view: View) -> None:
        prompt = "Journal picture (.pdf .svg .png)"
        self._ask(prompt, f"vesmat-{view.id}.pdf", lambda path: self._export(view, path, "journal"))

    def screenshot(self, app: App[Any]) -> None:
        def accept(path: str) -> None:
            from vesmat.files.output import Output

            output = Output(path, (".svg",), force=True)
            self._confirmed(path)

            def write() -> None:
                with output, output.text() as file:
                    file.write(app.export_screenshot(title="vesmat"))
                self._session.say(f"Saved {path}")

            app.call_after_refresh(app.post_message, Attempt(write))  # once the prompt has gone

        self._ask("Save the screen as (.svg)", "vesmat-screen.svg", accept)
