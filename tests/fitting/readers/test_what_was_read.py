"""The rules that hold for every format, and the commands that refusals advise."""

import json
import shlex

import numpy as np
import pytest
from openpyxl import Workbook

import vesmat
from vesmat import InputError
from vesmat.fitting.readers.reading import Named, read_measurements

LENGTHS = (6, 7, 8, 9, 10, 11)


def rows(template, lengths=LENGTHS, shift=0, **labels):
    """A falls and B rises. All tracks start together."""
    return "".join(
        template.format(track=track, t=age + shift, a=10 * (length - age), b=10 * age + 5, **labels) + "\n"
        for track, length in enumerate(lengths)
        for age in range(length)
    )


def write(folder, files):
    for name, content in ({"f.csv": files} if isinstance(files, str) else files).items():
        (folder / name).write_text(content, encoding="utf-8")
    return folder


@pytest.fixture
def read(tmp_path):
    return lambda files, **named: read_measurements(write(tmp_path, files), Named.parse(**named))[0]


def wide(*headings):
    header = ",".join(heading.format(track) for track in range(1, 7) for heading in headings)
    body = (",".join(f"{n - age},{age + 1}" if age < n else "," for n in LENGTHS) for age in range(11))
    return f"Time,{header}\n" + "".join(f"{age},{cells}\n" for age, cells in enumerate(body))


def two_movies(shift):
    return "".join(
        rows("{well},{track},{t},{a},{b}", lengths, start, well=well)
        for well, lengths, start in (("x", (6, 7, 8), 0), ("y", (9, 10, 11), shift))
    )


QUESTIONS = {
    "colours": ("track,t,RFP,GFP\n" + rows("{track},{t},{b},{a}"), "--a GFP --b RFP"),
    "markers": ("track,t,Sec 7,Vrg 4\n" + rows("{track},{t},{b},{a}"), "--a 'Vrg 4' --b 'Sec 7'"),
    "markers in a wide sheet": (wide("Cisterna {} GFP-Vrg4", "Cisterna {} Sec7-DsRed"), "--a GFP-Vrg4 --b Sec7-DsRed"),
    "markers before numbers": (wide("Vrg4_{}", "Sec7_{}"), "--a Vrg4 --b Sec7"),
    "markers in names": (
        {
            f"m_{name}.csv": "track,t,value\n" + rows("{track},{t}," + at)
            for name, at in (("Vrg4", "{a}"), ("Sec7", "{b}"))
        },
        "--a Vrg4 --b Sec7",
    ),
    "holes": ("well,track,t,a,b\n" + two_movies(40), "--track well,track"),
    "two rows for one time": ("well,track,t,a,b\n" + two_movies(0), "--track well,track"),
    "two questions": ("well,track,t,GFP,RFP\n" + two_movies(40), "--a GFP --b RFP --track well,track"),
    "an unknown column of tracks": ("ID,t,a,b\n" + rows("{track},{t},{a},{b}"), "--track ID"),
    "an unknown column of times": ("track,Zeit,a,b\n" + rows("{track},{t},{a},{b}"), "--time Zeit"),
    "neither known": ("Zelle,Zeit (s),a,b\n" + rows("{track},{t},{a},{b}"), "--time 'Zeit (s)' --track Zelle"),
    "an unknown column of lifetimes": ("Sla1 patch\n" + "".join(f"{n}\n" for n in LENGTHS), "--lifetime 'Sla1 patch'"),
}


@pytest.mark.parametrize(("files", "flags"), QUESTIONS.values(), ids=QUESTIONS)
def test_the_advised_command_works(tmp_path, command_here, files, flags):
    folder = tmp_path / "my data"
    folder.mkdir()
    with pytest.raises(InputError) as refusal:
        command_here("fit", write(folder, files), "--interval", "2s", "--check")
    advised = str(refusal.value).rpartition("Try: vesmat ")[2]
    assert advised.endswith(f"{flags} --check")
    (fit,) = json.loads(command_here(*shlex.split(advised), "--json").out)["fits"]
    assert (fit["read"]["used"], fit["read"]["measured_mean"]) == (6, 8.5 if "lifetime" in flags else 17)


