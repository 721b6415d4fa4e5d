"""What any release stored opens with the values that it has, and its interrupted work resumes."""

import json
import math
import shutil

import pandas as pd
import pytest

import vesmat
from helpers import DATA, comparable, stored_answer
from vesmat import InputError, Model

# These are no answers, or do not list their points.
NOT_OPENED = ("export.csv", "constant-batch-stopped.csv.partial", "labelled.csv.partial")
ANSWERS = [
    path
    for path in sorted(DATA.glob("format*/*.*"))
    if path.suffix in (".csv", ".json", ".nc", ".partial") and path.name not in NOT_OPENED
]
RENAMED = Model(j=2, fusion="1 - hill(phi, own_phi_commit, z)", own_phi_commit=0.7, z=4)
SINCE_FORMULAS = pytest.mark.parametrize("folder", [DATA / "format3", DATA / "format4"], ids=["3", "4"])


def short(path):
    return f"{path.parent.name}/{path.name}"


def assert_is_within(old, new, place=""):
    """Every number and word of the old document is in the new one. The version at the top is its writer's."""
    if isinstance(old, dict):
        for key in old.keys() - {"format_version"} - ({"version"} if not place else set()):
            assert_is_within(old[key], new[key], f"{place}.{key}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_is_within(*pair, f"{place}[{index}]")
    else:
        assert old == new, place


@pytest.mark.parametrize("path", ANSWERS, ids=short)
def test_every_sample_opens_and_says_the_same_in_the_new_format(path, tmp_path):
    answer = stored_answer(path)
    vesmat.save(answer, tmp_path / "new.json")
    assert str(vesmat.load(tmp_path / "new.json")) == str(answer)


@pytest.mark.parametrize(
    "path",
    [
        path
        for path in ANSWERS
        if path.suffix == ".json"
        and path.stem.startswith(("run", "scan", "cargo", "boundary", "infer", "plan", "film", "fit"))
    ],
    ids=short,
)
def test_no_stored_value_is_lost(path, tmp_path):
    vesmat.save(stored_answer(path), tmp_path / "new.json")
    assert_is_within(json.loads(path.read_text()), json.loads((tmp_path / "new.json").read_text()))


@pytest.mark.parametrize("path", [path for path in ANSWERS if path.name in ("scan.csv", "scan.nc")], ids=short)
def test_an_old_scan_is_the_same_from_each_format(path):
    table, whole = stored_answer(path), stored_answer(path.with_suffix(".json"))
    assert (comparable(table), table.axes) == (comparable(whole), whole.axes)


@SINCE_FORMULAS
@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_a_constant_named_phi_commit_is_renamed_in_results(folder, suffix):
    assert vesmat.load(folder / f"constant-run{suffix}").model == RENAMED
    found = vesmat.load(folder / f"constant-sensitivity{suffix}")
    assert (found.model, found.commitment, found.parameters["own_phi_commit"].value) == (RENAMED, None, 0.7)
    (crossing,) = vesmat.load(folder / f"constant-boundary{suffix}").crossings
    assert (crossing.parameter, crossing.model.phi_commit) == ("own_phi_commit", 1)
    assert vesmat.run(crossing.model).eta == pytest.approx(0.5, abs=1e-5)


@SINCE_FORMULAS
def test_it_is_renamed_on_axes_and_in_configs_and_batches(folder):
    table = vesmat.load(folder / "constant-scan.json")
    assert (table.axes, table[1].model) == ({"own_phi_commit": (0.6, 0.7)}, RENAMED)
    assert table[1].eta == pytest.approx(vesmat.run(RENAMED).eta)
    assert vesmat.load_model(folder / "constant.toml") == vesmat.batch(folder / "constant-run.csv")[0].model == RENAMED


def test_a_scan_that_lost_that_constant_gets_it_from_its_steady_states(caplog):
    table = vesmat.load(DATA / "format4/constant-lost.csv")
    assert table.axes == {"own_phi_commit": (0.6, 0.7), "k": (0.3, 0.6)}
    assert table[2].eta == pytest.approx(vesmat.run(RENAMED).eta, rel=1e-5)
    assert "worked out" in caplog.text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0,1.0,0.3,3.52553146174,3.33333333333", "2.0,1.0,0.0,,"),
        ("1-hill(phi,phi_commit,4)", "1-hill(phi,0.6,4)+0*phi_commit"),
    ],
    ids=["no steady state", "no effect there"],
)
def test_it_is_not_guessed_where_a_row_does_not_tell_it(old, new, tmp_path):
    text = (DATA / "format4/constant-lost.csv").read_text().replace(old, new)
    (tmp_path / "lost.csv").write_text(text)
    with pytest.raises(InputError, match=r"0\.4\.0 left the column of the constant phi_commit empty.*--set"):
        vesmat.load(tmp_path / "lost.csv")


