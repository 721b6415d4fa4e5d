import dataclasses
import io
import json
import math
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray

import vesmat
from helpers import DATA, assert_resumed, comparable, stored_answer, strict_json
from vesmat import InputError, Model
from vesmat.io.exports import read_stamp

FORMATS = [".csv", ".json", ".nc"]
MAKERS = {
    "simulated run": lambda: vesmat.run(Model(steps="inf"), runs=200, seed=999_999_999_999_999),
    "censored run": lambda: vesmat.run(runs=1, max_events=1, seed=1),
    "split run": lambda: vesmat.run(Model(j=2), method="splitting", seed=1),
    "exact run": lambda: vesmat.run(Model(size=9, ratio=3, alpha=2, vesicle_sites=40)),
    "overflowing run": lambda: vesmat.run(Model(j=5000)),
    "run without a steady state": lambda: vesmat.run(Model(k=0)),
    "scan": lambda: vesmat.scan(axes={"ratio": "1:30:4:log", "fusion": "homotypic,constant", "steps": "1,inf"}, seed=1),
    "scan of rates": lambda: vesmat.scan(axes={"k": "0:1:5", "j": "0:2:3"}),
    "scan with failures": lambda: vesmat.scan(axes={"steps": "2,1"}, method="exact"),
    "batch": lambda: vesmat.batch([{"j": 1, "a/b ü": "=x", "row": "1"}, {"j": 3, "a/b ü": "$^$ <b>&", "row": ""}]),
    "batch of written laws": lambda: vesmat.batch(
        [Model(j=2, fusion="-phi+T", T=1), Model(j=2, maturation="+μ", budding="1", μ=2), Model(j=1)]
    ),
    "scan of a constant": lambda: vesmat.scan(Model(size=4, fusion="max(0, 1-phi/h)", h=1), {"h": [0.5, 1, 2]}),
    "boundary": lambda: vesmat.boundary(axes={"size": [0.1, 4, 9], "steps": [1, 2]}, seed=1),
}


@pytest.fixture(scope="module", params=MAKERS)
def thing(request):
    return MAKERS[request.param]()


@pytest.fixture(scope="module")
def folder(thing, tmp_path_factory):
    """Has the thing saved in every format."""
    folder = tmp_path_factory.mktemp("saved")
    for suffix in FORMATS:
        vesmat.save(thing, folder / f"saved{suffix}")
    return folder


@pytest.mark.parametrize("suffix", FORMATS)
def test_what_is_saved_comes_back_whole(thing, folder, suffix):
    loaded = vesmat.load(folder / f"saved{suffix}")
    assert type(loaded) is type(thing)
    assert comparable(loaded) == comparable(thing)
    assert getattr(loaded, "axes", None) == getattr(thing, "axes", None)
    if suffix != ".csv":
        for name, curve in (getattr(thing, "distributions", None) or {}).items():
            np.testing.assert_array_equal(loaded.distributions[name].probability, curve.probability)


def test_other_programs_read_them_with_no_options(thing, folder):
    frame = pd.read_csv(folder / "saved.csv")
    expected = [row["eta"] for row in comparable(thing)]
    assert strict_json((folder / "saved.json").read_text())["format_version"] == frame["format_version"][0] == 5
    with xarray.open_dataset(folder / "saved.nc") as dataset:
        np.testing.assert_allclose([frame["eta"], dataset["eta"].values.ravel()], np.array([expected] * 2, float))


