"""A tree of the folders and tables on disk, from which the user picks measurements to fit."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from rich.text import Text, TextType
from textual.widgets import DirectoryTree

from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.session import ActionRequested, Session

# Tables of measurements, and fits that were saved as JSON. ImageJ saves text under the name .xls.
_LISTED_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".gz", ".json")


def _as_typed(path: Path) -> str:
    """The path as a user would give it to a command, which is relative if it is below the working folder."""
    folder = Path.cwd()
    text = str(path.relative_to(folder) if path.is_relative_to(folder) else path)
    # A name that starts in one of these ways would be taken for a flag, or for a home folder.
    return f"./{text}" if text.startswith(("-", "~")) else text


class FilePicker(DirectoryTree, can_focus=False):
    """It takes no focus: like every other part of the explorer, it is handed its keys by the app."""

    ICON_NODE = "+ "
    ICON_NODE_EXPANDED = "- "
    ICON_FILE = "  "

    def __init__(self, session: Session, pick: Callable[[str], None]) -> None:
        self._session = session
        self._pick = pick
        super().__init__(Path.cwd(), id="picker")
        self.show_guides = False
        self.guide_depth = 2

    def on_mount(self) -> None:
        self.cursor_line = 0

    def process_label(self, label: TextType) -> Text:
        """A file's name is never read as markup, and its control characters never reach the terminal."""
        return Text(self._session.look.text(str(label)))

    def filter_paths(self, paths: Iterable[Path]) -> Iterable[Path]:
        visible = (path for path in paths if not path.name.startswith((".", "~$", "__")))
        return [path for path in visible if path.suffix.lower() in _LISTED_SUFFIXES or os.path.isdir(path)]

    def on_directory_tree_file_selected(self, event: DirectoryTree.FileSelected) -> None:
        self.post_message(ActionRequested(partial(self._pick, _as_typed(event.path))))

    def _open_folder(self) -> None:
        node = self.cursor_node
        if node and node.allow_expand:
            node.expand()

    def _leave_folder(self) -> None:
        """Close the folder at the cursor, or go to the one above. From the top of the tree, show one folder more."""
        node = self.cursor_node
        if node is None or node.parent is None:
            self.path = Path(self.path).parent
        elif node.is_expanded:
            node.collapse()
        else:
            self.move_cursor(node.parent)

    def _pick_folder(self) -> None:
        node = self.cursor_node
        if node and node.data:
            path = node.data.path
            self._pick(_as_typed(path if node.allow_expand else path.parent))

    def keys(self) -> list[Key]:
        return [
            Key("up", self.action_cursor_up, "Previous file", "move"),
            Key("down", self.action_cursor_down, "Next file", "move"),
            Key("pageup", self.action_page_up, "A page up"),
            Key("pagedown", self.action_page_down, "A page down"),
            Key("left", self._leave_folder, "Go to the folder above", "folder"),
            Key("right", self._open_folder, "Look into the folder", "folder"),
            Key("enter", self.action_select_cursor, "Fit the file, or look into the folder", "open"),
            Key("a", self._pick_folder, "Fit all the tables in the folder", "fit folder"),
        ]
