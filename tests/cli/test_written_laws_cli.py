import io
import shlex

import pandas as pd
import pytest

import vesmat
from helpers import strict_json, vesmat_command
from vesmat import InputError, Model
from vesmat_tui.flags import parse_pin
from vesmat_tui.launch import _arguments
from vesmat_tui.recipe import Recipe

MODEL = Model(size=5, ratio=4, fusion="-phi+1", maturation="1 + lambda*hill(φ, 0.5, n)", n=2, constants={"lambda": 3})


def test_a_copied_command_and_its_python_remake_the_model(call):
    recipe = Recipe("run", MODEL, pinned=MODEL.replace(n=3))
    assert strict_json(call(f"{recipe.shell()} --json").out)["model"] == MODEL.to_dict()
    assert parse_pin(shlex.split(recipe.shell())[-1], MODEL) == MODEL.replace(n=3)
    names = {}
    exec(recipe.python(), names)
    assert names["result"].model == MODEL


def test_a_pinned_file_may_leave_its_constant_to_an_axis(tmp_path):
    (tmp_path / "wt.toml").write_text('fusion = "(1 - phi)^n"')
    assert parse_pin(str(tmp_path / "wt.toml"), Model(), {"n": (2,)}) == Model(fusion="(1 - phi)^n", n=2)


def test_a_copied_map_over_a_constant_is_the_same_in_both(call):
    recipe = Recipe("scan", MODEL, {"axes": {"n": "1:2:2", "size": "3,4"}}, varying=("n", "size"))
    names = {}
    exec(recipe.python(), names)
    frame = pd.read_csv(io.StringIO(call(recipe.shell()).out))
    assert frame["eta"].tolist() == pytest.approx(names["result"]["eta"].ravel().tolist())


def test_a_copied_scan_works_where_the_law_cannot_reach_the_default_ratio(call):
    model = Model(size=4, ratio=0.5, fusion="max(0, 1 - 2*phi)")
    recipe = Recipe("scan", model, {"axes": {"ratio": "0.4,0.6"}}, pinned=model, varying=("ratio",))
    names = {}
    exec(recipe.python(), names)
    assert pd.read_csv(io.StringIO(call(recipe.shell()).out))["eta"].tolist() == pytest.approx(names["result"]["eta"])


def test_a_constant_that_is_an_axis_needs_no_value(call):
    call("scan --j 2 --maturation '1+phi^n' --axis n=1,2 --axis 'fusion=1,max(0,1-phi/h)' --set h=2 --out a.csv")
    assert [dict(result.model.constants) for result in vesmat.load("a.csv")] == [
        {"n": 1},
        {"h": 2, "n": 1},
        {"n": 2},
        {"h": 2, "n": 2},
    ]


def test_a_pinned_model_may_lack_the_constant_on_an_axis(call, tmp_path):
    call("scan --j 2 --maturation '1+phi^n' --axis n=1:4:4 --pin j=2 --plot a.svg")
    assert "pinned" in (tmp_path / "a.svg").read_text()


def test_flags_complete_a_config_and_a_table(call, tmp_path):
    (tmp_path / "model.toml").write_text('j = 2\nfusion = "1 - phi^n"\nbudding = "c"\nc = 1\n')
    model = strict_json(call("run --config model.toml --set n=3 --set c=2 --json").out)["model"]
    assert (model["n"], model["c"]) == (3, 2)
    (tmp_path / "rows.csv").write_text("j,budding,n\n2,c*phi,3\n")
    call("run --batch rows.csv --fusion 1-phi^n --set c=2 --out out.json")
    assert vesmat.load("out.json")[0].model == Model(j=2, fusion="1-phi^n", budding="c*phi", n=3, c=2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set n", "write NAME=VALUE"),
        ("--set n=1", "no rate law has that constant"),
        ("--set N=1", "give it as --size"),
        ("--fusion 1/n", "--set n=VALUE"),
        ("--fusion 1/n --set n=1 --set n=2", "twice"),
        ("--fusion 1/n --set n=x", "n = 'x' is not allowed"),
    ],
)
def test_a_bad_constant_is_explained(call, flags, message):
    with pytest.raises(InputError, match=message):
        call(f"run {flags}")


def test_a_syntax_error_keeps_its_caret():
    done = vesmat_command("run", "--fusion", "1 - \x1b[2J")
    assert (done.returncode, done.stderr.splitlines()[1:]) == (2, ["  1 - ?[2J", "      ^"])
    assert "\x1b" not in done.stderr


def test_theory_does_not_rule_out_oscillation_that_it_cannot_place(call):
    text = call("theory --verbose --j 2 --budding 'size/(size+10)' --fusion homotypic").out
    assert ("never" in text, "critical km" in text, "underdamped" in text) == (False, False, True)


def test_the_explorer_takes_a_formula_that_begins_with_a_minus(monkeypatch):
    monkeypatch.setattr("sys.argv", ["vesmat-tui", "--fusion", "-phi+x", "--set", "x=1", "--set", "y=2"])
    assert (_arguments()["fusion"], _arguments()["set"]) == ("-phi+x", ["x=1", "y=2"])
