"""A column that could change a fit is used or asked about, whatever a laboratory calls it."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

import vesmat
from vesmat import InputError
from vesmat.fitting.readers.reading import Named, read_measurements


@pytest.fixture
def read(tmp_path):
    def read_content(content, **named):
        (tmp_path / "data.csv").write_text(content, encoding="utf-8")
        return read_measurements(tmp_path / "data.csv", Named.parse(**named))[0]

    return read_content


def lifetimes(found):
    return found.groups[0].film.lifetimes.tolist()


def censored(found):
    return found.groups[0].film.censored.tolist()


def three_lives(header, ended, cut_off):
    return f"{header}\n10.3,{ended}\n21.9,{cut_off}\n37.1,{ended}\n"


@pytest.mark.parametrize(
    ("header", "ended", "cut_off"),
    [
        ("lifetime,right_censored", 0, 1),
        ("lifetime,Censor", "no", "yes"),
        ("time,CNSR", 0, 1),
        ("lifetime,CNSR", 0, 2),
        ("T,E", 1, 0),
        ("T,E,age", "1,5.5", "0,7.5"),
        ("time,status", 2, 1),
        ("lifetime,status", "1.0", "0.0"),
        ("lifetime,status", "dead", "alive"),
        ("lifetime,status", "", "lost"),
        ("lifetime,dead", "TRUE", "FALSE"),
        ("lifetime,uncensored", "yes", "no"),
        ("lifetime,complete?", "y", "n"),
        ("lifetime,remark", "matured", "censored"),
    ],
)
def test_censoring_under_any_name_and_coding(read, header, ended, cut_off):
    found = read(three_lives(header, ended, cut_off))
    assert (lifetimes(found), censored(found)) == ([10.3, 21.9, 37.1], [False, True, False])
    assert "taken to mean cut off" in found.notes[0]


def test_a_column_that_is_named_backwards_gets_a_warning(read, caplog):
    table = three_lives("lifetime,event", 1, 0)
    assert (censored(read(table, observed="event")), caplog.text) == ([False, True, False], "")
    assert censored(read(table, censored="event")) == [True, False, True]
    assert "give --observed" in caplog.text
    with pytest.raises(InputError, match="give one of them"):
        read(table, censored="event", observed="event")


@pytest.mark.parametrize(
    ("header", "ended", "cut_off", "warning"),
    [
        ("lifetime,flag", 0, 1, "'flag' was not used"),
        ("lifetime,status", "good", "poor", "'status' was not used"),
        ("lifetime,censored,lost", "0,0", "0,1", "disagree"),
        ("lifetime,count", "few", "about 9", "--count"),
        ("lifetime,n", 4, 9, "--count"),
        ("lifetime,weight", 0.5, 1.7, "--count"),
    ],
)
def test_a_doubtful_column_is_asked_about(read, caplog, header, ended, cut_off, warning):
    assert censored(read(three_lives(header, ended, cut_off))) == [False] * 3
    assert warning in caplog.text


def test_left_censored_lives_are_left_out(read):
    (group,) = read(three_lives("lifetime,left_censored", 0, 1)).groups
    assert (group.film.lifetimes.tolist(), group.left_out) == ([10.3, 37.1], {"began before the film": 1})


def test_an_event_on_the_last_row_ends_a_track(read):
    assert censored(read("track,t,event\n1,0,0\n1,1,1\n2,0,0\n2,1,0\n2,2,0\n")) == [False, True]


@pytest.mark.parametrize("heading", ["count", "n", "Frequency", "weight", "number of tracks"])
def test_a_count_repeats_its_row(read, heading):
    found = read(f"lifetime,{heading}\n30,3\n60,0\n90,2\n120,1\n")
    assert (lifetimes(found), found.groups[0].n) == ([30, 30, 30, 90, 90, 120], 6)


@pytest.mark.parametrize(
    "table",
    [
        "lifetime,count\n10,2\n30,1\n50,2",
        "bin_start,bin_end,count\n0,20,2\n20,40,1\n40,60,2",
        "lower,upper,n\n0,20,2\n20,40,1\n40,60,2",
        "start,end,count\n0,20,2\n20,40,1\n40,60,2",
        "bin start,count\n0,2\n20,1\n40,2",
        "lifetime (s),count\n0-20,2\n20-40,1\n40-60,2",
        'bin,count\n"(0, 20]",2\n"(20, 40]",1\n"(40, 60]",2',
    ],
)
def test_lifetimes_are_spread_over_their_bins(read, table):
    assert lifetimes(read(table)) == [5, 15, 30, 45, 55]


@pytest.mark.parametrize("table", ["from,to,count\n0,20,1\n20,inf,2", "lifetime,count\n0-20,1\n>20,2"])
def test_an_open_bin_is_censored(read, table):
    assert (lifetimes(read(table)), censored(read(table))) == ([10, 20, 20], [False, True, True])


def test_what_is_no_count_of_compartments(read):
    assert len(lifetimes(read("lifetime,count\n4,2\n6,3\n10,5\n8,4\n"))) == 4
    assert len(lifetimes(read("lifetime,count\n4,2\n6,3\n10,5\n8,4\n", count="count"))) == 14
    assert len(lifetimes(read("lifetime,n\n4,2\n5,2\n5,3\n6,3\n"))) == 4
    assert len(lifetimes(read("lifetime,counts\n" + "".join(f"{n**1.5},{900 + n % 7}\n" for n in range(1, 61))))) == 60
    with pytest.raises(InputError, match=r"row 2.*'0\.5' is no count"):
        read("lifetime,frequency\n10,0.5\n20,0.3\n30,0.2\n")


def trackmate(header, row):
    return f"TRACK_ID,FRAME,{header}\n" + "".join(f"1,{frame},{row.format(frame + 1)}\n" for frame in range(3))


@pytest.mark.parametrize("named", [{}, {"a": "1", "b": "2"}])
@pytest.mark.parametrize("channel", ["_CH", "0"])
def test_a_total_intensity_is_preferred(read, caplog, channel, named):
    header = ",".join(f"{kind}_INTENSITY{channel}{number}" for number in "12" for kind in ("MEAN", "TOTAL"))
    found = read(trackmate(f"{header},AREA", "1,{0},2,{0}0,{0}"), **named)
    assert (found.groups[0].film.channels.tolist(), caplog.text) == ([[1, 2, 3], [10, 20, 30]], "")


@pytest.mark.parametrize(("area", "warns"), [("{0}", True), ("4", False)])
def test_means_of_changing_areas_get_a_warning(read, caplog, area, warns):
    read(trackmate("MEAN_INTENSITY_CH1,MEAN_INTENSITY_CH2,AREA", f"1,2,{area}"))
    assert ("export the totals" in caplog.text) == warns


def test_a_channel_or_a_heading_may_be_a_number(read):
    assert read("t,ch1,ch2,ch3\n0,1,2,3\n1,2,3,4\n", a=3, b=1).groups[0].film.channels.tolist() == [[3, 4], [1, 2]]
    assert [group.name for group in read("0,day,lifetime\nx,z,1\ny,z,2\n", by=[0, "day"]).groups] == ["x, z", "y, z"]


def test_trackmates_missing_value(read):
    found = read("TRACK_ID,FRAME,a,b,VISIBILITY\n1,0,5,1,1\n1,1,ø,2,1\n1,2,3,3,1\nø,0,9,9,0\nø,1,9,9,0\nø,1,9,9,1\n")
    assert (found.groups[0].n, lifetimes(found)) == (1, [3])
    assert found.notes == ["Passed over 3 rows with no track or no time."]


@pytest.mark.parametrize(
    ("header", "values", "named", "expected"),
    [
        ("duration (frames)", (1, 4), {}, [2, 5]),
        ("duration (frames)", (1, 4), {"interval": 30}, [60, 150]),
        ("duration (frames)", (1, 4), {"durations": "frames"}, [1, 4]),
        ("TRACK_DURATION", (30, 60, 90, 150), {}, [60, 90, 120, 180]),
        ("duration (s)", (30, 120), {"interval": 30}, [60, 150]),
        ("duration (s)", (31, 32, 35, 40), {}, [31, 32, 35, 40]),
        ("lifetime (frames)", (0, 4), {}, [1, 5]),
        ("lifetime (frames)", (1, 4), {}, [1, 4]),
        ("lifetime (frames)", (1, 4), {"durations": "steps"}, [2, 5]),
    ],
)
def test_a_duration_in_whole_frames_lacks_one(read, header, values, named, expected):
    found = read("\n".join([header, *map(str, values)]), **named)
    assert lifetimes(found) == pytest.approx(expected)
    assert ("--durations" in " ".join(found.notes)) == ("durations" not in named)


@pytest.mark.parametrize("heading", ["Track Duration", "Value"])
@pytest.mark.parametrize("rule", [" ==================== \n", ""])
def test_imaris_track_durations(read, heading, rule):
    rows = "".join(f"{duration},s,Track,100000000{n},\n" for n, duration in enumerate((4, 6, 8, 14)))
    found = read(f" \nTrack Duration\n{rule}{heading},Unit,Category,ID,\n{rows}")
    assert (lifetimes(found), found.time_unit, found.groups[0].mean_duration) == ([6, 8, 10, 16], "s", 8)


@pytest.mark.parametrize(
    "table",
    [
        "lifetime\n1:20\n62:05.5",
        "lifetime (min)\n01:20\n62:05.5",
        "duration\n0:01:20\n1:02:05.5",
        "cell,lifetime\n1,0 days 00:01:20\n2,0 days 01:02:05.500000\n3,",
    ],
)
def test_durations_as_on_a_clock(read, table):
    assert (lifetimes(read(table)), read(table).time_unit) == ([80, 3725.5], "s")


def test_timedeltas_and_a_spreadsheets_times(tmp_path):
    from openpyxl import Workbook

    frame = pd.DataFrame({"lifetime": pd.to_timedelta([80, None, 125], unit="s")})
    book = Workbook()
    for cell in ("lifetime (mm:ss)", datetime.time(1, 20), datetime.time(2, 5)):
        book.active.append([cell])
    book.save(tmp_path / "book.xlsx")
    for data in (frame, tmp_path / "book.xlsx"):
        found = read_measurements(data, Named())[0]
        assert (lifetimes(found), found.time_unit) == ([80, 125], "s")


@pytest.mark.parametrize("units", ["-,s,-,-", "-,-,-,-", "–,(s),[-],a.u."])
def test_a_dash_in_a_row_of_units(read, units):
    assert lifetimes(read(f"track,t,a,b\n{units}\n1,0,1,1\n1,2,1,1\n")) == [4]


@pytest.mark.parametrize(
    "table", ["size,ratio\n-,-\n10,3", "size,ratio,km\n-,–,1/s\n10,3,1", "size,ratio,km\n-,-,-\n10,3,1"]
)
def test_a_dash_in_a_batchs_row_of_units(tmp_path, table):
    (tmp_path / "batch.csv").write_text(table, encoding="utf-8")
    (result,) = vesmat.batch(tmp_path / "batch.csv")
    assert (result.model.size, result.model.ratio) == pytest.approx((10, 3))


FILM = "track,frame,t\n" + "".join(
    f"{n},{f},{2 * f}\n" for n, ends in enumerate([(1, 4), (2, 6), (4, 9)]) for f in range(*ends)
)


def test_a_status_that_never_changes_leaves_the_last_frame_to_censor(read):
    assert censored(read(FILM.replace("\n", ",1\n").replace("t,1", "t,status"))) == [False, True]


def test_the_ends_of_the_film_are_guessed_or_given(read):
    guessed = read(FILM)
    assert (lifetimes(guessed), censored(guessed)) == ([8, 10], [False, True])
    assert all(flag in " ".join(guessed.notes) for flag in ("guessed", "--first-frame", "--last-frame"))
    given = read(FILM, first_frame="0", last_frame="20")
    assert (lifetimes(given), censored(given)) == ([6, 8, 10], [False] * 3)
    assert "guessed" not in " ".join(given.notes)
    assert censored(read(FILM, first_frame=0, last_frame=8)) == [False, False, True]
    assert censored(read("start,lifetime (frames)\n1,3\n4,5\n", last_frame=8, first_frame=0)) == [False, True]


def test_tracks_that_are_aligned_where_they_change_colour_are_whole(read):
    rows = "".join(f"{reach},{time}\n" for reach in (3, 9, 20) for time in range(-reach, reach))
    assert lifetimes(read(f"track,t\n{rows}")) == [6, 18, 40]


@pytest.mark.parametrize(
    ("content", "named", "message"),
    [
        ("track,t,a,b\n1,0,1,\n1,1,2,\n", {"a": "a", "b": "b"}, "b = 'b' is not one channel.*or is empty"),
        ("bin_start,bin_end,count\nabout 0,5,1\n5,10,2\n", {}, "row 2.*not a number"),
        ("t,a,b,x,a\n0,1,1,1,1\n1,1,1,1,1\n", {}, "several columns headed 'a'"),
        ("lifetime\n1:20\n80\n", {}, "row 3.*not written like the other times"),
        (FILM, {"last_frame": 5}, "last_frame = 5, but a track reaches 8"),
        (FILM, {"first_frame": 2}, "first_frame = 2, but a track starts at 1"),
        (FILM, {"first_frame": "x"}, "first_frame = 'x' is not allowed"),
        ("t,a,b\n0,1,1\n1,1,1\n", {"first_frame": 0}, "its own clock"),
        ("lifetime\n3\n", {"last_frame": 5}, "only lifetimes"),
    ],
)
def test_what_cannot_be_right_is_refused(read, content, named, message):
    with pytest.raises(InputError, match=message):
        read(content, **named)


def test_a_condition_named_sd_is_no_summary(read):
    table = "medium,lifetime\n" + "".join(f"{medium},{n + 0.37}\n" for n in range(10) for medium in ("YPD", "SD"))
    assert [(group.name, group.n) for group in read(table, by="medium").groups] == [("YPD", 10), ("SD", 10)]
    assert read(table + "Mean,4.87\nSD,2.9\n").groups[0].n == 20


@pytest.mark.parametrize("rest", ["25\n", "100\n", "25\n40\n", "\n26\n", "\n25\n33\n"])
def test_a_life_that_equals_the_mean_by_chance_is_kept(read, rest):
    assert read("lifetime\n10\n20\n30\n40\n" + rest).groups[0].n == 4 + len(rest.split())


@pytest.mark.parametrize(("word", "summary"), [("Total", sum), ("avg", np.mean), ("Median", np.median)])
def test_a_summary_below_each_group_is_no_life(read, word, summary):
    groups = {"wt": [12.25, 31.5, 47.0, 80.5], "mutant": [61.25, 95.0, 140.5]}
    table = "strain,cell,lifetime\n"
    for strain, lives in groups.items():
        table += "".join(f"{strain},{cell},{life}\n" for cell, life in enumerate(lives, 1))
        table += f"{strain},{word},{summary(lives):.2f}\n{strain},SD,{np.std(lives, ddof=1):.1f}\n"
    assert {group.name: group.film.lifetimes.tolist() for group in read(table).groups} == groups


def test_the_mean_columns_of_a_wide_sheet_are_no_track(read):
    sheet = "t,1_a,1_b,2_a,2_b,Mean A,Mean B\n0,9,1,8,1,8.5,1\n1,6,4,7,3,6.5,3.5\n2,2,8,5,5,3.5,6.5\n3,,,1,9,1,9\n"
    assert lifetimes(read(sheet)) == [3, 4]


def test_blocks_under_titles_are_not_pooled_unasked(read):
    block = "{},\ncell,lifetime\n1,{}\n2,47.1\n\n"
    with pytest.raises(InputError, match="row 6 has the title 'mutant'"):
        read(block.format("wt", 12.3) + block.format("mutant", 88.8))
    with pytest.raises(InputError, match="row 6 has the title 'arf1'"):
        read(block.format("arf1 rescued", 12.3) + block.format("arf1", 88.8))
    side_by_side = "wt,,mutant,\ncell,lifetime,cell,lifetime\n1,12.3,1,88.8\n2,47.1,2,60.2\n"
    with pytest.raises(InputError, match=re.escape("--lifetime 'wt | lifetime,mutant | lifetime'")):
        read(side_by_side)
    assert [group.name for group in read(side_by_side, lifetime="wt | lifetime,mutant | lifetime").groups] == [
        "wt",
        "mutant",
    ]


def test_a_mean_with_decimals_under_whole_numbers_is_no_life(read):
    assert lifetimes(read("lifetime\n10\n21\n30\n40\n25.25\n0.51\n")) == [10, 21, 30, 40]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("strain,lifetime\nwt,30\n,40\n,50\nmutant,60\n,70\n,85\n", "strain"),
        ("track,t,a,b\n1,0,9,1\n,4,6,4\n,8,2,8\n2,12,9,1\n,16,6,4\n,20,2,8\n", "track"),
        ("movie,track,t,a,b\nm1,1,0,9,1\n,1,4,6,4\n,1,8,2,8\nm2,1,0,9,1\n,1,4,6,4\n,1,8,2,8\n", "movie"),
    ],
)
def test_labels_that_were_not_filled_down_are_refused(read, content, column):
    with pytest.raises(InputError, match=f"column '{column}' is mostly empty.*fill each label down"):
        read(content)


def test_spots_without_a_track_may_be_the_most(read):
    spots = "".join(f"7,{t},{9 - t},{t}\n,{t},5,5\n,{t},4,4\n" for t in range(6))
    assert read("track,t,a,b\n" + spots).groups[0].n == 1


def test_a_track_with_a_complex_point_is_left_out(read):
    (group,) = read("NUMBER_SPLITS,NUMBER_MERGES,NUMBER_COMPLEX,TRACK_DURATION\n0,0,0,4.3\n0,0,1,9.1\n").groups
    assert group.left_out == {"split or merged": 1}
