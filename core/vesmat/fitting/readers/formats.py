"""An adapter for each program whose exports are known.

An adapter is recognised by headings that only its program writes. It names the columns that it takes, and returns one
of the two `frames`. Columns that a user may have added, for groups, movies and censoring, count in every format.

The formats follow TrackMate's `CSVExporter`, ImageJ's `RoiManager` and `Analyzer`, CellProfiler's `trackobjects` and
`exporttospreadsheet`, btrack's `io/exporters`, and `getTrajectoriesInfo` and `putOneTrajectoryIntoResultsTable` in
MosaicSuite. Imaris has no public source, so its files follow the exports in imAIgene-Dream3D/BEHAV3D_Tumor_Profiler,
and its table `Detailed` a public script that writes that layout.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from vesmat.fitting.readers.censoring import YES, codes_in
from vesmat.fitting.readers.frames import FRAMES, Columns, lives, spots, steps_along
from vesmat.fitting.readers.headings import Channel, channel_under, listed
from vesmat.fitting.readers.options import NotMeasurements, Question
from vesmat.fitting.readers.plain import channels_in, marked_channels, read_plain
from vesmat.fitting.readers.table import Table
from vesmat.fitting.readers.wide import wide_spots
from vesmat.io.sheets import Grid
from vesmat.model.units import seconds_in


def _needed(table: Table, word: str) -> int:
    """A column that the format always has. It may be missing if the user forced the format."""
    return table.find(f"{table.format}'s column", word)


def _headed(*signatures: str) -> Callable[[Table], bool]:
    """Recognise a table that has every heading of some signature. Headings are patterns for plain words."""
    return lambda table: any(all(map(table.matching, signature.split())) for signature in signatures)


def _is_vesmat(table: Table) -> bool:
    words = set(table.words)
    return {"run", "nves"} <= words or words - {"t", "time", "censored"} == {"track", "a", "b"}


def _vesmat(table: Table) -> pd.DataFrame:
    if not {"nves", "a"} <= set(table.words):
        return read_plain(table)
    # `vesmat trace` repeats the final state of a run that has matured.
    runs = table.numbers(_needed(table, "run"))
    is_immature = table.numbers(_needed(table, "a")) > 0
    table.keep_rows(is_immature, "after maturation")
    return spots(table, channels_in(table), {"observed": np.isin(runs, runs[~is_immature])})


def _trackmate(table: Table) -> pd.DataFrame:
    if not table.has_times and table.first("trackduration") is not None:
        table.assign(
            lifetime=table.first("trackduration"), start=table.first("trackstart"), stop=table.first("trackstop")
        )
        # A spot at which tracks both merge and split is a complex point, and counts as neither of the two.
        branchings = table.matching("number(splits|merges|complex)")
        table.used_columns.update(branchings)
        return lives(table, split=sum(table.numbers(column) for column in branchings) > 0)
    table.assign(track=table.first("trackid"), time=table.first("positiont"), frame=table.first("frame"))
    if not table.has("track") or not table.has_times:
        raise NotMeasurements(f"{table.source} has TrackMate's edges or untracked spots: export Spots from Tracks.")
    for column in table.matching("trackvisible"):
        table.used_columns.add(column)
        table.keep_rows(table.numbers(column) != 0, "that TrackMate's filters hid")
    # Before version 7 the channels are 01, 02 and so on, beside an unnumbered copy of the one that was tracked.
    columns = table.matching(r"(total|mean)intensity(ch)?\d+") or table.matching("(total|mean)intensity")
    return spots(table, {column: channel_under(table.header[column]) for column in columns} or channels_in(table))


def _is_imaris(table: Table) -> bool:
    return {"unit", "category", "id"} <= set(table.words) or table.words[:3] == ["variable", "value", "unit"]


def _imaris(table: Table) -> pd.DataFrame:
    """A file or sheet has one statistic, in its first column. `Detailed` has all, with a column that names them."""
    unit = _needed(table, "unit")
    is_detailed = table.words[0] == "variable"
    value = table.first("value|intensity.*") or 0
    name = (table.title if table.words[value] == "value" else table.header[value]).partition(" Ch=")[0].lower()
    statistics = codes_in(table, 0) if is_detailed else np.full(len(table.lines), re.sub(r"[\W_]", "", name))
    table.used_columns.update((0, value, unit))
    # The statistic Time is in the first column, and a later column of that name has the frames.
    frame = next((column for column in table.matching("time(index)?") if column != value), None)
    track = table.first("trackid|parent")
    if track is None or set(statistics) == {"trackduration"}:
        table.keep_rows(statistics == "trackduration", "of other statistics")
        if not table.is_used.any():
            raise NotMeasurements(f"{table.source} has no TrackID: track the objects, or export Track Duration.")
        table.assign(lifetime=value, unit=unit)
        frame_of_lives = lives(table)
        table.taken["lifetime"] = "Track Duration"
        return frame_of_lives

    # Imaris names each file for its object and then its statistic, and puts a workbook's statistics on its sheets.
    end = table.place.file.lower().rfind(name.partition(" ")[0] or "/")
    ids = table.labels(_needed(table, "id"))
    table.movie = table.place.file if table.place.sheet else table.place.file[:end] if end >= 0 else frozenset(ids)
    table.movie_columns += [at for at in table.matching("originalimagename") if at in table.without_role()]
    table.assign(track=track, frame=frame, time=table.first("birth") if frame is None else None)
    columns: Columns = {"spot": np.fromiter(map(hash, ids), float)}
    if "time" in statistics and frame is not None and not table.named.time:
        table.take("time", value)
        is_time = statistics == "time"
        columns["clock"] = np.where(is_time, table.numbers(value), np.nan)
        columns["unit"] = seconds_in(table.labels(unit)[is_time][0]) or np.nan
    for channel in table.matching("channel"):
        numbers = table.labels(channel)
        for statistic, number in sorted(set(zip(statistics, numbers, strict=True))):
            if match := re.fullmatch("intensity(sum|mean)", statistic):
                table.used_columns.add(channel)
                own = Channel.of(f"Ch{number}", match[1], f"Intensity {match[1].title()} Ch={number}")
                columns[own] = np.where((statistics == statistic) & (numbers == number), table.numbers(value), np.nan)
    if name in ("area", "volume"):
        columns["extent"] = table.numbers(value)
    return spots(table, {}, columns)


_IMAGEJ_BRIGHTNESS = re.compile(r"(?i)(?P<statistic>intden|rawintden|mean)(?P<region>\d*|\(.+\))")
_IMAGEJ_OTHER = re.compile(
    r"|label|%?area|mean|stddev|mode|min|max|[xy]m?|perim|b[xy]|width|height|major|minor|angle|circ|(min)?feret.*"
    r"|(raw)?intden|median|skew|kurt|slice|ch|frame|ar|round|solidity|length|unnamed:0"
)
# A label is the image's title, the region's name if it has one, and the slice's number or its own label.
_IMAGEJ_SLICE = re.compile(r"(^|:)[czt]:\d.*|:[^:]*$")


def _imagej_brightness(table: Table) -> dict[int, re.Match[str]]:
    matches = {column: _IMAGEJ_BRIGHTNESS.fullmatch(heading) for column, heading in enumerate(table.header)}
    return {column: match for column, match in matches.items() if match}


def _is_imagej(table: Table) -> bool:
    found = _imagej_brightness(table)
    if not found or table.has("track") or table.has("lifetime"):
        return False
    has_regions = any(match["region"] for match in found.values())
    return has_regions or table.has_times or (not table.words[0] and all(map(_IMAGEJ_OTHER.fullmatch, table.words)))


def _imagej(table: Table) -> pd.DataFrame:
    found = _imagej_brightness(table)
    if not found:
        raise NotMeasurements(f"{table.source} has no Mean or IntDen: choose one in ImageJ's Set Measurements.")
    known: Columns = {}
    label = table.first("label")
    if label in table.without_role():
        table.take("movie", label)
        labels = table.labels(label)
        parts = [_IMAGEJ_SLICE.sub("", text, 1).partition(":")[::2] for text in labels]
        known["movie"], regions = np.array(parts, object).T
        if len(set(known["movie"])) > len(labels) / 2:
            del known["movie"]  # Each frame was an image of its own.
        # A region that was drawn anew in each frame has another name in each.
        if 1 < len(set(regions)) <= len(labels) / 3:
            known["track"] = regions
        for role, letter in (("frame", "t"), ("channel", "c")):
            places = [re.search(rf"\b{letter}:(\d+)", text) for text in labels]
            if all(places) and not table.has(role):
                table.add_column(role, [place[1] for place in places if place])

    names_columns = any(table.called(name) is not None for name in table.named.markers)
    alternates = table.named.channels == "rows" and "track" not in known
    if alternates or (any(match["region"] for match in found.values()) and not names_columns):
        # Multi Measure, with one row for each slice. It repeats the stack position for every region.
        kinds = {column: match["statistic"].lower() for column, match in found.items()}
        statistic = min(kinds.values(), key=("intden", "rawintden", "mean").index)
        regions = {column: found[column]["region"].strip("()") for column in kinds if kinds[column] == statistic}
        positions = {"channel": table.first(r"ch\d*"), "frame": table.first(r"frame\d*")}
        table.assign(**table.roles | {role: column for role, column in positions.items() if column is not None})
        return wide_spots(table, regions, statistic, **known)

    rows = np.arange(len(table.lines))
    if "track" not in known and table.has_times and not table.has("track"):
        # Without labels, Multi Measure lists the regions of every slice in the same order.
        position = [table.roles[role] for role in ("time", "frame", "channel") if table.has(role)]
        slices = table.labels(*position) + known.get("movie", "")
        if len(set(slices)) < len(slices) and (by_slice := pd.Series(rows).groupby(slices)).size().nunique() == 1:
            known["track"] = by_slice.cumcount().to_numpy().astype(str)
    if not table.has_times:
        layers = [known.get("movie", 0 * rows), known.get("track", 0 * rows), table.channel_names()]
        # To group the rows would take longer than all else in a file of one region.
        earlier = pd.Series(rows).groupby(layers).cumcount().to_numpy() if known or table.has("channel") else rows
        known |= {"frame": earlier + 1.0, "unit": FRAMES}
    channels = {column: Channel.of(match["region"], match["statistic"], match[0]) for column, match in found.items()}
    return spots(table, channels, known)


_CELLPROFILER_LABEL = r"(?!(image)?(mean|median|stdev)).*trackobjectslabel\d*"
_CELLPROFILER_BRIGHTNESS = re.compile(
    r"(?i).*?Intensity[_ ](?P<statistic>Integrated|Mean) ?Intensity[_ ](?!Edge )(?P<image>.+)"
)


def _cellprofiler_movies(table: Table, images: np.ndarray, labels: np.ndarray) -> Columns:
    """ImageNumber runs on from one movie to the next, while the labels start again."""
    for column in table.matching(r"(image)?(groupnumber|metadata(?!(t|z|c|time.*|frame.*|channel.*)$).+)"):
        steps, changes = steps_along(table, labels, images, column)
        # What changes along the tracks, such as the name of each frame's file, is no movie.
        stays = changes[steps == 1].sum() <= 0.02 * np.sum(steps == 1)
        if stays and column in table.without_role() and len(set(table.labels(column))) > 1:
            table.movie_columns.append(column)
    age = table.first(r".*trackobjects(parentimagenumber|lifetime)\d*")
    if table.movie_columns or age is None:
        return {}
    table.take("movie", age)
    is_new = table.numbers(age) == ("lifetime" in table.words[age])
    starts = []
    born: set[float] = set()
    for image, label in sorted(set(zip(images[is_new], labels[is_new], strict=True))):
        if label in born:
            starts.append(image)
            born.clear()
        born.add(label)
    return {"movie": np.searchsorted(starts, images, side="right").astype(str)}


def _cellprofiler(table: Table) -> pd.DataFrame:
    label = table.roles["track"] if table.named.track else table.first(_CELLPROFILER_LABEL)
    if label is None:
        raise NotMeasurements(f"{table.source} is CellProfiler's, but has no tracks: add the module TrackObjects.")
    image = _needed(table, "ImageNumber")
    table.assign(track=label, frame=image)
    # A file of several objects repeats its headings for each, in sorted order, or puts the object's name before them.
    prefix = re.split("(?i)TrackObjects", table.header[label])[0] if not table.named.track else ""
    own: dict[Channel, int] = {}
    for column, heading in enumerate(table.header):
        if (match := _CELLPROFILER_BRIGHTNESS.fullmatch(heading)) and heading.startswith(prefix):
            channel = Channel.of(match["image"], match["statistic"], heading)
            if column < label or channel not in own:
                own[channel] = column
    known = {} if table.named.track else _cellprofiler_movies(table, table.numbers(image), table.numbers(label))
    channels = {column: channel for channel, column in own.items()}
    return spots(table, channels or marked_channels(table), known)


def _btrack(table: Table) -> pd.DataFrame:
    table.assign(track=_needed(table, "ID"), frame=_needed(table, "t"), parent=_needed(table, "parent"))
    for column in table.matching("dummy"):
        table.used_columns.add(column)
        table.keep_rows(~np.isin(codes_in(table, column), list(YES)), "that btrack put into gaps")
    # A track that divides ends there, and each child has its own ID. One with no parent names itself, or 0.
    movies = *table.movie_columns, *table.by
    ids, parents = (table.labels(table.roles[role], *movies) for role in ("track", "parent"))
    is_child = (table.read("parent") > 0) & (parents != ids)
    split = is_child | pd.Index(ids).isin(parents[is_child])
    # scikit-image numbers the channels of a property from 0, so these numbers do not say which is A.
    properties = {at: Channel.of(table.header[at], "", table.header[at]) for at in table.matching(".*intensity.*")}
    return spots(table, marked_channels(table) or properties, {"split": split})


def mosaic_grid(text: str) -> Grid | None:
    """The trajectories of MOSAIC's report, as the table that it also saves. None for any other text."""
    rows: list[tuple[int, list[str]]] = []
    trajectory = None
    for line, content in enumerate(text.split("\n"), 1):
        if start := re.match(r"\W*%% Trajectory (\d+)", content, re.IGNORECASE):
            trajectory = start[1]
        elif trajectory and content.strip() and "%" not in content:
            rows.append((line, [trajectory, *content.split()[:5]]))
    return Grid([(0, ["Trajectory", "Frame", "x", "y", "z", "m0"]), *rows], True) if rows else None


