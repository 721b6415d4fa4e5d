"""No default takes a unit of time, whichever way the rates come, and a pin is the model with changes."""

import json
import re
import shlex
from pathlib import Path

import pytest

import vesmat
from vesmat import InputError, Model
from vesmat_tui.flags import parse_pin
from vesmat_tui.recipe import Recipe

MODEL = Model(j="12/min", km="3/min", k="1/min")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --km 3/min", "j and k are not given"),
        ("run --km 0.05/s --j 1/s", "k is not given"),
        ("run --preset fig2a-vesicular --km 3/min", "j = 6 has none"),
        ("scan --axis km=1:3/min:3", "j and k are not given"),
        ("scan --km 3/min --axis size=4,8", "j and k are not given"),
        ("scan --km 3/min --axis j=1:3/min:3", "k is not given"),
        ("boundary --km 3/min --axis alpha=0,1", "j and k are not given"),
        ("film --interval 2s", "the rates have none"),
        ("plan --size 60 --ratio 12 --km 0.05 --interval 2s", "the rates have none"),
    ],
)
def test_a_rate_without_a_unit_is_not_given_one(call, line, message):
    with pytest.raises(InputError, match=message):
        call(line)


@pytest.mark.parametrize(
    "line", ["run --size 20", "run --preset fig2b-left", "scan", "scan --axis size=4,8 --axis ratio=1,2", "boundary"]
)
def test_km_alone_has_a_unit_where_the_other_rates_follow(call, line):
    def findings(km):
        document = json.loads(call(f"{line} --km {km} --json").out)
        points = document.get("results") or document.get("crossings") or [document]
        return [point.get("ratio") or point["eta"] for point in points]

    assert findings("3/min") == pytest.approx(findings("0.05/s"))


@pytest.mark.parametrize(
    ("file", "text", "line"),
    [
        ("a.toml", 'km = "3/min"', "--config a.toml --j 0.2/s --k 1/min"),
        ("a.csv", "j (1/min),km (1/min)\n12,3", "--batch a.csv --k 1/min"),
        ("a.csv", "j (1/s),k (1/h)\n0.2,60", "--batch a.csv --km 3/min"),
        ("a.csv", "j (1/s),km (1/min),k (1/h)\n0.2,3,", "--batch a.csv --k 1/min"),
        ("a.csv", "size,ratio\n16,3", "--batch a.csv --km 3/min"),
    ],
)
def test_the_rates_may_come_from_several_places(call, caplog, file, text, line):
    Path(file).write_text(text)
    printed = call(f"run {line} --out run.csv")
    assert vesmat.load_model("run.csv") == MODEL
    assert ("Warning" in printed.err, caplog.text) == (False, "")


@pytest.mark.parametrize("command", ["run --quick", "cargo"])
def test_a_pin_keeps_all_that_it_does_not_change(call, command):
    flags = "--j 6/min --km 3/min --k 1/min --fusion '1 - c*phi' --set c=0.7 --alpha 2"
    found = json.loads(call(f"{command} {flags} --pin k=0.3,c=0.5 --json").out)["comparison"]
    assert found["differing"].keys() == {"k", "c", "size", "ratio"}
    assert (found["differing"]["k"], found["pinned_model"]["time_unit"]) == ([0.3, 1], "min")


def test_a_preset_or_a_file_is_a_whole_model(call):
    assert parse_pin("fig2a-vesicular", Model(alpha=5)) == Model()
    Path("wt.toml").write_text("j = 12\nkm = 3\nk = 1")
    assert parse_pin("wt.toml", MODEL.replace(alpha=5)) == MODEL
    with pytest.raises(InputError, match="in --pin, one model's rates have a unit"):
        parse_pin("fig2a-vesicular", MODEL)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("run --quick --pin k=0.3", "does not differ"),
        ("scan --axis j=2,4 --axis km=1,2 --pin k=0.03", "has K 0.03 (here 0.3). Where both have an η"),
        ("scan --axis size=4,8 --axis ratio=1,2 --pin k=0.03", "does not differ"),
    ],
)
def test_a_comparison_says_what_differs(call, line, said):
    assert said in " ".join("".join(call(line)).split())


