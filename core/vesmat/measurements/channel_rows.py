"""Reshaping a table that has a row for each channel of each spot, as "tidy" data from R or pandas does.

    track,t,channel,intensity          track,t,GFP,RFP
    1,0,GFP,9                    →     1,0,9,2
    1,0,RFP,2

The result is then recognised and read like any other table.
"""

from vesmat.errors import InputError
from vesmat.files.cells import Row
from vesmat.files.sheets import Sheet
from vesmat.measurements.columns import Columns

_MOST_CHANNELS = 8


def with_a_column_per_channel(columns: Columns, brightness_column: int) -> Columns:
    channel_column = columns.roles["channel"]
    channel_of_row = columns.labels_in([channel_column])
    channels = sorted(set(channel_of_row) - {""})
    if len(channels) > _MOST_CHANNELS:
        raise InputError(f"{columns.source} has {len(channels):,} values under channel: rename that column.")
    kept = [column for column in range(len(columns.header)) if column not in (channel_column, brightness_column)]
    # Numbers with no role, such as a position, may differ between the channels of one spot. They do not identify it.
    identifying = [column for column in kept if column in columns.roles.values() or not columns.is_numeric(column)]

    rows_by_spot: dict[tuple[str, ...], list[Row]] = {}
    for (line, cells), channel in zip(columns.rows, channel_of_row, strict=True):
        spot = tuple(str(cells[column]) for column in identifying)
        spot_rows = rows_by_spot.setdefault(spot, [])
        # A row that names no channel counts as the first channel.
        target = len(kept) + channels.index(channel or channels[0])
        # A channel that comes twice for one spot starts another row, so that the track is later seen to split.
        if not spot_rows or _last_cells(spot_rows)[target] is not None:
            spot_rows.append((line, [cells[column] for column in kept] + [None] * len(channels)))
        _last_cells(spot_rows)[target] = cells[brightness_column]

    header = [columns.header[column] for column in kept]
    header += [f"ch{channel}" if channel.isdigit() else channel for channel in channels]
    rows = [row for spot_rows in rows_by_spot.values() for row in spot_rows]
    reshaped = Columns(Sheet(header, rows, columns.points_expected), columns.source)
    reshaped.notes = columns.notes + reshaped.notes
    reshaped.units = {new: columns.units[old] for new, old in enumerate(kept) if old in columns.units}
    return reshaped


def _last_cells(rows: list[Row]) -> list[object]:
    _, cells = rows[-1]
    return cells
