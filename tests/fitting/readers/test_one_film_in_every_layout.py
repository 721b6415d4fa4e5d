"""However one film is laid out in files, it reads as that film: no compartment is lost, and none comes twice."""

import itertools
import random
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import vesmat
from vesmat import InputError
from vesmat.fitting.readers.reading import Named, read_measurements

MARKERS = {"a": "GFP", "b": "RFP"}


def random_film(rng):
    """Spots as (track, frame, A, B). A falls and B rises, and every track starts at frame 0."""
    lengths = rng.sample(range(4, 30), 8)
    return [
        (track, frame, 100 * (length - frame) + rng.randrange(99), 100 * frame + rng.randrange(99))
        for track, length in enumerate(lengths, 1)
        for frame in range(length)
    ]


def of_track(spots, number):
    return [spot for spot in spots if spot[0] == number]


def by_channel(spots):
    return [(track, frame, channel, pair[channel]) for track, frame, *pair in spots for channel in (0, 1)]


def imaris(spots):
    def table(title, unit, channel, values):
        header = [title, "Unit", "Category", *["Channel"] * bool(channel), "Time", "TrackID", "ID", ""]
        rows = [
            [value, unit, "Spot", *[channel] * bool(channel), frame + 1, 10**9 + track, number, ""]
            for number, ((track, frame, *_), value) in enumerate(zip(spots, values, strict=True))
        ]
        return header, rows, f" \n{title}\n ==================== \n"

    durations = [[2 * len(of_track(spots, track)) - 2, "s", "Track", 10**9 + track] for track in range(1, 9)]
    return {
        "S_1_Time.csv": table("Time", "s", None, [2 * spot[1] for spot in spots]),
        "S_1_Area.csv": table("Area", "um^2", None, [3] * len(spots)),
        "S_1_Intensity_Mean_Ch=1.csv": table("Intensity Mean", "", 1, [spot[2] / 7 for spot in spots]),
        "S_1_Intensity_Sum_Ch=1.csv": table("Intensity Sum", "", 1, [spot[2] for spot in spots]),
        "S_1_Intensity_Sum_Ch=2.csv": table("Intensity Sum", "", 2, [spot[3] for spot in spots]),
        "S_1_Track_Duration.csv": (["Track Duration", "Unit", "Category", "ID"], durations, " \nTrack Duration\n ==\n"),
    }


def multi_measure(spots):
    tracks = [of_track(spots, number) for number in range(1, 9)]
    header = ["t", *(f"{measure}{n}" for n in range(1, 17) for measure in ("Area", "Mean", "Min", "Max"))]
    rows = [
        [
            2 * frame,
            *itertools.chain(
                *(
                    [9, track[frame][at], 0, 9999] if frame < len(track) else [""] * 4
                    for track in tracks
                    for at in (2, 3)
                )
            ),
        ]
        for frame in range(max(map(len, tracks)))
    ]
    return {"Results.csv": (header, rows, "")}


def long(header, spots):
    return header.split(), [[track, 2 * frame, *rest] for track, frame, *rest in spots]


