"""Reading many tables at once: folders, several files, workbooks, and sheets with two header rows."""

import itertools
import json
import random

import numpy as np
import pandas as pd
import pytest

import vesmat
from vesmat import InputError
from vesmat.fitting.fitter import prepared
from vesmat.fitting.readers.reading import Named, read_measurements

GLICK = " ,Time,Red,Green,Red Integrated,Green Integrated"
ENDOSOME = (
    " ,Frame,Channel 1,Channel 2,NormCh 1,NormCh 2,X coordinate,Y coordinate,Distance in um,Velocity in um/s,Timepoint"
)
LENGTHS = (6, 7, 8, 9, 10)
GREEN_FIRST = {"a": "Green", "b": "Red"}


def course(frames):
    """The frame, A and B of a track in which A falls and B rises."""
    return [(frame, frames - frame, frame + 1) for frame in range(frames)]


def glick(frames, blue=""):
    rows = [f"{n + 1},{2 * n},{b},{a},{b * (b + 1) // 2},{99 + n}{blue}" for n, a, b in course(frames)]
    return "\n".join([GLICK + (",Blue" if blue else ""), *rows])


def endosome(frames):
    rows = [
        f"{n + 1},{n + frames},{a},{b},{a / frames},{b / frames},5,6,0.1,0.05,{2 * n}" for n, a, b in course(frames)
    ]
    return "\n".join([ENDOSOME, *rows])


def plain(frames, interval=2, unit="s"):
    return "\n".join([f"t ({unit}),a,b", *(f"{interval * n},{a},{b}" for n, a, b in course(frames))])


def movie(lengths, interval=2, label=""):
    """Each track starts a frame after the one before."""
    spots = [(track, *spot) for track, frames in enumerate(lengths) for spot in course(frames)]
    return "".join(f"{label}{track},{interval * (track + n)},{a},{b}\n" for track, n, a, b in spots)


def folder(path, contents):
    path.mkdir(parents=True, exist_ok=True)
    for index, content in enumerate(contents):
        (path / f"{index}.csv").write_text(content)
    return path


def read(data, **named):
    return read_measurements(data, Named(**named))[0]


def assert_has_the_five_tracks(group):
    assert (group.n, group.left_out, group.film.censored.any()) == (5, {}, False)
    assert group.film.lifetimes.tolist() == [2 * frames for frames in LENGTHS]
    assert group.film.channels.T.tolist() == [[a, b] for frames in LENGTHS for _, a, b in course(frames)]


@pytest.mark.parametrize(
    ("layout", "named"), [(glick, GREEN_FIRST), (glick, {"a": "green"}), (endosome, {}), (plain, {})]
)
def test_a_file_for_each_track(tmp_path, layout, named):
    folder(tmp_path, map(layout, LENGTHS))
    files = sorted(tmp_path.iterdir())
    for data in (tmp_path, files, files[::-1], [pd.read_csv(file) for file in files]):
        assert_has_the_five_tracks(*read(data, **named).groups)


@pytest.mark.parametrize("blue", ["", ",0", ","])
def test_colours_are_asked_about(tmp_path, blue):
    folder(tmp_path, [glick(frames, blue) for frames in LENGTHS])
    with pytest.raises(InputError, match=r"which is A.*Green. comes first.*--a Green --b Red$"):
        read(tmp_path)
    assert_has_the_five_tracks(*read(tmp_path, **GREEN_FIRST).groups)
    assert "running sum" in read(tmp_path, a="Green Integrated", b="Red Integrated").notes[0]


@pytest.mark.parametrize("header", ["Time,Sla1,x", "Time,x,y", "Frame,Mean,Area"])
def test_a_lone_track_without_two_channels_gives_its_lifetime(tmp_path, header):
    (group,) = read(folder(tmp_path, [plain(frames).replace("t (s),a,b", header) for frames in LENGTHS])).groups
    assert (group.film.lifetimes.tolist(), group.film.channels) == ([12, 14, 16, 18, 20], None)


def test_the_dark_frames_around_a_lone_track_are_no_part_of_it(tmp_path):
    folder(tmp_path, ["t,a,b\n0,0,0\n1,5,0\n2,0,0\n3,1,4\n4,0,0\n5,0,0"])
    assert read(tmp_path).groups[0].film.channels.tolist() == [[5, 0, 1], [0, 0, 4]]


