"""The tables that were read, and the account of them that the report gives."""

from collections import Counter
from collections.abc import ItemsView, Iterable
from dataclasses import dataclass, field

import pandas as pd

from vesmat.errors import InputError, Message
from vesmat.fitting.readers.headings import Channel, listed
from vesmat.fitting.readers.table import Table
from vesmat.reporting.numbers import counted

_MOST_ERRORS_SHOWN = 3
_MOST_NAMES_SHOWN = 12


def _gathered(pairs: Iterable[tuple[str, str]]) -> ItemsView[str, list[str]]:
    """From the names of things with a remark on each, every remark once, with its names."""
    names: dict[str, list[str]] = {}
    for name, remark in pairs:
        names.setdefault(remark, []).append(name)
    return names.items()


class Part:
    """A table with the columns of the frame that its adapter made."""

    def __init__(self, table: Table, frame: pd.DataFrame) -> None:
        place = table.place
        self.table = table
        self.columns = {name: values.to_numpy() for name, values in frame.items()}
        self.has_spots = "duration" not in frame
        self.source: object = table if table.movie is None else (place.folder, table.movie)
        """It is equal for tables of the same tracks, which are joined. All others are pooled."""
        own_name = place.sheet if place.sheet and str(table.named.by).lower() == "sheet" else place.file
        self.name = table.movie if isinstance(table.movie, str) else own_name
        """What its group is called if each file or sheet is one."""
        self.channels = {
            name: values
            for name, values in self.columns.items()
            if isinstance(name, Channel) and pd.notna(values).any()
        }
        self.chosen: dict[str, Channel] = {}
        """Its channels that are "a" and "b"."""

    @property
    def identity(self) -> tuple[str | None, object]:
        """Tables of different groups are never joined."""
        return self.table.place.group, self.source


@dataclass
class Account:
    parts: list[Part] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """The name of each thing that was skipped, and the reason."""
    unread: list[InputError] = field(default_factory=list)
    """For each file or sheet that looked like a table but could not be used, the reason."""
    passed_over: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skip(self, parts: list[Part], reason: str) -> None:
        self.skipped += [(part.table.source, reason) for part in parts]
        unwanted = set(parts)
        self.parts = [part for part in self.parts if part not in unwanted]

    def _of_tables(self, kind: str) -> list[str]:
        """Each note once. One that is not about all the tables says which it is about."""
        pairs = ((part.table.source, note) for part in self.parts for note in dict.fromkeys(getattr(part.table, kind)))
        return [
            note if len(names) == len(self.parts) else Message("In {}: {}", listed(names, 1), note)
            for note, names in _gathered(pairs)
        ]

    def all_warnings(self) -> list[str]:
        return self._of_tables("warnings") + self.warnings

    def what_was_skipped(self) -> list[str]:
        lists = [f"{listed(own, _MOST_NAMES_SHOWN)}: {reason}" for reason, own in _gathered(self.skipped)]
        notes: list[str] = [f"Skipped {'; '.join(lists)}."] * bool(lists)
        notes += [Message("Skipped: {}", error.args[0]) for error in self.unread[:_MOST_ERRORS_SHOWN]]
        if len(self.unread) > _MOST_ERRORS_SHOWN:
            notes.append(
                f"Skipped {counted(len(self.unread) - _MOST_ERRORS_SHOWN, 'more table')} that could not be used."
            )
        return notes

    def all_notes(self) -> list[str]:
        rows = self.passed_over.copy()
        for part in self.parts:
            rows.update(part.table.passed_over)
        counts = [f"{counted(count, 'row')} {reason}" for reason, count in rows.items() if count]
        passed_over = [f"Passed over {'; '.join(counts)}."] * bool(counts)
        return self.all_warnings() + self.notes + self.what_was_skipped() + self._of_tables("notes") + passed_over

    def columns(self) -> dict[str, str]:
        """The format, the headings that were taken for each role, and all those that were ignored."""
        found: dict[str, dict[str, None]] = {}
        ignored: dict[str, None] = {}
        for part in self.parts:
            table = part.table
            headings = {role: channel.heading for role, channel in part.chosen.items()}
            for role, heading in ({"format": table.format} | table.taken | headings).items():
                found.setdefault(role, {})[heading] = None
            for column, heading in enumerate(table.header):
                is_channel = any(f"{each} ".startswith(f"{heading} ") for each in headings.values())
                if heading and column not in table.used_columns and not is_channel:
                    ignored[heading] = None
        if "a" in found and "b" not in found:
            found["signal"] = found.pop("a")
        taken = {role: listed(list(headings), 3) for role, headings in found.items()}
        return taken | ({"ignored": ", ".join(ignored)} if ignored else {})
