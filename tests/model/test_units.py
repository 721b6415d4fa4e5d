"""Rates and times with units."""

import json

import pytest

import vesmat
from vesmat import InputError, Model
from vesmat.opening import load_model
from vesmat_tui.flags import parse_pin
from vesmat_tui.recipe import Recipe

MODEL = Model(j="0.2/s", km="2/min", k="36 per h")


def test_mixed_units_are_converted_to_that_of_km():
    assert (MODEL.j, MODEL.km, MODEL.k, MODEL.time_unit) == (12, 2, 0.6, "min")
    assert MODEL.replace(j="1/s").j == 60
    assert MODEL.replace(time_unit="h") == Model(j="720/h", km="120/h", k="36/h")
    assert Model(km="2/min", size=26, ratio=10 / 3).j == pytest.approx(12)
    assert Model(j=12, km=2, k=0.6, time_unit="min") == Model(j=12, km=2, k=0.6).replace(time_unit="min") == MODEL
    for model in (MODEL, MODEL.replace(km=1)):
        assert eval(repr(model)) == model


def test_the_same_model_in_another_unit_makes_the_same_runs():
    in_minutes, bare = (vesmat.run(model, runs=100, seed=1) for model in (MODEL, Model()))
    assert (in_minutes.eta, 2 * in_minutes.tau) == pytest.approx((bare.eta, bare.tau))
    assert "time_unit" not in bare.row()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"j": "12/min", "km": 2}, "km = 2 has none"),
        ({"j": "12/min", "km": "2/min", "k": 0.5}, "k = 0.5 has none"),
        ({"j": "12/min"}, "km and k are not given"),
        ({"km": "3/min"}, "j and k are not given"),
        ({"km": "3/min", "j": "6/min"}, "k is not given"),
        ({"km": "3/min", "j": 6, "k": 0.3}, "j = 6 has none"),
        ({"km": 0.05, "time_unit": "s"}, "j and k are not given"),
        ({"j": "12min", "km": "1/min"}, "give a rate"),
        ({"km": "2/fortnight"}, "units: ms, s, min, h, d"),
    ],
)
def test_what_is_ambiguous_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Model(**given)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".nc"])
@pytest.mark.parametrize(
    "ask", [vesmat.run, vesmat.cargo, vesmat.analyse, lambda m: vesmat.scan(m, {"j": "1:9/min:3"})]
)
def test_every_file_keeps_the_unit(ask, suffix, tmp_path):
    answer = ask(MODEL)
    vesmat.save(answer, tmp_path / f"answer{suffix}")
    opened = vesmat.load(tmp_path / f"answer{suffix}")
    assert " min" in str(opened)
    assert (opened[0] if isinstance(opened, vesmat.Table) else opened).model.time_unit == "min"


def test_reports_plots_and_other_programs_get_it(tmp_path):
    assert "33.5357 min" in str(vesmat.run(MODEL))
    assert vesmat.scan(MODEL, {"j": "1:9/min:3"}).to_xarray()["j"].attrs == {"units": "1/min"}
    trace = vesmat.trace(MODEL, until="30s", seed=1)
    assert trace.settings.until == 0.5
    for name, thing in {"trace.svg": trace, "model.xml": MODEL, "model.toml": MODEL}.items():
        vesmat.save(thing, tmp_path / name)
    assert "time (min)" in (tmp_path / "trace.svg").read_text()
    assert 'multiplier="60"' in (tmp_path / "model.xml").read_text()
    assert load_model(tmp_path / "model.toml") == vesmat.load(tmp_path / "model.toml") == MODEL


def test_axes():
    assert vesmat.scan(MODEL, {"j": "0.1/s,12/min"}).axes == {"j": (6, 12)}
    assert vesmat.scan(Model(size=9, ratio=2), {"km": "1:3/h:3"})[2].model.time_unit == "h"
    with pytest.raises(InputError, match=r"axis j has no unit.*1:9/min:3"):
        vesmat.scan(MODEL, {"j": "1:9:3"})


@pytest.mark.parametrize(
    "text",
    [
        "j (1/s),km [min-1],k/h\n0.2,2,36\n0.2,2,36\n",
        "j,km,k\n1/s,1/min,1/h\n0.2,2,36\n0.2,2,36\n",
        "j,km,k\n0.2/s,2/min,36/h\n720/h,120/h,36/h\n",
    ],
)
def test_a_batch(text, tmp_path):
    (tmp_path / "in.csv").write_text(text)
    assert [result.model for result in vesmat.batch(tmp_path / "in.csv", out=tmp_path / "out.csv")] == [MODEL] * 2
    assert [result.model for result in vesmat.batch(tmp_path / "out.csv")] == [MODEL] * 2
    assert vesmat.batch([MODEL])[0].model == MODEL


def test_a_row_without_units_beside_one_with_them_is_refused():
    with pytest.raises(InputError, match=r"row 2.*ambiguous"):
        vesmat.batch([{"j": "2/s", "km": "1/s", "k": "1/s"}, {"j": 1, "km": 1, "k": 1}])


def test_flags_pins_and_recipes(command_here):
    flags = ["--j", "12/min", "--km", "2/min", "--k", "0.6/min"]
    assert Recipe("run", MODEL).shell().split()[2:] == flags
    assert parse_pin("k=0.3,j=1/s", MODEL) == Model(j="60/min", km="2/min", k="0.3/min")
    found = json.loads(command_here("run", *flags, "--json", "--pin", "j=0.2/s,km=120/h,k=36/h").out)
    assert (found["model"]["time_unit"], found["comparison"]["differing"]) == ("min", {})
    scan = json.loads(command_here("scan", *flags[:2], *flags[4:], "--axis", "km=1:2/min:2", "--json").out)
    assert scan["results"][1]["eta"] == found["eta"]


def test_inference_works_in_seconds_whatever_unit_the_laws_came_with():
    model = vesmat.infer(MODEL, tau="100s", j="0.1/s", k="0.01/s").model
    assert (model.j, model.time_unit) == (0.1, "s")


def test_a_trace_and_an_inference_say_what_their_numbers_rest_on():
    model = Model(j="12/min", km="3/min", k="1/min", phi_commit=0.9)
    assert "time 0.5 min" in str(vesmat.trace(model, until="30s", runs=2, points=3, seed=1))
    inference = vesmat.infer(Model(phi_commit=0.5), tau="2min", j="6/min", k="1/min")
    assert "constant fusion, φ_c 0.5." in str(inference)


def test_a_pin_cannot_bring_a_unit_to_a_model_without_one():
    with pytest.raises(InputError, match=r"in --pin, k = 0.01/s has a unit"):
        parse_pin("k=0.01/s", Model())