def test_everything_can_be_drawn(thing, tmp_path):
    vesmat.save(thing, tmp_path / "plot.svg")
    assert len(ElementTree.parse(tmp_path / "plot.svg").findall(".//{*}path")) > 10


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".pdf", b"%PDF")])
def test_picture_formats(tmp_path, suffix, start):
    vesmat.save(MAKERS["scan of rates"](), tmp_path / f"map{suffix}")
    assert (tmp_path / f"map{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("given", [{}, {"runs": 4, "until": 9, "points": 5, "max_events": 60}], ids=["path", "grid"])
def test_traces_come_back(tmp_path, suffix, given):
    trace = vesmat.trace(seed=2, samples=True, **given)
    vesmat.save(trace, tmp_path / f"trace{suffix}")
    loaded = vesmat.load(tmp_path / f"trace{suffix}")
    pd.testing.assert_frame_equal(loaded.to_pandas(), trace.to_pandas())
    assert suffix == ".csv" or (loaded.model, loaded.settings) == (trace.model, trace.settings)


def test_a_result_saved_again_by_a_spreadsheet(tmp_path):
    table = MAKERS["scan"]()
    text = io.StringIO()
    table.to_pandas().to_csv(text, sep=";", decimal=",", index=False, lineterminator="\r\n")
    (tmp_path / "again.csv").write_bytes(text.getvalue().encode("utf-16"))
    assert comparable(vesmat.load(tmp_path / "again.csv")) == comparable(table)


def test_the_order_of_columns_does_not_matter(tmp_path):
    table = MAKERS["batch of written laws"]()
    table.to_pandas().iloc[:, ::-1].to_csv(tmp_path / "again.csv", index=False)
    assert comparable(vesmat.load(tmp_path / "again.csv")) == comparable(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format_version": 6, "kind": "run"}', "upgrade vesmat"),
        ('{"format_version": 1, "kind": "run"', "not a whole vesmat result"),
        ('{"a": 1}', "lacks 'format_version'"),
        ("j,k\n1,2\n", "vesmat run --batch"),
        ("run,t_mat,n_mat\n0,1,1\n", "holds single runs"),
        ("format_version,eta\n1,0.5\n", "lacks"),
        ("\x89HDF broken", "not a whole vesmat result"),
        ('0123abcd {"seed":1}\n', "unfinished scan"),
    ],
)
def test_what_is_not_a_result_is_refused(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content.encode("latin-1"))
    with pytest.raises(InputError, match=message):
        vesmat.load(tmp_path / "file")


def test_a_csv_that_was_cut_short_is_refused(tmp_path):
    vesmat.scan(axes={"j": [1, 2]}, out=tmp_path / "scan.csv")
    text = (tmp_path / "scan.csv").read_text()
    (tmp_path / "scan.csv").write_text(text[: text.rindex("ok,") + 7])
    with pytest.raises(InputError, match="not a whole vesmat result"):
        vesmat.load(tmp_path / "scan.csv")


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_damage_far_down_a_table_is_refused(suffix, tmp_path):
    vesmat.scan(axes={"j": [1, 2, 3.25]}, out=tmp_path / f"scan{suffix}")
    text = (tmp_path / f"scan{suffix}").read_text()
    start, _, end = text.rpartition("3.25")
    for damaged in (
        f"{start}3.5{end}",
        f"{start}-3{end}",
        f"{start}x{end}",
        text[:-40],
        "no".join(text.rsplit("ok", 1)),
    ):
        (tmp_path / f"scan{suffix}").write_text(damaged)
        with pytest.raises(InputError, match=f"scan{suffix}"):
            vesmat.load(tmp_path / f"scan{suffix}")


def test_a_table_that_another_program_has_laid_out_opens(tmp_path):
    table = vesmat.scan(axes={"j": [1, 2]}, out=tmp_path / "scan.json")
    document = strict_json((tmp_path / "scan.json").read_text())
    (tmp_path / "again.json").write_text(json.dumps(document, indent=2, sort_keys=True))
    assert comparable(vesmat.load(tmp_path / "again.json")) == comparable(table)


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_row_keeps_its_held_pair_and_a_table_of_one_stays_a_table(suffix, tmp_path):
    rows = [{"kind": "a", "model": "b", "j": 2, "k": 1}, {"kind": "c", "model": "d", "size": 4, "ratio": 1}]
    vesmat.batch(rows, out=tmp_path / f"mixed{suffix}")
    table = vesmat.load(tmp_path / f"mixed{suffix}")
    assert [result.model.replace(km=2).j for result in table] == [2, 4]
    assert table.labels == {"kind": ["a", "c"], "model": ["b", "d"]}
    vesmat.scan(axes={"j": [2]}, out=tmp_path / f"one{suffix}")
    assert isinstance(vesmat.load(tmp_path / f"one{suffix}"), vesmat.Table)