# Each gives its files as (header, rows), with a third item if the order of its columns is fixed; then its options.
LAYOUTS = {
    "a row for each spot": (lambda spots: {"f.csv": long("track t a b", spots)}, {}),
    "some rows twice": (lambda spots: {"f.csv": long("track t a b", spots + spots[5:20])}, {}),
    "saved twice": (lambda spots: {name: long("track t a b", spots) for name in ("f.csv", "copy.txt")}, {}),
    "two days": (
        lambda spots: {f"day{n}.csv": long("track t GFP RFP", [s for s in spots if s[0] % 2 == n]) for n in (0, 1)},
        MARKERS,
    ),
    "a row for each channel": (
        lambda spots: {"f.csv": long("track t channel value", [(*s[:2], s[2] + 1, s[3]) for s in by_channel(spots)])},
        {},
    ),
    "a file for each channel": (
        lambda spots: {
            f"m_{name}.csv": long("track t Mean", [(*s[:2], s[at]) for s in spots])
            for name, at in (("GFP", 2), ("RFP", 3))
        },
        MARKERS,
    ),
    "a file for each column": (
        lambda spots: {
            f"{at}.csv": long(f"track t {name}", [(*s[:2], s[at]) for s in spots]) for name, at in (("a", 2), ("b", 3))
        },
        {},
    ),
    "a file for each track and channel": (
        lambda spots: {
            f"cell{track}_{name}.csv": (
                ["Time", "Area", "Mean"],
                [[2 * s[1], 9, s[at]] for s in of_track(spots, track)],
            )
            for track in range(1, 9)
            for name, at in (("Vrg4", 2), ("Sec7", 3))
        },
        {"a": "Vrg4", "b": "Sec7"},
    ),
    "ImageJ's Measure": (
        lambda spots: {
            f"roi{track}.csv": (
                ["Label", "Area", "Mean", "Min", "Max", "Ch", "t"],
                [[f"c:{c} t:{f}", 9, v, 0, v + 9, c + 1, 2 * f] for _, f, c, v in by_channel(of_track(spots, track))],
            )
            for track in range(1, 9)
        },
        {},
    ),
    "ImageJ's Multi Measure": (multi_measure, {"channels": "columns"}),
    "Imaris": (imaris, {}),
    "CellProfiler": (
        lambda spots: {
            "f.csv": (
                ["ImageNumber", "ObjectNumber", "TrackObjects_Label_50", "TrackObjects_Lifetime_50", "GFP", "RFP"],
                [[frame + 1, track, track, frame + 1, a, b] for track, frame, a, b in spots],
            )
        },
        MARKERS | {"interval": 2},
    ),
    "btrack": (
        lambda spots: {
            "f.csv": long("ID t GFP RFP parent root state generation", [(*s, s[0], s[0], 5, 0) for s in spots])
        },
        MARKERS,
    ),
}


def write(files, folder, rng):
    for name, (header, rows, *title) in files.items():
        order = list(range(len(header)))
        if not title:
            rng.shuffle(order)
        lines = [",".join(str(row[at]) for at in order) for row in [header, *rng.sample(rows, len(rows))]]
        (folder / name).write_text("".join(title) + "\n".join(lines) + "\n")
    return rng.sample([folder / name for name in files], len(files))


def tracks_in(paths, options):
    (group,) = read_measurements(paths, Named.parse(**options))[0].groups
    film = group.film
    if film.channels is None:
        return group.n, film.interval, None
    tracks = np.split(film.channels, np.cumsum(film.lengths)[:-1], axis=1)
    return group.n, film.interval, sorted(track.T.tolist() for track in tracks)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.validation) for seed in range(1, 8))])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_reads_as_the_same_film_or_asks(layout, seed, tmp_path):
    rng = random.Random(seed)
    spots = random_film(rng)
    files, options = LAYOUTS[layout]
    paths = write(files(spots), tmp_path, rng)
    film = 8, 2, sorted([[a, b] for *_, a, b in of_track(spots, track)] for track in range(1, 9))
    assert tracks_in(paths, options) == film
    try:
        unaided = tracks_in(paths, {"interval": 2})
    except InputError as question:
        assert options and "--" in str(question)
    else:
        assert unaided == film


LIVES = [23.7, 74.8, 47.7, 60.8, 88.8, 44.2, 12.5, 31.1, 55.0, 49.5]


def table(header, row, footer=""):
    return header + "\n" + "".join(row.format(life, n=n) + "\n" for n, life in enumerate(LIVES, 1)) + footer