def test_what_is_no_table_of_tracks_is_skipped_and_named(tmp_path):
    folder(tmp_path, map(plain, LENGTHS))
    others = {
        ".DS_Store": b"\0\0\0\1Bud1",
        "._0.csv": b"\0\5\x16\7",
        "~$book.xlsx": b"x",
        "cell.tif": b"II*\0",
        "notes.txt": b"Filmed in June, at 30 C.\nLaser at 5 %.\n",
        "empty.csv": b"",
        "power.txt": b"laser\n5\n6\n",
        "lifetimes.csv": b"lifetime\n12\n14\n",
        "copy.csv": plain(6).encode(),
    }
    for name, content in others.items():
        (tmp_path / name).write_bytes(content)
    for data in (tmp_path, list(tmp_path.iterdir())):
        found = read(data)
        assert_has_the_five_tracks(*found.groups)
        assert [name for name in others if name not in " ".join(found.notes)] == []


def test_a_bad_cell_a_missing_file_and_an_empty_folder_are_refused(tmp_path):
    good = folder(tmp_path / "good", map(plain, LENGTHS))
    bad = folder(tmp_path / "bad", [plain(6), plain(7) + "\n14,many,1"])
    empty = folder(tmp_path / "empty", [])
    refusals = {r"1\.csv', row 9": bad, "cannot read": [good / "0.csv", good / "9.csv"], "no table:": empty}
    for message, data in (refusals | {"empty' has no table": [good, empty]}).items():
        with pytest.raises(InputError, match=message):
            read(data)


def test_folders_are_groups(tmp_path):
    wild = folder(tmp_path / "wt", map(plain, LENGTHS))
    mutant = folder(tmp_path / "mutant/day 1", map(plain, (4, 5))).parent
    (tmp_path / "summary.csv").write_text("lifetime\n3\n4\n")
    for data in ([wild, f"{mutant}/"], [wild, mutant, wild], tmp_path):
        groups = read(data).groups
        assert [(group.name, group.n) for group in groups] == [("wt", 5), ("mutant", 2)]
        assert_has_the_five_tracks(groups[0])


def test_each_file_of_tracks_is_a_movie(tmp_path):
    folder(tmp_path, ["track,t,a,b\n" + movie(lengths) for lengths in ((5, 6, 7), (10, 11, 12))] + [plain(9)])
    (group,) = read(tmp_path).groups
    assert (group.n, group.left_out) == (7, {"began before the film": 2})
    assert sorted(zip(group.film.lengths, group.film.censored, strict=True)) == [
        (6, 0),
        (7, 1),
        (9, 0),
        (11, 0),
        (12, 1),
    ]
    assert [(group.name, group.n) for group in read(tmp_path, by="file").groups] == [("0", 3), ("1", 3), ("2", 1)]


def test_files_in_different_units(tmp_path):
    found = read(folder(tmp_path, [plain(6, 30), plain(7, 0.5, "min")]))
    assert (found.time_unit, found.groups[0].film.lifetimes.tolist()) == ("s", [180, 210])
    (tmp_path / "2.csv").write_text(plain(8, 1, "frames"))
    with pytest.raises(InputError, match=r"some tables count frames.*--interval"):
        read(tmp_path)
    assert read(tmp_path, interval=30).groups[0].film.lifetimes.tolist() == [180, 210, 240]


def test_one_odd_file_does_not_spoil_the_others(tmp_path):
    uneven = "track,t (s),a,b\n" + "".join(f"{step},{step * n},1,1\n" for step in (2, 2.9) for n in range(6))
    (group,) = read(folder(tmp_path, [*map(plain, range(6, 16)), plain(2, 8), uneven])).groups
    assert (group.film.interval, group.film.lengths.tolist()) == (2, list(range(6, 16)))
    assert group.left_out == {"had too few frames": 1, "had uneven times": 2}