def test_the_lost_constant_can_be_filled_in(tmp_path):
    header, *rows = (DATA / "format4/constant-lost.csv").read_text().splitlines()
    (tmp_path / "filled.csv").write_text("\n".join([header, *rows[2:]]).replace(",,constant", ",0.7,constant"))
    assert vesmat.load(tmp_path / "filled.csv")["own_phi_commit"].tolist() == [0.7, 0.7]


def test_a_new_law_cannot_have_that_constant():
    with pytest.raises(InputError, match=r"cannot have a constant phi_commit.*rename it"):
        Model(fusion="1 - hill(phi, phi_commit, 4)", phi_commit=0.7)


def resumed(journal, work, *arguments, tmp_path):
    """The table, and whether it has the very point that the journal had."""
    shutil.copy(journal, tmp_path)
    index, stored, *_ = json.loads(journal.read_text().splitlines()[1][9:])
    table = work(*arguments, runs=50, out=tmp_path / journal.stem)
    return (
        table.settings.seed == 7 and table[index].eta == stored["eta"] and all(result.is_answered for result in table)
    )


@SINCE_FORMULAS
def test_work_with_that_constant_resumes_under_its_new_name(folder, tmp_path):
    axes = {"own_phi_commit": "0.5:1:40"}
    assert resumed(folder / "constant-scan-stopped.csv.partial", vesmat.scan, RENAMED, axes, tmp_path=tmp_path)
    rows = [{"j": 1 + row / 100} for row in range(40)]
    assert resumed(folder / "constant-batch-stopped.csv.partial", vesmat.batch, rows, RENAMED, tmp_path=tmp_path)


@SINCE_FORMULAS
def test_a_batch_resumes_once_its_label_maturation_is_renamed(folder, tmp_path):
    rows = [{"stage": ["early", "late"][row % 2], "held": "x", "j": 1 + row / 100} for row in range(40)]
    with pytest.raises(InputError, match="differ in table"):
        resumed(folder / "labelled.csv.partial", vesmat.batch, rows[::-1], tmp_path=tmp_path)
    assert resumed(folder / "labelled.csv.partial", vesmat.batch, rows, tmp_path=tmp_path)


def test_an_interrupted_batch_shows_its_labels_under_new_names():
    table = vesmat.load(DATA / "format4/labelled.csv.partial")
    assert (list(table.labels), table.labels["maturation_input"][1]) == (["maturation_input", "held_input"], "late")


def test_an_old_csv_of_effects_gets_its_constants_from_their_rows():
    found, whole = (stored_answer(DATA / f"format3/sensitivity{suffix}") for suffix in (".csv", ".json"))
    assert (found.model, list(found.parameters)) == (whole.model, list(whole.parameters))
    assert math.isnan(found.result.eta)


def test_an_old_trace_that_kept_going_is_known_by_its_paths(tmp_path):
    trace = vesmat.trace(Model(j=1), runs=40, points=6, keep_going=True, samples=True, seed=1)
    pd.DataFrame(trace.to_pandas()).drop(columns="keep_going").to_csv(tmp_path / "old.csv", index=False)
    assert vesmat.load(tmp_path / "old.csv").alive.tolist() == [40] * 6
