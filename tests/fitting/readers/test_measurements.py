"""Reading measurements, from small look-alikes of what trackers and people write."""

import gzip

import numpy as np
import pandas as pd
import pytest

import vesmat
from vesmat import InputError, Model
from vesmat.fitting.readers.reading import Named, rate_in, read_measurements

# Track, frame, A and B. Track 1 began before the film, 3 has a gap, 4 reaches the last frame, and 5 splits.
SPOTS = [
    *((1, frame, 5, 1) for frame in range(3)),
    *((2, frame, 10 - frame, frame) for frame in range(2, 6)),
    *((3, frame, 10 - frame, frame) for frame in (1, 2, 4, 5, 6)),
    *((4, frame, 3, 3) for frame in range(6, 10)),
    *((5, frame, 2, 2) for frame in (3, 4, 4, 5)),
]


def lines(header, row, spots=SPOTS):
    return header + "\n" + "".join(row.format(*spot, t=2 * spot[1], n=n) + "\n" for n, spot in enumerate(spots))


TRACKMATE = (
    "LABEL,ID,TRACK_ID,POSITION_T,FRAME,MEAN_INTENSITY_CH1,STD_INTENSITY_CH1,MEAN_INTENSITY_CH2,MEAN_INTENSITY_CH3\n"
    "Label,Spot ID,Track ID,T,Frame,Mean intensity ch1,Std intensity ch1,Mean intensity ch2,Mean intensity ch3\n"
    "Label,Spot ID,Track ID,T,Frame,Mean ch1,Std ch1,Mean ch2,Mean ch3\n"
    ",,,(sec),,(counts),(counts),(counts),(counts)"
)
TRACKS = {
    "plain": lines("track,t,a,b,x", "{0},{t},{2},{3},{n}"),
    "unsorted": lines("track,t,a,b,x", "{0},{t},{2},{3},{n}", sorted(SPOTS, key=lambda spot: (spot[0], -spot[1]))),
    "interleaved": lines(
        "Track ID;Time (s);Immature;Mature;x", "{0};{t},0;{2};{3};{n}", sorted(SPOTS, key=lambda s: (s[0] > 2, s[1]))
    ),
    "gzip": gzip.compress(lines("\ufefftrack,t,a,b,x", "{0},{t},{2},{3},{n}").encode()),
    "TrackMate": lines(TRACKMATE, "ID7,{n},{0},{t},{1},{2},0.5,{3},99") + "ID8,8,,4,2,1,1,1,1\n",
    "old TrackMate": lines(
        "Label,ID,TRACK_ID,POSITION_T,FRAME,MEAN_INTENSITY01,MEAN_INTENSITY02", "x,{n},{0},{t},{1},{2},{3}"
    ),
    "numbered channels": lines("particle,time,x,y,Channel 1,Intensity (Ch2)", "{0},{t},{n},2.5,{2},{3}"),
}