@pytest.mark.parametrize("slow", [3, 4, 10])
@pytest.mark.parametrize("kept_in", ["files", "a movie column", "no column"])
def test_movies_with_different_intervals_are_all_used(tmp_path, slow, kept_in):
    # Each life lasts 120, and A falls from 120 to 0 in it.
    def rows(interval, label):
        times = itertools.product(range(40), range(0, 120, interval))
        return "".join(f"{label}{track},{time},{120 - time},{time},0\n" for track, time in times)

    contents = {
        "files": ["track,t,a,b,censored\n" + rows(interval, "") for interval in (2, slow)],
        "a movie column": ["movie,track,t,a,b,censored\n" + rows(2, "x,") + rows(slow, "y,")],
        "no column": ["track,t,a,b,censored\n" + rows(2, "x") + rows(slow, "y")],
    }
    (group,) = read(folder(tmp_path, contents[kept_in])).groups
    film = group.film
    assert (group.left_out, film.interval, film.lifetimes.tolist()) == ({}, slow, [120] * 80)
    ages = np.tile(np.arange(0, 120, slow), 80)
    assert np.abs(film.channels[1] - ages).max() < slow


def test_sampling_at_a_longer_interval_keeps_the_mean_lifetime(tmp_path):
    fast = "track,t,a,b,censored\n" + "".join(
        f"{track},{time},1,{track},0\n" for track in range(200) for time in range(23)
    )
    (group,) = read(folder(tmp_path, [fast, plain(10, 5).replace(" (s)", "")])).groups
    assert group.film.lifetimes.sum() - 50 == pytest.approx(200 * 23, abs=10)


def test_the_order_of_rows_and_files_changes_nothing(tmp_path):
    rng = random.Random(1)
    tracks = [(track, rng.randrange(4), rng.randrange(8, 11)) for track in range(20)]
    movies = [
        [
            f"{n},{step * (birth + age):.2f},{rng.random()},{rng.random()}"
            for n, birth, end in tracks
            for age in range(end)
        ]
        for step in (0.1, 0.3, 0.3)
    ]
    films = []
    for attempt in "xy":
        rng.shuffle(movies)
        contents = ["\n".join(["track,t,a,b", *rng.sample(rows, len(rows))]) for rows in movies]
        films.append(read(folder(tmp_path / attempt, contents)).groups[0].film)
    for name in ("lifetimes", "censored", "interval", "channels", "births"):
        np.testing.assert_array_equal(getattr(films[0], name), getattr(films[1], name))


