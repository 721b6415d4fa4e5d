"""A figure of the paper, or a plot that the explorer exported. Its files hold the points, for other programs."""

from typing import Any, NoReturn

from vesmat.errors import InputError, quoted
from vesmat.io.exports import stamp_in
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.reporting.report import Report


def _refuse(stamped: Record) -> NoReturn:
    if stamp := stamp_in(stamped):
        remedy = f"open it in vesmat-tui, or make it again by {quoted(stamp.command)}"
        raise InputError(f"it holds the points of a plot, not a result: {remedy}.")
    raise InputError("it holds the points of a plot, for other programs: `vesmat figure` draws it again.")


def _report(page: Any, most_rows: int) -> Report:
    return Report(page.title, method=[page.caption])


KIND = Kind(
    body=lambda page: page.contents(),
    read=lambda document: _refuse(document.get("stamp", {})),
    read_rows=lambda rows: _refuse(rows[0]),
    report=_report,
    page=lambda page, drawing, bins: page,
    points=lambda page: [],
)
