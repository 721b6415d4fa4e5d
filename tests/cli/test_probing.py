"""The commands sensitivity and cargo, --pin, and boundary --for."""

import io

import numpy as np
import pandas as pd
import pytest

import vesmat
from helpers import ROOT, strict_json
from vesmat import Model, VesmatError

CENSORED = "--j 50 --runs 9 --max-events 999 --seed 1"


def test_sensitivity_as_json_and_csv(call):
    found = strict_json(call("sensitivity --j 2 --k 1 --maturation '1 + x*phi' --set x=1 --json --out found.csv").out)
    assert found["held"] == ["j", "k"]
    scaled = [found["parameters"][name]["d_log_tau"] * found["model"][name] for name in ("j", "km", "k")]
    assert sum(scaled) == pytest.approx(-1, abs=1e-3)
    frame = pd.read_csv("found.csv", index_col="parameter")
    assert frame["effect"]["phi_commit"] == pytest.approx(found["commitment"]["effect"])
    assert frame["d_eta"].drop("phi_commit").to_dict() == pytest.approx(
        {name: each["d_eta"] for name, each in found["parameters"].items()}
    )
    assert [float(frame["flips"]["j"])] == found["parameters"]["j"]["flips"]


def test_sensitivity_in_words(call):
    text = call("sensitivity --size 8 --ratio 2").out
    assert "Held: size and ratio" in text
    assert "compartment maturation above ratio" in text
    assert "±" not in text


def test_noise_has_no_rank(call):
    text = call("sensitivity --size 4 --ratio 2 --budding '1 + 0*c' --set c=1 --runs 300 --seed 1").out
    (row,) = (line for line in text.splitlines() if line.split()[:3] == ["–", "c", "1"])
    assert "within noise" in row


def test_cargo_in_every_form(call, tmp_path):
    found = strict_json(call("cargo --j 3 --json --out stays.csv --curves curves.csv --plot curves.svg").out)
    expected = vesmat.cargo(Model(j=3))
    assert (found["stay_small"], found["stay_large"]) == (expected.stay_small, expected.stay_large)
    assert (found["status"], found["stay_small_se"]) == ("ok", 0)
    assert pd.read_csv("stays.csv")["stay_ratio"].tolist() == pytest.approx([found["stay_ratio"]])
    curves = pd.read_csv("curves.csv")
    assert curves["large"].tolist() == pytest.approx(found["pulse_chase"]["large"])
    assert np.trapezoid(curves["large"], curves["t"]) == pytest.approx(found["stay_large"], rel=0.01)
    assert "large cargo" in (tmp_path / "curves.svg").read_text()


def test_censored_stays_are_bounds_and_have_no_curves(call, tmp_path):
    assert call(f"cargo {CENSORED}").out.count("≥") == 4  # both stays, η and τ
    found = strict_json(call(f"cargo {CENSORED} --json --plot stays.svg").out)
    assert (found["status"], found["stay_ratio"], found["pulse_chase"]) == ("censored", None, None)
    assert "mean stay" in (tmp_path / "stays.svg").read_text()
    with pytest.raises(VesmatError, match="no pulse-chase curves"):
        call(f"cargo {CENSORED} --curves curves.csv")
    assert not (tmp_path / "curves.csv").exists()


@pytest.mark.parametrize("command", ["run", "cargo"])
def test_a_pin_adds_one_key_and_a_table(call, command):
    line = f"{command} --j 3 --k 0.1 --runs 500 --seed 1"
    alone, pinned = (strict_json(call(f"{line} --json {pin}").out) for pin in ("", "--pin j=3,k=0.3"))
    comparison = pinned.pop("comparison")
    assert pinned | {"seconds": 0} == alone | {"seconds": 0}
    assert (comparison["differing"]["k"], comparison["seed"]) == ([0.3, 0.1], 1)
    assert comparison["changes"]["eta"]["current"]["value"] == alone["eta"]
    assert comparison["changes"]["stay_small"]["factor"]["value"] > 1
    assert "large cargo stay" in call(f"{line} --pin j=3,k=0.3").out


def test_a_pin_may_be_a_file_or_a_fit(call):
    vesmat.save(Model(j=3, km=2), "wild type.toml")
    saved_fit = ROOT / "tests/data/format3/fit.json"
    for pin, model in (("wild type.toml", Model(j=3, km=2)), (saved_fit, vesmat.load(saved_fit).model)):
        comparison = strict_json(call(f"run --quick --pin '{pin}' --json").out)["comparison"]
        assert comparison["pinned_model"]["km"] == model.km


@pytest.mark.parametrize("flags", ["--method closed-form", "--quick"])
def test_a_pin_still_works_where_there_are_no_stays(call, flags):
    changes = strict_json(call(f"run {flags} --pin j=3 --json").out)["comparison"]["changes"]
    assert changes["eta"]["pinned"]["value"] == vesmat.run(Model(j=3)).eta
    assert changes["stay_small"]["current"]["value"] is None


def test_a_pin_beside_a_closed_form_settles_for_bounds_on_the_stays(call):
    changes = strict_json(call("run --j 40 --steps 2 --pin j=3 --seed 1 --json").out)["comparison"]["changes"]
    assert [changes[name]["current"]["is_lower_bound"] for name in ("eta", "stay_large")] == [False, True]


@pytest.mark.parametrize("flag", ["--for size", "--for N"])
def test_a_boundary_in_the_size(call, flag):
    frame = pd.read_csv(io.StringIO(call(f"boundary {flag} --ratio 5").out))
    assert (frame["parameter"].tolist(), frame["size"].tolist()) == (["size"], frame["value"].tolist())
    assert vesmat.run(Model(size=frame["value"][0], ratio=5)).eta == pytest.approx(0.5, abs=1e-6)
