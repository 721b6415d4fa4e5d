"""The entry point: from a file or a DataFrame to the `Measurements` that a fit takes."""

import os
import re

from vesmat.errors import InputError, quoted
from vesmat.files.measurements.channel_rows import with_a_column_per_channel
from vesmat.files.measurements.columns import Columns
from vesmat.files.measurements.grouping import to_group, with_frame_interval
from vesmat.files.measurements.headings import header_score
from vesmat.files.measurements.layouts import read_by_layout, value_columns
from vesmat.files.measurements.options import Named
from vesmat.files.sheets import LARGEST_TABLE, read_sheet, sheet_of
from vesmat.files.text import name_of, read_bytes
from vesmat.model.units import Measured, Span, parse_span, seconds_in
from vesmat.questions.fitting.film import Measurements
from vesmat.questions.fitting.inputs import BUDDING

__all__ = ["Named", "rate_in", "read_measurements"]

# A result that vesmat saved as JSON, and a fit that it saved as CSV, begin in these ways.
_STARTS_OF_SAVED_RESULTS = (b'{"format_version"', b"group,adequate,")
# This finds a unit such as "/s", "per min", "Hz" or "s^-1". It leaves out the letter e, because 1e-1 is a bare number.
_RATE_UNIT = re.compile(r"[/⁻]|per|hz|[a-df-z]\^?-1", re.IGNORECASE)


def rate_in(k: Measured, unit: str | None) -> Span:
    """A user's range for k, per `unit` of time. Bare numbers are taken to be in that unit already."""
    span = parse_span(BUDDING, k, is_rate=True)
    if not _RATE_UNIT.search(str(k)):
        return span
    seconds = seconds_in(unit or "")
    if seconds is None:
        raise InputError(
            f"k = {quoted(k)} has a unit, but the file's times have none: give --interval, or a bare number."
        )
    return Span(span.low * seconds, span.high * seconds)


def _columns_of_file(path: str | os.PathLike[str], encoding: str | None) -> Columns:
    source = name_of(path)
    content = read_bytes(path, LARGEST_TABLE)
    if content.startswith(_STARTS_OF_SAVED_RESULTS):
        raise InputError(f"{source} is a saved result, not measurements: open it with `vesmat show`.")
    wanted = "its columns, such as lifetime, or track, t, a and b"
    return Columns(read_sheet(content, source, header_score, wanted, encoding), source)


def _columns_in_memory(data: object) -> Columns:
    """The columns of a DataFrame, a pandas Series, or a result of `vesmat.trace`."""
    if hasattr(data, "paths") and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    elif hasattr(data, "to_frame"):
        data = data.to_frame()
    return Columns(sheet_of(data, "data must be a file name, or a DataFrame with at least one row."), "the table")


def read_measurements(data: object, named: Named, encoding: str | None = None) -> tuple[Measurements, str]:
    """The measurements in a file or a DataFrame, and the name by which messages call their source."""
    columns = _columns_of_file(data, encoding) if isinstance(data, str | os.PathLike) else _columns_in_memory(data)
    if columns.has("channel") and not columns.has("lifetime"):
        candidates = value_columns(columns, excluded=[])
        if len(candidates) == 1:
            columns = with_a_column_per_channel(columns, brightness_column=candidates[0])

    contents = read_by_layout(columns, named)
    by_name = contents.groups
    if named.interval is not None:
        by_name = {name: with_frame_interval(compartments, named.interval) for name, compartments in by_name.items()}
    groups = [to_group(name, compartments) for name, compartments in by_name.items()]
    unit = next(iter(by_name.values())).unit  # All groups have the same unit.
    return Measurements(groups, columns.taken, unit, columns.notes + contents.notes), columns.source
