"""Each program's export, written as the sources that `readers/formats` cites write it."""

import random

import numpy as np
import pytest
from openpyxl import Workbook

import vesmat
from vesmat import InputError
from vesmat.fitting.inputs import FORMAT
from vesmat.fitting.readers.formats import FORMATS
from vesmat.fitting.readers.reading import Named, read_measurements

FRAMES = 40
# Each life's first frame and its number of frames.
LIVES = [(5, 9), (7, 12), (8, 7), (12, 15), (15, 10), (20, 11)]
LENGTHS = sorted(length for _, length in LIVES)
SPOTS = [
    (track, birth + age, 100 * (length - age) + 300, 70 * age + 200)
    for track, (birth, length) in enumerate(LIVES, 1)
    for age in range(length)
]
WHOLE = {"first_frame": -1, "last_frame": 1000}
MARKERS = {"a": "GFP", "b": "RFP"}


def text(*rows, separator=","):
    return "".join((row if isinstance(row, str) else separator.join(map(str, row))) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read_files(files, **named):
        for name, content in ({"f.csv": files} if isinstance(files, str) else files).items():
            (tmp_path / name).write_text(content, encoding="utf-8")
        return read_measurements(tmp_path, Named.parse(**named))[0]

    return read_files


def assert_is_the_film(found, name, movies=1, noise=0):
    film = found.groups[0].film
    assert found.columns["format"] == name
    assert sorted(film.lengths) == sorted(LENGTHS * movies)
    expected = movies * np.sum(SPOTS, axis=0)[2:]
    np.testing.assert_allclose(film.channels.sum(axis=1), expected, rtol=noise or 1e-9)


def test_every_format_can_be_named():
    assert tuple(FORMATS) == FORMAT.choices


def trackmate():
    channels = [f"{kind}_INTENSITY_CH{number}" for number in (1, 2) for kind in ("MEAN", "MEDIAN", "TOTAL")]
    names = [f"{kind} intensity ch{number}" for number in (1, 2) for kind in ("Mean", "Median", "Sum")]
    return text(
        ["ID", "LABEL", "TRACK_ID", "TRACK_NAME", "TRACK_VISIBLE", "POSITION_X", "POSITION_T", "FRAME", *channels],
        ["ID", "Label", "Track ID", "Track name", "Track visibility", "X", "T", "Frame", *names],
        ["", "", "", "", "", "(micron)", "(sec)", "", *["(counts)"] * 6],
        *(
            [n, f"ID{n}", track, f"Track_{track}", 1, n / 7, 2.0 * frame, frame, a / 9, 1, a, b / 9, 1, b]
            for n, (track, frame, a, b) in enumerate(SPOTS)
        ),
        [999, "ID999", "ø", "ø", 0, 1.5, 0.0, 0, *"111111"],
    )


def test_trackmate(read):
    found = read(trackmate(), **WHOLE)
    assert_is_the_film(found, "TrackMate")
    assert (found.time_unit, found.groups[0].film.interval, found.markers) == ("s", 2, ("CH1", "CH2"))
    assert "MEAN_INTENSITY_CH1" in found.columns["ignored"]


def test_trackmates_edges_are_no_spots(read):
    edges = text("LABEL,TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID,EDGE_TIME", "ID1 → ID2,0,1,2,1.0")
    found = read({"spots.csv": trackmate(), "edges.csv": edges}, **WHOLE)
    assert_is_the_film(found, "TrackMate")
    assert "edges" in " ".join(found.notes)


def imaris(title, unit, values, channel=None, first=None):
    name = title + (f" Ch={channel} Img=1" if channel else "")
    columns = ["Channel", "Image"] * bool(channel)
    rows = [
        [value, unit, "Spot", *[channel, "Image 1"] * bool(channel), frame + 1, 10**9 + track, n, ""]
        for n, ((track, frame, *_), value) in enumerate(zip(SPOTS, values, strict=True))
    ]
    header = [first or title, "Unit", "Category", *columns, "Time", "TrackID", "ID", ""]
    return name, [[" "], [name], [" ==================== "], header, *rows]


def imaris_statistics(first=None):
    _, frames, a, b = np.array(SPOTS).T
    return dict(
        [
            imaris("Time", "min", frames / 2, first=first),
            imaris("Speed", "um/s", frames, first=first),
            *(imaris("Intensity Max", "", frames, channel, first) for channel in (1, 2)),
            *(imaris("Intensity Mean", "", values / 7, channel, first) for channel, values in ((1, a), (2, b))),
            *(imaris("Intensity Sum", "", values, channel, first) for channel, values in ((1, a), (2, b), (3, a + b))),
        ]
    )


@pytest.mark.parametrize("first", [None, "Value"])
def test_imaris_folder(read, first):
    files = {f"cell_{name.replace(' ', '_')}.csv": text(*rows) for name, rows in imaris_statistics(first).items()}
    found = read(files, **WHOLE)
    assert_is_the_film(found, "Imaris")
    assert (found.time_unit, found.groups[0].film.interval) == ("min", 0.5)


def test_imaris_workbook(tmp_path):
    book = Workbook()
    for name, rows in imaris_statistics().items():
        sheet = book.create_sheet(name)
        for row in [rows[1], *rows[3:]]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_is_the_film(read_measurements(tmp_path / "book.xlsx", Named(**WHOLE))[0], "Imaris")


def test_imaris_detailed(read):
    rows = [
        [name, value, unit, "Spot", channel, "", frame + 1, 10**9 + track, n, ""]
        for n, (track, frame, a, b) in enumerate(SPOTS)
        for name, value, unit, channel in (
            ("Time", 2 * frame, "s", ""),
            ("Area", 3, "um^2", ""),
            ("Intensity Sum", a, "", 1),
            ("Intensity Sum", b, "", 2),
        )
    ]
    header = "Variable,Value,Unit,Category,Channel,Collection,Time,TrackID,ID,"
    found = read(text("", "Detailed", " ==================== ", header, *rows), **WHOLE)
    assert_is_the_film(found, "Imaris")
    assert found.groups[0].film.interval == 2


def region(track, frame, channel):
    """ImageJ measures a region in every frame, so it sees a noisy background before and after the life."""
    signal = next((spot[2 + channel] for spot in SPOTS if spot[:2] == (track, frame)), 0)
    return round(signal + random.Random(f"{track} {frame} {channel}").gauss(4, 2), 3)


PLANES = [(frame, channel) for frame in range(FRAMES) for channel in (0, 1)]
TRACKS = range(1, len(LIVES) + 1)


@pytest.mark.parametrize("suffix", ["{}", "(cisterna {})"])
@pytest.mark.parametrize("has_position", [False, True])
def test_imagej_multi_measure(read, suffix, has_position):
    measures = ["Area", "Mean", "Circ.", "IntDen", *["Ch", "Frame"] * has_position]
    header = [" ", "Label", *(measure + suffix.format(track) for track in TRACKS for measure in measures)]
    rows = [
        [n, "cell.tif"]
        + [
            value
            for track in TRACKS
            for value in [
                9,
                region(track, frame, channel) / 9,
                0.9,
                region(track, frame, channel),
                channel + 1,
                frame + 1,
            ][: len(measures)]
        ]
        for n, (frame, channel) in enumerate(PLANES, 1)
    ]
    found = read(text(header, *rows), **({} if has_position else {"channels": "rows"}))
    assert_is_the_film(found, "ImageJ", noise=0.02)
    assert (found.groups[0].left_out, found.groups[0].film.censored.any()) == ({}, False)
    assert found.notes == [f"Cut {len(LIVES) * FRAMES - len(SPOTS)} dark frames, which came before or after a life."]


@pytest.mark.parametrize("columns", ["Label", "Ch,Frame", "Label,Ch,Frame"])
def test_imagej_measure(read, columns):
    def row(track, frame, channel):
        label = f"cell.tif:00{track}0-0120:c:{channel + 1}/2 t:{frame + 1}/{FRAMES} - cell.czi"
        own = {"Label": label, "Ch": channel + 1, "Frame": frame + 1}
        return [*(own[name] for name in columns.split(",")), 9, region(track, frame, channel)]

    rows = [row(track, *plane) for plane in PLANES for track in TRACKS]
    found = read(text(f" ,{columns},Area,Mean", *([n, *cells] for n, cells in enumerate(rows, 1))))
    assert_is_the_film(found, "ImageJ", noise=0.02)


@pytest.mark.parametrize("header", [" ,Mean", "Frame,Mean", "[sec],Mean"])
def test_imagej_file_for_each_region(read, header):
    files = {
        f"C{channel + 1}-roi{track}.csv": text(header, *([n + 1, region(track, n, channel)] for n in range(FRAMES)))
        for track in TRACKS
        for channel in (0, 1)
    }
    assert_is_the_film(read(files), "ImageJ", noise=0.02)


def test_imagej_numbers_the_slices_of_both_channels(read):
    files = {
        f"roi{track}.csv": text("Slice,Mean,IntDen", *([n, 1, region(track, *at)] for n, at in enumerate(PLANES, 1)))
        for track in TRACKS
    }
    found = read(files, channels="rows", interval=2)
    assert_is_the_film(found, "ImageJ", noise=0.02)
    assert found.groups[0].film.interval == 2


def cellprofiler(metadata=True, prefix=""):
    measured = [
        f"Intensity_{kind}_{image}"
        for kind in ("IntegratedIntensityEdge", "IntegratedIntensity", "MeanIntensity")
        for image in ("OrigGFP", "OrigRFP")
    ]
    tracking = ["TrackObjects_Label_50", "TrackObjects_Lifetime_50", "TrackObjects_ParentImageNumber_50"]
    header = ["ImageNumber", "ObjectNumber", *["Metadata_FileLocation", "Metadata_Frame", "Metadata_Well"] * metadata]
    rows = []
    for movie in range(3):
        for track, frame, a, b in sorted(SPOTS, key=lambda spot: spot[1]):
            image, age = movie * FRAMES + frame + 1, frame - LIVES[track - 1][0]
            own = [f"file:///{image}.tif", frame, f"A0{movie}"] * metadata
            rows.append([image, track, *own, 1, 2, a, b, a / 9, b / 9, track, age + 1, image - 1 if age else 0])
    return [header + [prefix + name for name in measured + tracking], *rows]


@pytest.mark.parametrize(("metadata", "prefix"), [(True, ""), (False, ""), (True, "Golgi_")])
def test_cellprofiler_movies(read, metadata, prefix):
    found = read(text(*cellprofiler(metadata, prefix)), **MARKERS, **WHOLE)
    assert_is_the_film(found, "CellProfiler", movies=3)
    assert found.markers == ("OrigGFP", "OrigRFP")


def test_cellprofilers_other_tables_are_skipped(read):
    header = "Group_Number,Height_GFP,Height_RFP,ImageNumber,Mean_Golgi_TrackObjects_Label_50,Width_GFP,Width_RFP"
    files = {
        "Golgi.csv": text(*cellprofiler()),
        "Image.csv": text(header, *([1, 512, 512, image, 2.5, 512, 512] for image in range(1, 9))),
        "Experiment.csv": text("Key,Value", "CellProfiler_Version,4.2.6", "Run_Timestamp,2024-05-03T10:00:00"),
    }
    found = read(files, **MARKERS, **WHOLE)
    assert_is_the_film(found, "CellProfiler", movies=3)
    assert found.groups[0].n == 3 * len(LIVES)


def test_cellprofiler_with_several_objects(read):
    header, *rows = cellprofiler()
    other = [name for name in header if name.startswith("Intensity")]
    objects = ["Image", "Cells", *["Image"] * 3, *["Cells"] * 6, *["Golgi"] * 9]
    content = text(objects, header[:5] + other + header[5:], *(row[:5] + [7] * 6 + row[5:] for row in rows))
    assert_is_the_film(read(content, **MARKERS, **WHOLE), "CellProfiler", movies=3)


def test_btrack(read):
    def life(number, parent, frames):
        return [
            [float(value) for value in (number, t, 1, 2, 0, parent, parent, 5, number != parent, t == 22)]
            for t in frames
        ]

    rows = life(1, 1, range(5)) + life(2, 1, range(5, 9)) + life(3, 1, range(5, 30)) + life(4, 4, range(20, 26))
    found = read(text("ID t x y z parent root state generation dummy", *rows, separator=" "))
    (group,) = found.groups
    assert (found.columns["format"], found.time_unit) == ("btrack", "frame")
    assert (group.film.lifetimes.tolist(), group.left_out) == ([6], {"split or merged": 3})


def test_mosaic(read):
    report = ["% Configuration:", "% \tKernel radius: 3", "", "%% Trajectories:", "%%\t 1st column: frame number", ""]
    for track, (birth, length) in enumerate(LIVES, 1):
        report += [f"%% Trajectory {track}", "%% frame x (pixel)     y (pixel)    z (pixel)      m0         m1 "]
        report += [[frame, *["1.500000"] * 9] for frame in range(birth, birth + length)] + [""]
    results = [[n, track, frame, *[1.5] * 9] for n, (track, frame, *_) in enumerate(SPOTS, 1)]
    files = {
        "Traj_cell.txt": text(*report, separator=" "),
        "Traj_cell.csv": text(" ,Trajectory,Frame,x,y,z,m0,m1,m2,m3,m4,NPscore", *results),
    }
    found = read(files, **WHOLE)
    assert (found.columns["format"], found.groups[0].film.lifetimes.tolist()) == ("MOSAIC", LENGTHS)


def test_a_table_of_two_formats_needs_one_named(read):
    content = text("ID,t,parent,root,Trajectory,Frame,m0", *([1, n, 1, 1, n // 4, n, 1] for n in range(8)))
    with pytest.raises(InputError, match=r"several formats \(btrack, mosaic\).*--format"):
        read(content)
    assert [read(content, format=name).groups[0].n for name in ("btrack", "MOSAIC")] == [1, 2]


@pytest.mark.parametrize("name", sorted(FORMATS.keys() - {"vesmat", "table"}))
def test_a_format_that_is_forced_wrongly_is_refused(read, name):
    with pytest.raises(InputError):
        read("lifetime\n3\n4\n", format=name)


def test_a_check_names_the_format_first_and_is_short(tmp_path):
    for number in range(20):
        (tmp_path / f"{number}.csv").write_text(
            trackmate().replace("\n0,ID0", f"\n{1000 + number},ID0"), encoding="utf-8"
        )
    first, *others = str(vesmat.fit(tmp_path, check=True)).splitlines()
    assert first == "Format: TrackMate. Read 120 compartments. Nothing was fitted."
    assert len([line for line in others if not line.startswith("From the peak")]) <= 5


def test_a_column_of_movies_counts_in_an_imaris_table(read):
    _, (_, _, _, header, *rows) = imaris("Time", "s", [spot[1] for spot in SPOTS])
    content = text([*header[:-1], "movie"], *([*row[:-1], movie] for movie in "xy" for row in rows))
    assert read(content, **WHOLE).groups[0].n == 2 * len(LIVES)
