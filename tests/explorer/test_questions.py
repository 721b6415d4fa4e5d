"""What decides η, what is held, what a mutation changed, and how long cargo stays."""

import re
import threading

import pytest

import vesmat
from driving import (
    curves_drawn,
    has_axes,
    journey,
    pick,
    play_to,
    press,
    screen_text,
    settled,
    shown,
    type_in,
    until,
)
from vesmat import Model, preset
from vesmat.analyses.comparison import Comparison
from vesmat.model import held_pair
from vesmat.model.parameters import PARAMETERS
from vesmat_tui.explorer.forms import eta_curves
from vesmat_tui.explorer.forms.eta_curves import curve_cells, flips_in_words
from vesmat_tui.explorer.views.ensemble import comparison_lines
from vesmat_tui.plots.look import Look


def layers(app):
    (chart, _), *_ = app.view.scene()(80, 24)
    return {layer.label: layer for layer in chart.layers if hasattr(layer, "label")}


@journey(curves=True)
async def test_each_continuous_row_has_a_curve_and_the_selected_one_says_its_flip(app, pilot):
    await curves_drawn(pilot)
    curves = app.window.form.curves
    assert set(curves.shown) == {"j", "km", "k", "size", "ratio"}
    await pick(pilot, "alpha")
    await pick(pilot, "km")
    await curves_drawn(pilot)
    assert set(curves.shown) == {"j", "km", "k", "size", "ratio", "alpha", "beta", "phi_commit"}
    for name in ("j", "km", "k", "size", "ratio"):
        (flip,) = curves.shown[name].flips
        assert vesmat.run(Model().replace(**{name: flip.value})).eta == pytest.approx(0.5, abs=1e-3)
    (solved,) = curves.shown["alpha"].flips
    assert vesmat.run(Model(alpha=solved.value)).eta == pytest.approx(0.5, abs=1e-3)
    await shown(pilot, "Maturation above k_m 2.08")
    assert re.search(r"maturation +1  [▁-▇]+╎[▁-▇]+", screen_text(app))


@journey(curves=True)
async def test_curves_go_stale_at_once_and_keys_do_not_wait_for_them(app, pilot, monkeypatch):
    await curves_drawn(pilot)
    curves = app.window.form.curves
    gate = threading.Event()
    find_flips = eta_curves.find_flips
    monkeypatch.setattr(eta_curves, "find_flips", lambda *given, **named: gate.wait() and find_flips(*given, **named))
    await press(pilot, "right")
    assert [name for name in curves.shown if not curves.is_stale(name)] == ["j", "size"]  # J alone leaves the ratio.
    await press(pilot, "down")
    await shown(pilot, "7.5")
    assert "Maturation above" not in screen_text(app)
    assert [job.name for job in app.session.workers.awaited() if "curves" in job.name] == []
    gate.set()
    await shown(pilot, "Maturation above k_m")


@journey(model=Model(j=10, k=0.3, fusion="1 - hill(phi, half, 4)", half=0.7), curves=True)
async def test_a_constant_has_a_curve(app, pilot):
    await press(pilot, *["down"] * 6)
    await until(pilot, lambda: "half" in app.window.form.curves.shown)
    curve = app.window.form.curves.shown["half"]
    exact = vesmat.run(app.session.model.replace(half=0.6)).eta
    assert curve.eta_at(curve.position_of(0.6)) == pytest.approx(exact, abs=0.06)
    await shown(pilot, "Maturation below half 0.")


def test_an_unknown_point_is_blank_and_claims_no_flip():
    scale = eta_curves.scale_of("km", Model())
    curve = eta_curves.Curve(scale, (0.1, 10), (0.9, 0.9, None), ("vesicular exchange",) * 2 + ("undecided",))
    assert curve_cells(Look(0), curve, 0.1, False, 8).plain == "●▇▇▇▇▇  "
    assert curve_cells(Look(0), curve, 0.1, True, 8).plain == "·" * 8
    assert flips_in_words(curve, "k_m") == "No flip where η is known"