@pytest.mark.parametrize("suffix", FORMATS)
def test_runs_that_keep_going_are_still_there_when_opened(suffix, tmp_path):
    # Only at the last time can A be 0, so the paths alone do not show that they would go on.
    trace = vesmat.trace(Model(j=1), runs=20, until=5, points=2, keep_going=True, samples=True, seed=1)
    assert (trace.paths["a"][:, -1] == 0).any()
    vesmat.save(trace, tmp_path / f"trace{suffix}")
    opened = vesmat.load(tmp_path / f"trace{suffix}")
    assert (opened.alive.tolist(), opened.mean["a"].tolist()) == ([20, 20], trace.mean["a"].tolist())


def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "xarray", None)
    with pytest.raises(InputError, match=r"pip install '\.\[netcdf\]'"):
        vesmat.scan(out=tmp_path / "scan.nc")


STORED = DATA / "format1"


@pytest.mark.parametrize("suffix", FORMATS)
def test_files_of_format_1_open(suffix):
    run, scan, batch, boundary, trace = (
        stored_answer(STORED / f"{n}{suffix}") for n in ("run", "scan", "batch", "boundary", "trace")
    )
    assert (run.model, run.runs, run.seed) == (Model(j=2, steps=math.inf), 20, 1)
    assert run.eta == strict_json((STORED / "run.json").read_text())["eta"]
    assert scan.axes == {"size": (4, 26), "fusion": ("constant", "homotypic")}
    assert scan[2].eta == pytest.approx(0.958548742)
    assert (batch.labels, boundary.crossings[0].ratio) == ({"name": ["=a", "b"]}, pytest.approx(1.619, rel=1e-3))
    assert (trace.runs, trace.t.tolist()) == (2, [0, 1, 2])


def test_a_config_and_an_interrupted_scan_of_format_1_open(tmp_path):
    assert vesmat.load_model(STORED / "model.toml") == vesmat.preset("fig3b-left")
    shutil.copy(STORED / "interrupted.csv.partial", tmp_path)
    given, seen = {"axes": {"j": "1:3:9"}, "runs": 50}, []
    table = vesmat.scan(out=tmp_path / "interrupted.csv", progress=lambda done, _: seen.append(done), **given)
    assert min(seen) > 3
    assert_resumed(table, STORED / "interrupted.csv.partial", vesmat.scan(seed=7, **given))


def test_a_doubtful_simulation_of_the_first_release_is_pointed_out(tmp_path, caplog):
    vesmat.load(STORED / "run.json")
    assert caplog.messages == []
    old = dataclasses.replace(vesmat.run(Model(j=1, beta=0.5), runs=2000, seed=1), version="0.1.0")
    vesmat.save(old, tmp_path / "old.csv")
    assert (vesmat.load(tmp_path / "old.csv").eta, "may be far too low" in caplog.text) == (old.eta, True)


FORMAT_2 = DATA / "format2"


@pytest.mark.parametrize("suffix", FORMATS)
def test_files_of_format_2_open(suffix):
    table, boundary, trace = (stored_answer(FORMAT_2 / f"{name}{suffix}") for name in ("batch", "boundary", "trace"))
    assert [(result.method, result.status) for result in table] == [
        ("closed-form", "ok"),
        ("exact", "ok"),
        ("ssa", "censored"),
        ("splitting", "ok"),
    ]
    assert (table[3].log10_tau_se > 0, math.isnan(table[2].n_mat), table.labels["name"][0]) == (True, True, "=a")
    assert (boundary.crossings[0].ratio, trace.runs) == (pytest.approx(1.619, rel=1e-3), 2)


def test_the_other_files_of_format_2_open(tmp_path):
    whole, rows = (vesmat.load(FORMAT_2 / name)[0] for name in ("fit.json", "fit.csv"))
    assert (whole.eta, whole.model, whole.adequate, "course" in whole.curves) == (rows.eta, rows.model, True, True)
    assert vesmat.load(FORMAT_2 / "run.json").distributions["n_mat"].mean > 1
    assert vesmat.load_model(FORMAT_2 / "model.toml") == read_stamp((FORMAT_2 / "export.csv").read_bytes(), "").model
    shutil.copy(FORMAT_2 / "interrupted.csv.partial", tmp_path)
    given = {"model": Model(alpha=1), "axes": {"j": "1:3:300"}, "quick": True}
    table = vesmat.scan(out=tmp_path / "interrupted.csv", **given)
    assert (table.settings.seed, set(table["status"])) == (7, {"ok"})