@pytest.mark.parametrize("suffix", ["csv", "json", "nc"])
@pytest.mark.parametrize(
    "flags",
    [
        "--j 6/min --km 1/min --k 0.3/min --axis k=0.02:2/min:4:log --pin j=3",
        "--axis size=4,8 --axis ratio=1,2,3 --pin fusion=homotypic",
        "--j 2 --maturation '1+phi^n' --axis n=1,2 --axis k=0.1,1 --pin fig2a-vesicular",
    ],
)
def test_a_scan_keeps_its_pinned_model_in_every_format(call, flags, suffix):
    def said(printed):
        return " ".join(printed.split()).partition("The pinned model")[2].partition("points.")[0]

    live = call(f"scan {flags} --out scan.{suffix}").err
    table = vesmat.load(f"scan.{suffix}")
    assert (table.labels, table.pinned.shape) == ({}, table.shape)
    assert table.pinned["eta"].ravel() == pytest.approx([vesmat.run(each.model).eta for each in table.pinned], abs=2e-4)
    assert abs(table.pinned["eta"] - table["eta"]).max() > 0.01
    assert "differs by" in said(live) == said(str(table))


def test_a_pinned_scan_opens_after_a_spreadsheet_with_decimal_commas_and_capitals(tmp_path):
    table = vesmat.scan(Model(), {"k": [0.1, 0.5]}, pinned="j=2.5", out=tmp_path / "scan.csv")
    table.to_pandas().rename(columns=str.title).to_csv(tmp_path / "again.csv", sep=";", decimal=",", index=False)
    again = vesmat.load(tmp_path / "again.csv")
    assert again.pinned.models() == [Model(j=2.5, k=0.1), Model(j=2.5, k=0.5)]
    assert again.pinned["eta"] == pytest.approx(table.pinned["eta"])


@pytest.mark.parametrize("function", ["run", "cargo"])
def test_the_library_compares_as_the_command_does(call, function):
    stored = json.loads(call(f"{function} --k 0.03 --pin k=0.3 --json").out)["comparison"]["changes"]
    compared = vesmat.compare(getattr(vesmat, function)(Model(k=0.03)), "k=0.3")
    factors = {name: change.factor.value for name, change in compared.comparison.changes.items()}
    assert factors == pytest.approx({name: change["factor"]["value"] for name, change in stored.items()})
    assert factors["ratio"] == pytest.approx(10)


@pytest.mark.parametrize(
    "line", ["run --pin k=0.03", "run --pin alpha=2", "run --alpha 2 --pin alpha=0", "scan --axis k=0.1,1 --pin j=3"]
)
def test_a_picture_of_a_comparison_names_both_models(call, line):
    call(f"{line} --plot both.svg")
    texts = set(re.findall("<!-- (.*?) -->|>([^<>]+)</text>", Path("both.svg").read_text()))
    names = {"".join(text) for text in texts}
    assert "pinned" in names
    assert names & {"this model", "exact"}


def test_a_map_of_categories_marks_where_the_pinned_verdict_differs():
    table = vesmat.scan(Model(), {"size": [5, 20, 40], "ratio": [2, 5, 10]}, pinned="fusion=homotypic")
    (chart,) = table.page().charts
    (rings,) = (layer for layer in chart.layers if getattr(layer, "label", "") == "pinned verdict differs")
    assert list(zip(rings.x, rings.y, strict=True)) == [(0, 0), (2, 2)]


def test_a_picture_and_a_methods_paragraph_say_what_differs(call):
    call("run --j 3 --method exact --pin alpha=2 --plot run.svg --out run.json")
    assert "α 2 (here 0)" in " ".join(call("show run.json --methods").out.split())
    assert "The pinned model has α 2 (here 0)." in Path("run.svg").read_text()


@pytest.mark.parametrize(
    ("model", "pinned"),
    [
        (Model(size=9, ratio=2, alpha=5, nv=2, fusion="1 - c*phi", c=0.5), Model()),
        (MODEL.replace(steps=3), Model(size=9, ratio=2, km="1/min", beta=0.5)),
    ],
)
def test_a_copied_command_undoes_what_the_pinned_model_lacks(model, pinned):
    assert parse_pin(shlex.split(Recipe("run", model, pinned=pinned).shell())[-1], model) == pinned


def test_a_copied_map_with_units_is_the_same_in_python(call):
    recipe = Recipe("scan", MODEL, {"axes": {"size": "4,8", "km": "1/min,2/min"}}, varying=["size", "km"])
    names = {}
    exec(recipe.python(), names)
    call(f"{recipe.shell()} --out scan.csv")
    assert vesmat.load("scan.csv")["tau"] == pytest.approx(names["result"]["tau"])