@journey()
async def test_what_is_held_is_plain_and_an_edit_says_what_else_moved(app, pilot):
    await press(pilot, "down", "right")
    await shown(pilot, "Rates  held", "Holding J and K where you set them: size 26 → 24.8, ratio 3.333 → 4.167.")
    await press(pilot, "u", "h")
    await shown(pilot, "Steady state  held", "Now holding size and ratio; J and K will follow.")
    await press(pilot, "right")
    await shown(pilot, "Holding size and ratio where you set them: J 6 → 7.5, K 0.3 → 0.375.")
    await press(pilot, "u", "u", "down", "down", "enter", "enter")
    assert held_pair(app.session.model) == ("j", "k")
    await type_in(pilot, "26")
    assert held_pair(app.session.model) == ("size", "ratio")


@journey(model=Model(j=6, k=0))
async def test_a_missing_steady_state_cannot_be_held(app, pilot):
    await press(pilot, "h")
    await shown(pilot, "no steady state to hold")


@journey()
async def test_the_views_draw_the_pinned_model_and_ensemble_compares_it(app, pilot):
    await press(pilot, "i", "down", "right", "right")
    await until(pilot, lambda: app.playback.snapshot)
    await play_to(pilot, 1e9)
    line = layers(app)["pinned size"]
    trace = vesmat.trace(Model(), seed=1)
    at_times = trace.t.searchsorted(line.x, side="right") - 1
    assert list(line.y) == list((trace.mean["a"] + trace.mean["b"])[at_times])
    assert line.x[-1] == pytest.approx(min(trace.t[-1], app.playback.snapshot.window[1]))
    await press(pilot, "4")
    await until(pilot, lambda: "pinned" in layers(app))
    assert (layers(app)["_pinned stable"].x, layers(app)["stable"].x) == ([6], [pytest.approx(6 / 1.56)])
    await press(pilot, "2")
    await shown(pilot, "large cargo stay")
    assert re.search(r"k_m +1 +1.56 +× ?1.56", screen_text(app))
    assert re.search(r"η +0.9585 +0.7346 +-0.224", screen_text(app))


@pytest.mark.parametrize("width", [33, 46, 100])
def test_a_comparison_of_simulated_models_fits_and_loses_nothing(width):
    pinned = vesmat.cargo(Model(j=3, steps=2), runs=500, seed=1)
    current = vesmat.cargo(Model(j=4, km=2, k=0.2, alpha=1, steps=3), runs=500, seed=1)
    lines = [line.plain for line in comparison_lines(Look(), Comparison.of(pinned, current), width)]
    assert max(map(len, lines)) <= width
    assert {"change", "J", "k_m", "K", "α", "steps", "η", "large"} <= set(" ".join(lines).split())


@journey()
async def test_the_map_marks_the_pinned_model_or_says_why_it_is_not_in_the_plane(app, pilot):
    await press(pilot, "i", "right", "3")
    await settled(pilot)
    marks = layers(app)
    assert (marks["pinned"].symbol, marks["pinned"].x, marks["model"].x) == (
        "diamond",
        [pytest.approx(26)],
        [pytest.approx(32.5)],
    )
    await press(pilot, "u", "h", "tab", "down", "right", "f12")
    await settled(pilot)
    assert layers(app)["pinned"].symbol == "diamond"  # k_m changes only τ here.
    await press(pilot, "v")
    await shown(pilot, "(under ◆) has k_m 1; its boundary is pink.")
    await settled(pilot)
    assert layers(app)["pinned (other plane)"].symbol == "ring"


@journey(model=Model(j=3))
async def test_cargo_costs_nothing_until_it_is_shown(app, pilot):
    await press(pilot, "2")
    await settled(pilot)
    assert (app.view.cargo.value, app.view.cargo.is_running) == (None, False)
    await press(pilot, "g")
    cargo = vesmat.cargo(app.session.model)
    await shown(pilot, f"small {cargo.stay_small:.4g}", f"{cargo.stay_ratio:.3g} times as long", "time since arrival")
    assert list(layers(app)["large cargo"].y) == list(cargo.pulse_chase["large"])
    assert app.view.command().startswith("vesmat cargo ")
    await press(pilot, "d")
    await shown(pilot, f"large/small = {cargo.stay_ratio:.6g}")