@pytest.fixture
def read(tmp_path):
    def read_content(content, **named):
        (tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_measurements(tmp_path / "data.csv", Named(**named))[0]

    return read_content


@pytest.mark.parametrize("content", TRACKS.values(), ids=TRACKS)
def test_tracks(read, content):
    (group,) = read(content).groups
    assert (group.n, group.mean_duration) == (5, (4 + 6 + 10 + 6 + 4) / 5)
    assert group.left_out == {"split or merged": 1, "began before the film": 1}
    assert (group.film.lifetimes.tolist(), group.film.censored.tolist()) == ([12, 8, 8], [False, False, True])
    np.testing.assert_array_equal(group.film.channels[0], [9, 8, np.nan, 6, 5, 4, 8, 7, 6, 5, 3, 3, 3, 3])


def test_channels_and_frames_can_be_named(read):
    found = read(TRACKS["TrackMate"], a="3", b="ch1", time="FRAME", interval=0.5)
    assert (found.columns["a"], found.columns["b"], found.time_unit) == (
        "MEAN_INTENSITY_CH3",
        "MEAN_INTENSITY_CH1",
        "s",
    )
    assert (found.groups[0].film.lifetimes.tolist(), found.groups[0].mean_duration) == ([3, 2, 2], 3)


def test_one_channel_gives_lifetimes(read):
    imaris = lines("\nTime\n ======== \nTime,Unit,Category,Time,TrackID,ID,", "{t},h,Spot,{1},100{0},7,")
    found = read(imaris)
    assert (found.time_unit, found.groups[0].film.channels, found.groups[0].mean_duration) == ("h", None, 6)


def test_what_is_censored(read):
    aligned = [(track, frame, 1, 1) for track, frames in enumerate((3, 5, 4)) for frame in range(frames)]
    assert read(lines("track,t,a,b", "{0},{t},1,1", aligned)).groups[0].film.censored.tolist() == [False] * 3
    flagged = [(*spot, "yes" if spot[0] == 2 else "no") for spot in SPOTS]
    film = read(lines("track,t,a,b,censored,x", "{0},{t},{2},{3},{4},{n}", flagged)).groups[0].film
    assert film.censored.tolist() == [False, True, False]


def test_films_with_different_intervals(read):
    rows = [
        (film, track, frame * step) for film, step in (("x", 3), ("y", 5)) for track in (1, 2) for frame in range(9)
    ]
    content = lines("film,track,t,a,b", "{0},{1},{2},1,1", rows)
    assert [group.film.interval for group in read(content, by="film").groups] == [3, 5]
    (mixed,) = read(content, track="film,track").groups
    assert (mixed.film.interval, len(mixed.film.lifetimes), mixed.mean_duration) == (5, 4, 32)


def pairs(first, second):
    return sorted(zip(first.tolist(), second.tolist(), strict=True))


def test_our_own_trace_and_samples(tmp_path):
    trace = vesmat.trace(Model(j=3), runs=30, until=10, points=21, seed=1, samples=True)
    vesmat.save(trace, tmp_path / "trace.csv")
    alive = trace.paths["a"] > 0
    for data in (tmp_path / "trace.csv", trace):
        film = read_measurements(data, Named())[0].groups[0].film
        assert pairs(film.lengths, film.censored) == pairs(alive.sum(axis=1), alive[:, -1])
    timed = vesmat.trace(Model(j="3/min", km="1/min", k="1/min"), runs=30, until=10, points=21, seed=1, samples=True)
    vesmat.save(timed, tmp_path / "timed.csv")
    for data in (tmp_path / "timed.csv", timed):
        measurements, _ = read_measurements(data, Named())
        assert (measurements.time_unit, len(measurements.groups)) == ("min", 1)
    samples = vesmat.run(runs=20, seed=1, samples=True).samples
    film = read_measurements(pd.DataFrame(samples), Named())[0].groups[0].film
    assert pairs(film.lifetimes, film.final_sizes) == pairs(samples["t_mat"], samples["n_mat"])


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("t,1_a,1_b,2_a,2_b", {}),
        ("Time (s),cell 1 ch1,cell 1 ch2,cell 2 ch1,cell 2 ch2", {}),
        ("t,A1,B1,A2,B2", {}),
        ("t,GFP_1,RFP_1,GFP_2,RFP_2", {"a": "GFP", "b": "RFP"}),
        ("t,Mean1,Mean2,Mean3,Mean4", {"channels": "columns"}),
    ],
)
def test_a_wide_sheet(read, header, named):
    film = read(header + "\n0,1,0,2,0\n2,3,1,4,1\n4,,,1,2\n", **named).groups[0].film
    assert (film.lifetimes.tolist(), film.channels.tolist()) == ([4, 6], [[1, 3, 2, 4, 1], [0, 1, 0, 1, 2]])


def test_channels_in_alternate_rows(read):
    film = read(" ,Mean1,Mean2,Mean3\n1,9,8,7\n2,1,2,3\n3,6,5,4\n4,4,5,6\n", channels="rows", interval=2).groups[0].film
    assert film.lifetimes.tolist() == [4, 4, 4]
    assert pairs(*film.channels) == [(4, 6), (5, 5), (6, 4), (7, 3), (8, 2), (9, 1)]


def test_lifetimes_by_group(read):
    found = read("Image;Strain;Max length;Lifetime\nx;wt;0,5;6,5\ny;wt;1,5;NA\nz;=mutant;1;8\nw;wt;2;3\n", by="strain")
    assert [(g.name, g.n, g.mean_duration) for g in found.groups] == [("wt", 2, 4.75), ("=mutant", 1, 8)]
    assert found.notes[-1] == "Passed over 1 row with no lifetime."


def test_a_table_of_tracks(read):
    header = "LABEL,TRACK_ID,NUMBER_SPLITS,NUMBER_MERGES,TRACK_DURATION,TRACK_START,TRACK_STOP,TRACK_MEAN_SPEED\n"
    header += (
        "Label,Track ID,Splits,Merges,Track duration,Track start,Track stop,Mean speed\n,,,,(frame),(frame),(frame),( )"
    )
    rows = [(1, 0, 4, 0, 4), (2, 0, 5, 2, 7), (3, 1, 3, 1, 4), (4, 0, 6, 3, 9)]
    found = read(lines(header, "T,{0},{1},0,{2},{3},{4},1.5", rows), interval=2)
    (group,) = found.groups
    assert (group.mean_duration, group.film.lifetimes.tolist(), group.film.censored.tolist()) == (4.5, [12, 14], [0, 1])