def test_a_part_of_a_markers_name_will_do(read):
    found = read(QUESTIONS["markers in a wide sheet"][0], a="GFP", b="DsRed")
    assert (found.markers, found.groups[0].film.lengths.tolist()) == (("GFP-Vrg4", "Sec7-DsRed"), list(LENGTHS))


def test_brightnesses_without_times_are_not_advised_as_lifetimes(read):
    with pytest.raises(InputError, match=r"if each column is a track\.$"):
        read("Green,Red\n" + rows("{a},{b}"))


def test_python_is_advised_a_call():
    with pytest.raises(InputError, match=r"vesmat.fit\(data, lifetime='Sla1', check=True\)$"):
        vesmat.fit([{"Sla1": 3.5}, {"Sla1": 4.5}], check=True)


def test_long_holes_that_no_column_explains(read):
    header, template = "track,t,a,b\n", "{track},{t},{a},{b}"
    with pytest.raises(InputError, match=r"6 of 6 tracks have a hole of up to 34 frames.*`movie`"):
        read(header + rows(template) + rows(template, shift=40))
    assert read(header + rows(template) + "0,50,3,3\n").groups[0].left_out == {"had a long hole": 1}


def padded(background, rng, window=60):
    """Lives in which B goes on after A is gone, with dark frames around them."""
    lines = ["track,t,a,b"]
    for track, length in enumerate(LENGTHS):
        signal = np.zeros((window + track * (window < 60), 2))
        signal[8 + track : 8 + track + length, 0] = 500
        signal[10 + track : 12 + track + length, 1] = 300
        values = signal + background + rng.normal(0, background / 20, signal.shape)
        lines += [f"{track},{t},{a},{b}" for t, (a, b) in enumerate(values)]
    return "\n".join(lines)


@pytest.mark.parametrize("window", [60, 35])
@pytest.mark.parametrize("background", [0, 20, 200])
def test_a_life_is_where_either_channel_has_signal(read, background, window):
    (group,) = read(padded(background, np.random.default_rng(1), window)).groups
    assert (group.film.lengths.tolist(), group.left_out) == ([length + 4 for length in LENGTHS], {})


@pytest.mark.parametrize("habits", [{}, {"follows_b": 12}, {"noise": 0.4}, {"scaled": "range"}, {"noise": 0}])
def test_a_dim_start_is_no_dark_frame(habits):
    film = vesmat.film(vesmat.Model(size=60, ratio=10), seed=1, **habits)
    assert "dark" not in str(vesmat.fit(film, check=True))


@pytest.mark.parametrize("content", ["start,end\n" + "0,19\n" * 9, "track,t\n" + rows("{track},{t}", [20] * 9 + [5])])
def test_whole_movies_are_refused_in_any_layout(read, content):
    with pytest.raises(InputError, match=r"9 tracks, as in .*f\.csv', span their whole movie \(0 to 19\)"):
        read(content)


def test_movies_of_a_few_regions_count_together(read):
    with pytest.raises(InputError, match=r"6 tracks.*not lives"):
        read({f"{frames}.csv": "track,t\n" + rows("{track},{t}", [frames] * 3) for frames in (20, 30)})


def test_regions_without_dark_frames_are_no_lives(read):
    with pytest.raises(InputError, match=r"not lives.*give --first-frame -1 --last-frame 20\."):
        read("track,t,a,b\n" + rows("{track},{t},{a},{b}", [20] * 6))
    assert read({}, first_frame=-1, last_frame=20).groups[0].left_out == {}
    assert read("track,t,a,b,censored\n" + rows("{track},{t},{a},{b},0", [20] * 6)).groups[0].left_out == {}


SPOTS = rows("{track},{t},{a},{b}")
OTHERS = rows("{track},{t},{a},{b}", (12, 13))


