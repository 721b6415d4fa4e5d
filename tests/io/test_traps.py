"""Input that would give a wrong number without a word."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray
import xlsxwriter

import vesmat
from helpers import comparable
from vesmat import InputError, Model
from vesmat.solvers.result import share_in_words


def book(tmp_path, fill, computed=False):
    """As XlsxWriter saves it; or, if `computed`, as a spreadsheet does, without the mark that asks to recalculate."""
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as workbook:
        fill(workbook.add_worksheet())
    with zipfile.ZipFile(data) as source, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as target:
        for name in source.namelist():
            part = source.read(name).replace(b' fullCalcOnLoad="1"', b"") if computed else source.read(name)
            target.writestr(name, re.sub(rb"<v>EMPTY</v>", b"<v></v>", part))
    return tmp_path / "book.xlsx"


def test_a_formula_that_nothing_has_computed_is_refused(tmp_path):
    pd.DataFrame({"k": [1], "j": ["=2*3"]}).to_excel(tmp_path / "book.xlsx", index=False, engine="xlsxwriter")
    with pytest.raises(InputError, match=r"'=2\*3'.*cell B2.*recalculate"):
        vesmat.batch(tmp_path / "book.xlsx")


@pytest.mark.parametrize(("value", "computed", "j"), [(0, True, 0), (2, False, 2), ("EMPTY", True, 6)])
def test_a_computed_formula_passes(tmp_path, value, computed, j):
    def fill(sheet):
        sheet.write_row(0, 0, ["j", "k"])
        sheet.write_formula("A2", "=B2-1", None, value)
        sheet.write("B2", 1)

    assert vesmat.batch(book(tmp_path, fill, computed), Model(j=6))[0].model == Model(j=j, k=1)


def test_a_merged_cell_holds_for_all_that_it_covers(tmp_path):
    def fill(sheet):
        sheet.merge_range("A1:D1", "June's rates")
        sheet.write_row(1, 0, ["strain", "j", "k", "km"])
        sheet.merge_range("A3:A4", "wt")
        sheet.merge_range("B3:B5", 2)
        sheet.write_row(2, 2, [0.1, 1])
        sheet.write_row(3, 2, [0.2, 1])
        sheet.merge_range("C5:D5", 0.5)

    table = vesmat.batch(book(tmp_path, fill))
    assert [r.model for r in table] == [Model(j=2, k=0.1), Model(j=2, k=0.2), Model(j=2, k=0.5, km=0.5)]
    assert table.labels == {"strain": ["wt", "wt", ""]}


def test_a_column_made_wide_by_merging_is_one_column(tmp_path):
    def fill(sheet):
        sheet.merge_range("A1:B1", "j")
        sheet.merge_range("A2:B2", 3)

    assert [result.model for result in vesmat.batch(book(tmp_path, fill))] == [Model(j=3)]


@pytest.mark.parametrize(("index", "drop"), [("j", True), ("j", False), (["cell", "j"], True), (["k", "j"], True)])
def test_named_levels_of_an_index_are_columns(index, drop):
    frame = pd.DataFrame({"j": [2, 3], "k": [0.1, 0.2], "cell": ["a", "b"]})
    table = vesmat.batch(frame.set_index(index, drop=drop))
    assert (table["eta"].round(3).tolist(), table.labels) == ([0.256, 0.597], {"cell": ["a", "b"]})


def test_a_frame_with_a_column_twice_is_refused():
    with pytest.raises(InputError, match="two columns for j"):
        vesmat.batch(pd.DataFrame([[1, 2]], columns=["j", "j"]))


def test_gaps_take_the_flag_and_are_refused_without_one(tmp_path):
    (tmp_path / "t.csv").write_text("name,j,k\nNA,1,0.5\nb,,0.5\nc,NA,0.5\nd,n/a,0.5\n")
    table = vesmat.batch(tmp_path / "t.csv", Model(j=6))
    assert (table["j"].tolist(), table.labels["name"][0]) == ([1, 6, 6, 6], "NA")
    with pytest.raises(InputError, match=r"row 3: j is blank.*\n  row 4.*\n  row 5"):
        vesmat.batch(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("rows", "model"),
    [
        ([{"j": 1, "k": 1}, {"k": 2}], Model(j=3)),
        ([{"j": 1, "k": 1}, {"size": 5, "ratio": 2}], None),
        ([{"budding": "saturating", "phi_half": 1}, {"budding": "linear"}], None),
    ],
)
def test_a_gap_that_is_meant_passes_quietly(rows, model, caplog):
    vesmat.batch(rows, model)
    assert caplog.messages == []


def test_a_result_that_went_through_r_opens(tmp_path):
    table = vesmat.scan(axes={"j": [1, 2]})
    table.to_pandas().replace("", None).to_csv(tmp_path / "r.csv", na_rep="NA")
    assert comparable(vesmat.load(tmp_path / "r.csv")) == comparable(table)
    assert vesmat.batch(tmp_path / "r.csv")["eta"].tolist() == table["eta"].tolist()


@pytest.mark.parametrize(("seed", "warnings"), [("1.23457E+14", 1), ("123456789012345", 0), ("1e6", 0)])
def test_a_rounded_seed_is_pointed_out(seed, warnings, caplog):
    vesmat.batch([{"j": 1, "seed": seed}, {"j": 2, "seed": seed}])
    vesmat.run(seed=seed)
    assert sum("rounded by a spreadsheet" in message for message in caplog.messages) == 2 * warnings


def test_replicates_get_their_own_runs_which_the_results_repeat(tmp_path, caplog):
    table = vesmat.batch([{"j": 1}] * 3, runs=20, seed=1, out=tmp_path / "out.csv")
    assert (len(set(table["tau"])), caplog.messages) == (3, [])
    assert table[0].tau == vesmat.run(Model(j=1), runs=20, seed=1).tau
    for seed in (None, 1):
        assert vesmat.batch(tmp_path / "out.csv", seed=seed)["tau"].tolist() == table["tau"].tolist()


def test_replicates_that_are_not_are_pointed_out(caplog):
    vesmat.batch([{"j": 1, "seed": 1}, {"j": 1, "seed": 2}, {"j": 2, "seed": 1}], runs=20)
    assert caplog.messages == []
    vesmat.batch([{"j": 1, "seed": 1}, {"j": 2, "seed": 1}, {"j": 1, "seed": 1}], runs=20)
    assert re.search("rows 1 and 3 .*identical.*column `seed`", caplog.text)


@pytest.mark.parametrize(
    ("model", "axes", "idle"),
    [
        (Model(), {"phi_half": [0.1, 1]}, True),
        (Model(), {"vesicle_sites": [1, 9]}, True),
        (Model(j=1, k=0), {"budding": "constant,linear"}, True),
        (Model(j=0), {"beta": [0, 0.5]}, True),
        (Model(j=1), {"phi_half": [0.1, 1], "budding": "constant,saturating"}, False),
    ],
)
def test_an_axis_that_does_nothing_is_pointed_out(model, axes, idle, caplog):
    table = vesmat.scan(model, axes)
    assert ("changes no answer" in caplog.text) == idle == (len(set(table["eta"].round(9).ravel())) == 1)


def test_what_comes_out_of_to_xarray_goes_back_in():
    table = vesmat.scan(axes={"size": [4, 9], "ratio": [2, 5], "fusion": "constant,homotypic"})
    data = table.to_xarray()
    point = data.isel(size=1, ratio=0, fusion=1)
    assert Model(**{name: point[name] for name in Model().to_dict()}) == table[5].model
    assert vesmat.scan(axes=data.coords)["eta"].tolist() == table["eta"].tolist()
    assert vesmat.scan(axes={"size": point["size"], "ratio": np.array(2)})[0].model == table[4].model
    # A batch solves each model as `run` does, which is more exactly than a scan does.
    alone = [vesmat.run(each.model, distributions=False).eta for each in table]
    assert vesmat.batch(data)["eta"].tolist() == alone
    assert vesmat.batch(point)[0].eta == vesmat.batch([dict(point.coords)])[0].eta == alone[5]


def test_arrays_as_measurements():
    expected = vesmat.infer(tau=100, j=(0.01, 0.1), k=(0.001, 0.01)).eta
    found = vesmat.infer(tau=np.array(100), j=np.array([0.01, 0.1]), k=xarray.DataArray([0.001, 0.01]))
    assert found.eta == expected


@pytest.mark.parametrize("value", [np.ma.masked, np.array(True), np.array([1.0]), np.array(5, "timedelta64[ns]")])
def test_an_array_that_is_no_number_is_refused(value):
    with pytest.raises(InputError, match="j = "):
        Model(j=value)


@pytest.mark.parametrize("solve_for", ["ratio", "km"])
def test_a_saved_row_without_a_model_is_refused(tmp_path, solve_for):
    vesmat.save(vesmat.boundary(axes={"size": [0.1]}, solve_for=solve_for), tmp_path / "failed.csv")
    with pytest.raises(InputError, match=f"row 2: {solve_for} is blank"):
        vesmat.batch(tmp_path / "failed.csv")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vesmat.scan(axes="size=1,2"), "give values by name"),
        (lambda: vesmat.scan(axes=5), "give values by name"),
        (lambda: vesmat.boundary(axes={1: [2]}), "unknown parameter '1'"),
        (lambda: vesmat.boundary(solve_for=None), "unknown parameter"),
        (lambda: vesmat.save("run.csv", vesmat.run()), "of the type str.*and then the path"),
        (lambda: vesmat.save(vesmat.run(), None), "not a file name"),
        (lambda: vesmat.scan(out=3), "not a file name"),
        (lambda: vesmat.load(None), "not a file name"),
        (lambda: vesmat.load_model(Model()), "not a file name"),
    ],
)
def test_an_argument_of_the_wrong_type_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_bound_in_words_is_not_rounded_up():
    bound = vesmat.Result(model=Model(), method="ssa", status="censored", eta=0.766, eta_se=np.nan)
    assert "at least 76 %" in share_in_words(bound)