@pytest.mark.parametrize(
    ("content", "named", "message"),
    [
        (" ,Mean1,Mean2,Mean3\n1,2,3,4\n2,3,4,5\n", {}, "3 columns.*--channels"),
        ("strain,mean,lower,upper\nwt,23.1,21,25\npq,19.3,18,20\n", {}, "group means.*--lifetime"),
        ("strain,lifetime,sd\nwt,23.1,2\npq,19.3,1\n", {}, "group means"),
        ("lifetime\n3\n-2\n", {}, "row 3, column 'lifetime': '-2' is negative"),
        ("lifetime\n3\nlong\n", {}, "row 3.*not a number"),
        ("lifetime\n3\ninf\n", {}, "row 3.*no measured value"),
        ("lifetime,censored\n3,maybe\n", {}, "neither yes nor no"),
        ("lifetime,strain\n3,wt\n", {"by": "strian"}, "by = 'strian' is no column.*Did you mean 'strain'"),
        ("j,k\n1,2\n", {}, "neither lifetimes nor tracks.*--lifetime"),
        (lines("track,t,a,b", "1,{t},{2},{3}"), {}, "two rows for one time.*a column `movie`"),
        (TRACKS["plain"], {"a": "b", "b": "b"}, "both name"),
        (TRACKS["plain"], {"a": "t"}, "names the column that holds the times"),
        ("", {}, "empty"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, content, named, message):
    with pytest.raises(InputError, match=message):
        read(content, **named)


def test_a_range_for_k_follows_the_files_unit():
    assert [tuple(rate_in(k, "min")) for k in ("1:2", "1:2/s", "60:120/h")] == [
        (1, 2),
        (60, 120),
        pytest.approx((1, 2)),
    ]
    with pytest.raises(InputError, match="--interval"):
        rate_in("1/s", "frame")


def test_a_gap_at_the_start_leaves_tracks_aligned(read):
    spots = [(track, frame) for track in range(4) for frame in range(track == 2, 20 + track)]
    (group,) = read(lines("track,t,a,b", "{0},{t},1,1", spots)).groups
    assert (group.left_out, group.film.censored.any()) == ({}, False)


def test_a_workbook_with_notes_and_summaries(tmp_path):
    rows = [(1, 5, 3.0), (2, 9, 4.0), ("Mean", None, 3.5), ("SD", None, 0.7)]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Filmed in June"]}).to_excel(book, sheet_name="Read me", index=False)
        pd.DataFrame(rows, columns=["track", "time", "lifetime"]).to_excel(book, index=False)
    found = read_measurements(tmp_path / "book.xlsx", Named())[0]
    assert (found.groups[0].film.lifetimes.tolist(), "rows 4 and 5" in found.notes[-1]) == ([3, 4], True)


def test_other_tables_of_lifetimes(read):
    film = read("lifetime (s)\n>600\n600+\nNA\n20\n").groups[0].film
    assert (film.lifetimes.tolist(), film.censored.tolist()) == ([20, 600, 600], [False, True, True])
    assert read("cell,lifetime\n1,4\n2,6\nMean,5\nn,2\n").groups[0].n == 2
    assert read("cell,start (s),end (s)\n1,4,9\n2,6,13\n").groups[0].mean_duration == 6
    groups = read("WT,mutant\n4,1\n6,\n", lifetime="WT,mutant").groups
    assert [(group.name, group.n, group.mean_duration) for group in groups] == [("WT", 2, 5), ("mutant", 1, 1)]


@pytest.mark.parametrize("heading", ["movie", "File name"])
def test_track_numbers_may_start_again_in_each_film(read, heading):
    spots = [(film, *spot) for film, last in (("x", 9), ("y", 8)) for spot in SPOTS[:-4] if spot[1] <= last]
    rows = "".join(f"{film},{track},{frame},{a},{b}\n" for film, track, frame, a, b in spots)
    (group,) = read(f"{heading},track,t,a,b\n{rows}").groups
    assert (group.n, group.left_out, group.film.censored.sum()) == (8, {"began before the film": 2}, 2)


def test_a_row_for_each_channel(read):
    tidy = lines("track,t,channel,intensity", "{0},{t},RFP,{3}\n{0},{t},GFP,{2}", SPOTS[:-4])
    found, plain = read(tidy, a="GFP", b="RFP").groups[0], read(TRACKS["plain"]).groups[0]
    np.testing.assert_array_equal(found.film.channels, plain.film.channels)