@pytest.mark.parametrize(
    "files",
    [
        {"1.csv": "track,t,Mean ch1,Mean ch2\n" + SPOTS, "2.csv": "track,t,Sum ch1,Sum ch2\n" + OTHERS},
        {"day1_mean.csv": "track,t,a,b\n" + SPOTS, "day2_sum.csv": "track,t,a,b\n" + OTHERS},
        {"1.csv": "track,t,a (ADU),b (ADU)\n" + SPOTS, "2.csv": "track,t,a (photons),b (photons)\n" + OTHERS},
        "track,t,Mean ch1,Sum ch2\n" + SPOTS,
        "statistic,lifetime\nmean,3\nsd,4\n",
        "lifetime,unit\n3,s\n4,um\n",
        {"wt_mean.csv": "lifetime\n30\n", "wt_sd.csv": "lifetime\n4\n"},
        {"1.csv": "lifetime (s)\n30\n", "2.csv": "lifetime (Stunden)\n4\n"},
        {"1.csv": "lifetime,size (nm)\n30,200\n", "2.csv": "lifetime,size (um)\n40,0.3\n"},
    ],
)
def test_different_statistics_and_units_are_not_pooled(read, files):
    with pytest.raises(InputError, match=r"be pooled|one statistic"):
        read(files)


def test_statistics_in_a_column_are_told_apart(read):
    found = read("track,t,statistic,a,b\n" + rows("{track},{t},mean,1,1\n{track},{t},sum,{a},{b}"))
    assert found.groups[0].film.channels[0, :3].tolist() == [60, 50, 40]


@pytest.mark.parametrize(
    "files", ["lifetime,unit\n30,s\n1.5,min\n", {"x_s.csv": "lifetime\n30\n", "y_min.csv": "lifetime\n1.5\n"}]
)
def test_units_are_converted(read, files):
    found = read(files)
    assert (found.groups[0].film.lifetimes.tolist(), found.time_unit) == ([30, 90], "s")


def test_hidden_rows_and_sheets_are_counted(tmp_path):
    book = Workbook()
    for row in (["lifetime", "remark"], [3.5], [900], [4.5]):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.create_sheet("old").sheet_state = "hidden"
    book.save(tmp_path / "book.xlsx")
    report = str(vesmat.fit(tmp_path / "book.xlsx", check=True))
    assert all(
        part in report for part in ("mean lifetime 4\n", "1 row that the workbook hides", "'old'", "Ignored: remark")
    )


@pytest.mark.parametrize("heading", ["strain", "Genotype", "condition", "treatment"])
def test_a_column_of_conditions_makes_groups(read, heading):
    content = f"{heading},track,t,a,b\n" + rows("mutant,{track},{t},{a},{b}", (4, 5)) + rows("WT,{track},{t},{a},{b}")
    assert [(group.name, group.n) for group in read(content).groups] == [("WT", 6), ("mutant", 2)]
    assert [group.n for group in read(content, by="none").groups] == [8]


def test_groups_that_are_spelt_nearly_alike(read, caplog):
    found = read("strain,lifetime\nVPS35,3\nvps35,4\ncaf\u00e9,5\ncafe\u0301,6\n")
    assert ([group.n for group in found.groups], "spell them alike" in caplog.text) == ([1, 1, 2], True)


def test_a_damaged_number_of_a_channel_is_no_other_channel(read):
    content = "track,t,channel,value\n" + rows("{track},{t},1.0e0,{a}\n{track},{t},2,{b}")
    assert read(content + "0,9,,5\n").notes == ["Passed over 1 row with no channel."]
    with pytest.raises(InputError, match="'about 2' is not a number"):
        read(content + "0,9,about 2,5\n")


def test_a_treatment_that_begins_midway_cuts_no_track(read):
    lines = [f"{line},{'after' if int(line.split(',')[1]) > 3 else 'before'}" for line in SPOTS.splitlines()]
    (group,) = read("\n".join(["track,t,a,b,treatment", *lines])).groups
    assert group.film.lengths.tolist() == list(LENGTHS)


def test_zeros_under_an_unknown_heading_are_no_dark_frames(read):
    assert read("track,t,flag\n" + rows("{track},{t},0")).groups[0].film.lengths.tolist() == list(LENGTHS)
