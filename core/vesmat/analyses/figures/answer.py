"""A figure of the paper, or a plot that the explorer exported. Its files hold the points, for other programs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from vesmat.errors import InputError, quoted
from vesmat.io.exports import stamp_in
from vesmat.io.records import Record, Typed
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.report import Report


@dataclass(frozen=True, eq=False)
class Figure(Page, Answer):
    kind = "figure"
    data_formats = (".csv", ".json")
    opens_from_csv = False

    @classmethod
    def of(cls, page: Page, command: str) -> "Figure":
        """A page that is to be saved as a picture, which keeps the command that makes it again."""
        return cls(page.charts, page.columns, page.title, page.caption, page.provenance | {"command": command})

    def body(self) -> dict[str, Any]:
        return self.contents()

    @classmethod
    def from_record(cls, record: Record, typed: Typed) -> NoReturn:
        _refuse(record.get("stamp", {}))

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        return {"stamp": next(rows)}

    def points(self) -> list[Any]:
        return []

    def metadata(self) -> dict[str, Any]:
        return self.provenance

    def describe(self, most_rows: int) -> Report:
        return Report(self.title, method=[self.caption])

    def page(self, drawing: Drawing | None = None) -> Page:
        """It is already drawn, with its units and its caption."""
        return self


def _refuse(stamped: Record) -> NoReturn:
    if stamp := stamp_in(stamped):
        remedy = f"open it in vesmat-tui, or make it again by {quoted(stamp.command)}"
        raise InputError(f"it holds the points of a plot, not a result: {remedy}.")
    raise InputError("it holds the points of a plot, for other programs: `vesmat figure` draws it again.")