@journey(model=Model(j=3))
async def test_pinned_cargo_is_pink_and_the_x_label_keeps_its_row_above_the_table(app, pilot):
    await press(pilot, "i", "down", "right", "2")
    await shown(pilot, "N_mat, final size", " stay ")
    (label_row,) = (row for row in screen_text(app).splitlines() if "N_mat, final size" in row)
    assert "─" not in label_row
    await press(pilot, "g")
    await shown(pilot, "── pinned")
    pink = {label for label, layer in layers(app).items() if layer.colour == "pink"}
    assert pink == {"pinned small", "pinned large"}


@journey()
async def test_the_map_starts_on_the_model_and_offers_no_idle_axis(app, pilot):
    await press(pilot, "3", "enter")
    await shown(pilot, "◆ size 26, ratio 3.33: the form's model")
    assert (app.session.model, len(re.findall(r"η = 0\.9", screen_text(app)))) == (Model(), 1)
    seen = set()
    for _ in range(14):
        await press(pilot, "x")
        seen.add(app.views.map.plane.axes[0].field.name)
    assert "nv" in seen and seen.isdisjoint({"vesicle_sites", "phi_half"})


@journey(model=Model(size=26, ratio=3, fusion="max(0, 1 - size/100)"))
async def test_the_map_stays_still_while_a_failure_is_explained(app, pilot):
    await press(pilot, "3")
    await until(pilot, lambda: has_axes(app.views.map))
    size = app.views.map.plot.size
    await press(pilot, *["right"] * 4)
    await shown(pilot, "At the cursor")
    assert (app.views.map.plot.size, len(app.views.map.remark) > 80) == (size, True)


@journey(model=preset("fig2a-maturation"))
async def test_the_preset_whose_verdict_belies_its_name_says_so(app, pilot):
    await shown(pilot, "the paper prints η = 0.29", f"give {app.window.answers.result.eta:.2f}", "vesicular exchange")


@journey()
async def test_a_first_unit_gives_the_same_model_however_it_is_written(app, pilot):
    form = app.window.form
    in_minutes, in_seconds = (form.parse(PARAMETERS["km"], text) for text in ("3/min", "0.05/s"))
    assert in_minutes == in_seconds.replace(time_unit="min") == Model(j="18/min", km="3/min", k="0.9/min")
    with pytest.raises(vesmat.InputError, match="first give k_m one"):
        form.parse(PARAMETERS["j"], "12/min")


@pytest.mark.parametrize("unit", ["", "/min"])
def test_another_k_m_at_the_same_steady_state_rescales_the_map(unit, tmp_path, monkeypatch, request):
    @journey(model=Model(size=8, ratio=3, km=f"1{unit}"))
    async def steps(app, pilot):
        await press(pilot, "3")
        await settled(pilot)
        with monkeypatch.context() as patch:
            patch.setattr(vesmat, "scan", None, raising=False)
            app.perform(lambda: app.session.set_model(app.session.model.replace(km=2.5)))
            await settled(pilot)
        found = app.view.data(".csv")
        expected = vesmat.scan(app.session.model, found.axes)
        for name in ("km", "j", "k", "eta", "tau", "log10_tau", "n_mat"):
            assert found[name] == pytest.approx(expected[name], rel=1e-10)

    steps(tmp_path, monkeypatch, request)


@journey(size=(140, 45), model=Model(j="3/min", km="1/min", k="0.3/min"))
async def test_ensemble_draws_the_charts_of_a_run_and_v_shows_each_alone(app, pilot):
    def charts():
        return [chart for chart, _ in app.view.scene()(100, 30)]

    app.session.pinned = app.session.model.replace(time_unit="s")
    await press(pilot, "2")
    await settled(pilot)
    labels = [chart.x.label for chart in vesmat.run(app.session.model, samples=True, runs=50, seed=1).page().charts]
    assert ([chart.x.label for chart in charts()], len(labels)) == (labels, 4)
    simulated, pinned, exact = charts()[1].layers
    assert [pinned.y[0], exact.y[0]] == pytest.approx([simulated.heights[0]] * 2, rel=0.1)
    for expected in [*([label] for label in labels), labels]:
        await press(pilot, "v")
        assert [chart.x.label for chart in charts()] == expected
