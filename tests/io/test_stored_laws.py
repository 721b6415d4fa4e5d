"""Formulas and their constants in tables, configs and stored results."""

import csv
import shutil

import numpy as np
import pandas as pd
import pytest

import vesmat
from helpers import DATA, assert_resumed, comparable, stored_answer, strict_json
from samples import COMMITTED, INTERRUPTED_SCAN, MODEL, ROWS
from vesmat import InputError, Model
from vesmat.io.exports import Export, Stamp, read_stamp

FORMATS = [".csv", ".json", ".nc"]
STORED = DATA / "format3"
SINCE_FORMAT_3 = [STORED, DATA / "format4", DATA / "format5"]


def batch_of(text, tmp_path, *arguments, **options):
    (tmp_path / "rows.csv").write_text(text, encoding="utf-8")
    return vesmat.batch(tmp_path / "rows.csv", *arguments, **options)


def test_the_reference_table_runs_as_a_batch():
    table = vesmat.batch(DATA / "laws.csv", method="exact")
    assert table["eta"] == pytest.approx(np.array(table.labels["eta_input"], float), rel=1e-6)


@pytest.mark.parametrize("stored", SINCE_FORMAT_3, ids=["3", "4", "5"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_files_with_written_laws_open(stored, suffix):
    names = ("run", "scan", "batch", "boundary", "trace")
    run, scan, batch, boundary, trace = (stored_answer(stored / f"{name}{suffix}") for name in names)
    assert (run.model, run.eta) == (MODEL, strict_json((stored / "run.json").read_text())["eta"])
    assert scan.axes == {"n": (1, 4), "fusion": ("-phi+1", "max(0, 1 - 2*phi)")}
    assert scan["status"].tolist() == [["ok", "failed"]] * 2
    assert batch.labels == {"name": ["=a", "b"], "maturation_input": ["early", "late"]}
    assert [result.model for result in batch] == [result.model for result in vesmat.batch(ROWS, MODEL)]
    assert [crossing.model.n for crossing in boundary.crossings] == [1, 4]
    assert trace.model == (None if suffix == ".csv" else MODEL)


@pytest.fixture(scope="module")
def uninterrupted():
    return vesmat.scan(**INTERRUPTED_SCAN)


@pytest.mark.parametrize("stored", SINCE_FORMAT_3, ids=["3", "4", "5"])
def test_the_other_files_with_written_laws_open(stored, uninterrupted, tmp_path):
    assert vesmat.load_model(stored / "model.toml") == MODEL
    assert vesmat.load(stored / "export.csv").model == MODEL
    whole, row = (vesmat.load_model(stored / name) for name in ("fit.json", "fit.csv"))
    assert (whole, whole.maturation, whole.constants) == (row, MODEL.maturation, MODEL.constants)
    shutil.copy(stored / "interrupted.csv.partial", tmp_path)
    resumed = vesmat.scan(out=tmp_path / "interrupted.csv", **INTERRUPTED_SCAN)
    assert_resumed(resumed, stored / "interrupted.csv.partial", uninterrupted)


@pytest.mark.parametrize("suffix", FORMATS)
def test_format_4_keeps_commitment_and_the_unit(suffix):
    early, last = stored_answer(DATA / "format4" / f"committed{suffix}")
    assert (early.model, last.model.phi_commit, last.model.time_unit) == (COMMITTED, 1, "min")
    assert early.eta == pytest.approx(vesmat.run(COMMITTED).eta)


@pytest.mark.parametrize("change", [{"x": 3}, {"fusion": "1 - phi/2"}, {"maturation": "1 + x*phi^n"}], ids=str)
def test_another_law_does_not_resume_the_old_journal(change, tmp_path):
    shutil.copy(STORED / "interrupted.csv.partial", tmp_path)
    with pytest.raises(InputError, match=f"they differ in {next(iter(change))}"):
        vesmat.scan(out=tmp_path / "interrupted.csv", **INTERRUPTED_SCAN | {"model": MODEL.replace(**change)})


def test_a_constant_is_an_axis_and_a_column():
    table = vesmat.scan(MODEL, {"n": "1:4:4", "N": [3, 4, 5, 6]})
    assert (table["n"][:, 0].tolist(), table["size"][0].tolist()) == ([1, 2, 3, 4], [3, 4, 5, 6])
    assert table.to_xarray()["eta"].sel(n=2, size=6) == pytest.approx(vesmat.run(MODEL.replace(n=2, size=6)).eta)
    chart = table.page().charts[0]
    assert "n" in (chart.x.label, chart.y.label)
    with pytest.raises(InputError, match="unknown parameter 'm'"):
        vesmat.scan(MODEL, {"m": [1, 2]})


def test_no_cell_is_a_spreadsheet_formula(tmp_path):
    vesmat.save(vesmat.run(Model(j=2, fusion="-phi+1", maturation="+x", budding="1", x=2)), tmp_path / "run.csv")
    (row,) = csv.DictReader((tmp_path / "run.csv").read_text().splitlines())
    assert (row["fusion"], row["maturation"]) == ("'-phi+1", "'+x")
    for model in (vesmat.load(tmp_path / "run.csv").model, vesmat.batch(tmp_path / "run.csv")[0].model):
        assert (model.fusion, model.maturation, model.budding, model.x) == ("-phi+1", "+x", "1", 2)


@pytest.mark.parametrize("name", ["again.xlsx", "again.csv"])
def test_a_law_that_a_spreadsheet_took_for_a_number(name, tmp_path):
    table = vesmat.batch([Model(j=2, maturation="0.5"), Model(j=2, maturation="1")])
    frame = table.to_pandas().astype({"maturation": float})
    if name.endswith(".xlsx"):
        frame.to_excel(tmp_path / name, index=False)
    else:
        frame.to_csv(tmp_path / name, sep=";", decimal=",", index=False, float_format="%.17g")
    assert vesmat.load(tmp_path / name)["maturation"].tolist() == ["0.5", "1"]
    assert vesmat.batch(tmp_path / name)["maturation"].tolist() == ["0.5", "1"]


def test_an_export_keeps_a_constant_apart_from_the_plots_column(tmp_path):
    page = vesmat.run(MODEL).page()
    for name in ("plot.csv", "plot.json"):
        vesmat.save(Export(page, Stamp("ensemble", MODEL, 1, "vesmat run", {})), tmp_path / name)
        assert read_stamp((tmp_path / name).read_bytes(), name).model == MODEL
    assert pd.read_csv(tmp_path / "plot.csv")["x"].nunique() > 1


def test_rows_may_have_different_constants(tmp_path, caplog):
    table = batch_of("j,fusion,H,n\n2,1-phi/h,2,\n2,1-phi^n,,3\n2,homotypic,,7\n", tmp_path)
    assert [dict(result.model.constants) for result in table] == [{"h": 2}, {"n": 3}, {}]
    np.testing.assert_array_equal(table["n"], [np.nan, 3, np.nan])
    assert caplog.messages == ["n is ignored in row 4, where no law has that constant."]
    with pytest.raises(InputError, match=r"row 2: fusion = '1-phi/h' has a constant h with no value"):
        batch_of("j,fusion,h\n2,1-phi/h,\n", tmp_path)


def test_laws_and_constants_may_come_from_outside_the_table(tmp_path):
    assert batch_of("n\n1\n2\n", tmp_path, defaults={"fusion": "1-phi^n"})["n"].tolist() == [1, 2]
    assert batch_of("maturation\n1+c*phi\n", tmp_path, defaults={"c": 3})[0].model.c == 3
    with pytest.raises(InputError, match="'c' is given a value, but no rate law has"):
        batch_of("j\n1\n", tmp_path, defaults={"c": 3})


def test_labels_headed_maturation_are_refused_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match=r"(?s)row 2.*'early'.*If it holds labels, rename it"):
        batch_of("maturation,j\nearly,1\nlate,2\n", tmp_path)
    with pytest.raises(InputError, match=r"two columns for maturation.*rename the one that holds labels"):
        batch_of("maturation,j,maturation_law\nearly,1,2\n", tmp_path)


def test_a_misspelt_constant_and_a_law_that_a_spreadsheet_ran_are_pointed_out(tmp_path, caplog):
    batch_of("j,hlaf\n1,3\n", tmp_path, Model(fusion="1-phi/half", half=2))
    assert "Did you mean 'half'?" in caplog.text
    with pytest.raises(InputError, match="apostrophe in front"):
        batch_of("j,fusion\n1,#NAME?\n", tmp_path)


def test_a_model_among_mappings_keeps_its_law(caplog):
    rows = [Model(j=1, maturation="2"), Model(j=1), {"j": 1, "km": 1, "k": 1, "maturation": "3"}]
    assert vesmat.batch(rows)["maturation"].tolist() == ["2", "constant", "3"]
    assert vesmat.batch(rows[1:2], rows[0])["maturation"].tolist() == ["constant"]
    assert "label" not in caplog.text


def test_a_column_named_maturation_is_the_law(tmp_path):
    for text in ("j,maturation_law\n1,2\n", "j,maturation\n1,2\n", "Maturation law\n2\n"):
        assert batch_of(text, tmp_path)[0].model.maturation == "2"
    for faulty, message in {"1+5*phi)": "closes nothing", "1+c*phi": "no value"}.items():
        with pytest.raises(InputError, match=message):
            batch_of(f"j,maturation\n1,{faulty}\n", tmp_path)


@pytest.mark.parametrize("suffix", FORMATS)
def test_old_results_with_a_label_named_maturation_open(suffix, tmp_path):
    old = stored_answer(DATA / "format2" / f"labelled{suffix}")
    assert (old.labels, old[1].model) == ({"maturation_input": ["2", "5"], "n": ["3", "4"]}, Model(j=2))
    vesmat.save(old, tmp_path / f"new{suffix}")
    assert comparable(vesmat.load(tmp_path / f"new{suffix}")) == comparable(old)
    assert vesmat.batch(DATA / "format2" / "labelled.csv")["eta"].tolist() == old["eta"].tolist()


def test_an_old_batch_resumes_with_its_label_maturation_renamed(tmp_path, caplog):
    shutil.copy(DATA / "format2" / "labelled.csv.partial", tmp_path)
    rows = [{"stage": row % 3, "n": row, "j": 1 + row / 100} for row in range(600)]
    with caplog.at_level("INFO", "vesmat"):
        vesmat.batch(rows, seed=1, out=tmp_path / "labelled.csv")
    assert "Resuming: 3 of 600" in caplog.text


@pytest.mark.parametrize("constants", ["n = 4\n", "[constants]\nn = 4\n", "N = 26\nn = 4.0\n"])
def test_a_constant_is_a_key_of_a_config(constants, tmp_path):
    (tmp_path / "model.toml").write_text(f'fusion = "-hill(phi, 0.7, n) + 1"\nbudding = 1\n{constants}')
    model = vesmat.load_model(tmp_path / "model.toml")
    assert (model.fusion, model.budding, dict(model.constants)) == ("-hill(phi, 0.7, n) + 1", "1", {"n": 4})