@pytest.mark.parametrize(
    "text",
    [
        table("# lifetime area", "{} 9{n}0.5"),
        table("# lifetime area", "{} {n}"),
        table("Track duration", "{}"),
        table('"lifetime" "cell"', '"{n}" {} "c"'),
        table("lifetime\tcell", "{n}\t{}\tc"),
        table("quality,lifetime", "good,{}").replace("good,12.5", "average,12.5"),
        table("quality,lifetime", "good,{}").replace("good,55.0", "average,55.0").replace("good,49.5", "total,49.5"),
        table("lifetime,cell", "{},c{n}", ",\nExported on 3 May,\n"),
        table("lifetime", "{}", "\n48.81\n"),
        table("lifetime", "{}", "48.8\n22.9\n"),
        table("cell,lifetime", "{n},{}", ",488.1\n"),
        table("cell,lifetime", "c{n},{}", ",\n,48.81\n,22.95\n,10\n"),
        table("cell,lifetime", "c{n},{}", "Mean,48.8\nn,10\nSD,22.9\n"),
    ],
)
def test_every_life_is_read_once(text, tmp_path):
    (tmp_path / "f.txt").write_text(text)
    (group,) = vesmat.fit(tmp_path / "f.txt", check=True)
    assert (group.read.n, group.read.measured_mean) == (10, pytest.approx(np.mean(LIVES)))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"f.csv": "track,t,a,b\n1,0,5,1\n1,1,4,2\n1,1,3,2\n1,2,2,3\n"}, "row 3 of .* and row 4 are two rows"),
        ({"f.txt": table("lifetime (s) area", "{} 7")}, "3 names in its header"),
        ({"f.csv": table("cell,lifetime", "{n},{}").replace(".", ",")}, "more cells than the header"),
        ({"1.csv": table("Sla1", "{}"), "2.csv": table("Diameter", "1{}")}, "neither lifetimes nor tracks.*--lifetime"),
        ({"1.csv": table("lifetime (frames)", "{n}"), "2.csv": table("lifetime", "{}")}, "--interval"),
        ({"f.csv": table("cell,GFP_start,GFP_end,RFP_start,RFP_end", "c{n},1,{0},5,9{0}")}, "`start` and `end`"),
        ({"f.csv": table("ImageNumber,ObjectNumber,Intensity", "{n},1,{}")}, "add the module TrackObjects"),
        ({"f.xml": '<?xml version="1.0"?>\n<TrackMate version="7">'}, "TrackMate's XML.*Spots"),
        ({"f.pzfx": '<?xml version="1.0"?>\n<GraphPadPrismFile>'}, "Prism.*CSV"),
    ],
)
def test_a_refusal_gives_its_true_cause(files, message, tmp_path):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        vesmat.fit([tmp_path / name for name in files], check=True)


def test_an_opendocument_file_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "f.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(InputError, match="OpenDocument"):
        vesmat.fit(tmp_path / "f.ods")


@pytest.mark.parametrize(("interval", "is_doubtful"), [(1, True), (2, False)])
def test_trackmates_uncalibrated_seconds_are_doubted(interval, is_doubtful, tmp_path):
    rows = "".join(f"1,{frame * interval},{frame}\n" for frame in range(6))
    (tmp_path / "f.csv").write_text(f"TRACK_ID,POSITION_T,FRAME\n,(sec),\n{rows}")
    assert ("not calibrated" in str(vesmat.fit(tmp_path / "f.csv", check=True))) == is_doubtful


def test_a_check_compiles_nothing_and_can_be_saved_and_drawn(tmp_path):
    rng = random.Random(1)
    (path,) = write({"f.csv": long("track t a b", random_film(rng))}, tmp_path, rng)
    program = "import sys, vesmat; print(vesmat.fit(sys.argv[1], check=True)); assert 'numba' not in sys.modules"
    assert "8 tracks; mean lifetime" in subprocess.check_output([sys.executable, "-c", program, path], text=True)
    for name in ("check.json", "check.csv", "check.svg"):
        vesmat.save(vesmat.fit(path, check=True), tmp_path / name)
    assert "Read 8 compartments" in str(vesmat.load(tmp_path / "check.csv"))
    assert "the first tracks" in (tmp_path / "check.svg").read_text()


def test_narrow_lifetimes_keep_their_difference(hastier):
    rng = np.random.default_rng(1)
    lives = {"wt": rng.gamma(16, 25 / 16, 60), "mutant": rng.gamma(16, 31 / 16, 60)}
    fit = vesmat.fit(
        [{"strain": name, "lifetime": life} for name in lives for life in lives[name]], by="strain", seed=1
    )
    for group in fit:
        assert group.tau.value == pytest.approx(lives[group.group].mean(), rel=0.06)
    assert f"mutant × {lives['mutant'].mean() / lives['wt'].mean():.3g}" in str(fit)


@pytest.mark.parametrize("cell", ["３", "#N/A", "#REF!"])
def test_an_odd_cell_among_the_track_numbers_makes_no_compartment(cell, tmp_path):
    rows = [[str(track), track + frame, 9 - frame, frame] for track in range(6) for frame in range(8)]
    rows[3 * 8 + 2][0] = cell
    lines = ["track,t,a,b", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "film.csv").write_text("\n".join(lines), encoding="utf-8")
    report = str(vesmat.fit(tmp_path / "film.csv", check=True))
    assert ("Read 6 compartments" in report, "with no track" in report) == (True, cell != "３")