def test_a_workbook_with_a_sheet_for_each_track(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Filmed in June"]}).to_excel(book, sheet_name="Read me", index=False)
        for frames in LENGTHS:
            rows = [(2 * frame, b, a) for frame, a, b in course(frames)]
            pd.DataFrame(rows, columns=["Time", "Red", "Green"]).to_excel(book, sheet_name=f"cisterna {frames}")
    found = read(tmp_path / "book.xlsx", **GREEN_FIRST)
    assert_has_the_five_tracks(*found.groups)
    assert "'Read me'" in " ".join(found.notes)


def side_by_side(channels=("Green", "Red")):
    columns = {
        (f"cell {frames}", name): pd.Series({2 * spot[0]: spot[1 + channel] for spot in course(frames)})
        for frames in LENGTHS
        for channel, name in enumerate(channels)
    }
    return pd.DataFrame(columns).rename_axis("Time")


def typed(upper, lower):
    return f"{upper}\n{lower}\n" + side_by_side().to_csv(header=False)


NAMES = "".join(f",cell {frames}," for frames in LENGTHS)
TWO_HEADER_ROWS = {
    "pandas": side_by_side().to_csv(),
    "channels above": side_by_side().swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "time below": typed(NAMES, "Time" + ",Green,Red" * 5),
    "time above": typed("Time" + NAMES, ",Green,Red" * 5),
    "no names": typed("", "Time" + ",Green,Red" * 5),
    "remarks after": typed(NAMES + ",Remarks", "Time" + ",Green,Red" * 5 + ",what"),
    "numbered": typed(",1,,2,,3,,4,,5,", "Time" + ",Green,Red" * 5),
    "units": typed(NAMES, "Time" + ",Green,Red" * 5 + "\ns" + ",a.u." * 10),
    "a time for each": "\n".join(
        [",".join(f"cell {frames},,," for frames in LENGTHS), ",".join(["Time,Green,Red,"] * 5)]
        + [",".join(f"{2 * n},{frames - n},{n + 1}," if n < frames else ",,," for frames in LENGTHS) for n in range(10)]
    ),
}


@pytest.mark.parametrize("content", TWO_HEADER_ROWS.values(), ids=TWO_HEADER_ROWS)
def test_a_wide_sheet_with_two_header_rows(tmp_path, content):
    path = folder(tmp_path, [content]) / "0.csv"
    assert_has_the_five_tracks(*read(path, **GREEN_FIRST).groups)
    with pytest.raises(InputError, match="--a Green --b Red"):
        read(path)


def test_data_that_repeat_are_no_header(tmp_path):
    (group,) = read(folder(tmp_path, ["movie,track,frame,a,b\nx,1,1,3,3\nx,1,2,1,2\nx,1,3,1,2"])).groups
    assert group.film.channels.tolist() == [[3, 1, 1], [3, 2, 2]]


def test_folders_in_python_and_on_the_command_line(tmp_path, command_here):
    # No group has five tracks that end, so none is fitted, which keeps this quick.
    wild = folder(tmp_path / "wt", [glick(frames) for frames in LENGTHS])
    mutant = folder(tmp_path / "mutant", [glick(frames) for frames in (4, 5)])
    with pytest.raises(InputError, match="--a Green --b Red"):
        command_here("fit", wild, mutant)
    flags = ["--a", "Green", "--b", "Red", "--last-frame", "18", "--json"]
    reported = json.loads(command_here("fit", wild, mutant, *flags).out)["fits"]
    expected = [("wt", 5, 1), ("mutant", 2, 0)]
    assert [(fit["group"], fit["read"]["used"], fit["read"]["censored"]) for fit in reported] == expected
    fitted = vesmat.fit([wild, mutant], last_frame=18, **GREEN_FIRST)
    assert [(fit.group, fit.read.used, fit.read.censored) for fit in fitted] == expected


def test_the_flags_for_columns_in_python_and_on_the_command_line(tmp_path, command_here):
    path = folder(tmp_path, ["lifetime (frames),seen,many\n3,1,2\n7,0,9"]) / "0.csv"
    flags = ["--observed", "seen", "--count", "many", "--durations", "steps", "--json"]
    (reported,) = json.loads(command_here("fit", path, *flags).out)["fits"]
    (fitted,) = vesmat.fit(path, observed="seen", count="many", durations="steps")
    assert (reported["read"]["n"], reported["read"]["censored"]) == (fitted.read.n, fitted.read.censored) == (11, 9)
    assert "had lasted 8 on average" in fitted.notes[0]


def test_two_header_rows_in_a_workbook_and_a_data_frame(tmp_path):
    side_by_side("AB").to_excel(tmp_path / "book.xlsx")
    for data in (tmp_path / "book.xlsx", side_by_side("AB")):
        assert_has_the_five_tracks(*read(data).groups)


def trackmate_spots(tracks, x=1.5):
    """As TrackMate's CSVExporter writes them. Its filters hid track 9."""
    header = (
        "ID,TRACK_ID,TRACK_VISIBLE,POSITION_X,POSITION_Y,POSITION_T,FRAME,TOTAL_INTENSITY_CH1,TOTAL_INTENSITY_CH2\n"
        "ID,Track ID,Track visibility,X,Y,T,Frame,Sum intensity ch1,Sum intensity ch2\n"
        "ID,Track ID,Track visibility,X,Y,T,Frame,Sum ch1,Sum ch2\n"
        ",,,(µm),(µm),(sec),,(counts),(counts)\n"
    )
    spots = [(track, *spot) for track in tracks for spot in course(track + 6)]
    return header + "".join(f"{100 * k + n},{k},{int(k != 9)},{x},2.5,{2.0 * n},{n},{a},{b}\n" for k, n, a, b in spots)


def test_tracks_that_trackmate_hid_are_not_fitted(tmp_path):
    found = read(folder(tmp_path, [trackmate_spots([0, 1, 2, 3, 4, 9])]))
    assert_has_the_five_tracks(*found.groups)
    assert found.notes == ["Passed over 15 rows that TrackMate's filters hid."]


def test_a_movie_that_trackmate_exported_twice_counts_once(tmp_path):
    found = read(folder(tmp_path, [trackmate_spots(range(7)), trackmate_spots(range(5))]))
    assert_has_the_five_tracks(*found.groups)
    assert "0.csv': it repeats the compartments" in " ".join(found.notes)
    (tmp_path / "other.csv").write_text(trackmate_spots(range(5), x=7.5))
    assert read(tmp_path).groups[0].n == 10


def test_short_tracks_are_counted_by_both_the_reader_and_the_fit(tmp_path):
    (group,) = read(folder(tmp_path, [*map(plain, range(6, 16)), plain(2, 8), plain(2)])).groups
    assert prepared(group).left_out == {"had too few frames": 2}