def _mosaic(table: Table) -> pd.DataFrame:
    table.assign(track=_needed(table, "Trajectory"), frame=_needed(table, "Frame"))
    return spots(table, {})


class Format(NamedTuple):
    name: str
    recognises: Callable[[Table], bool]
    read: Callable[[Table], pd.DataFrame]


FORMATS = {
    "vesmat": Format("vesmat", _is_vesmat, _vesmat),
    "trackmate": Format("TrackMate", _headed("positiont|spotsourceid|number(splits|spots)"), _trackmate),
    "imaris": Format("Imaris", _is_imaris, _imaris),
    "imagej": Format("ImageJ", _is_imagej, _imagej),
    # Its table of images is recognised too, so that it is skipped.
    "cellprofiler": Format(
        "CellProfiler",
        _headed(_CELLPROFILER_LABEL, "imagenumber objectnumber|groupnumber|moduleerror.*"),
        _cellprofiler,
    ),
    "btrack": Format("btrack", _headed("id t parent root"), _btrack),
    "mosaic": Format("MOSAIC", _headed("trajectory frame m0"), _mosaic),
    "table": Format("plain table", _headed(), read_plain),
}


def adapt(table: Table) -> pd.DataFrame:
    """The table's frame, by the one format that recognises it."""
    named = table.named
    keys = [named.format] if named.format else [key for key, each in FORMATS.items() if each.recognises(table)]
    if len(keys) > 1:
        problem = "{} has the headings of several formats ({}): choose with {format}."
        raise Question(problem, table.source, listed(keys), format=keys[0])
    chosen = FORMATS[keys[0] if keys else "table"]
    table.format = chosen.name
    # A column of lifetimes that the user named is one in any format.
    return read_plain(table) if named.lifetime and chosen.name != "TrackMate" else chosen.read(table)
