"""The explorer's journeys, key by key."""

import asyncio
import math
import random
import threading

import numpy as np
import pytest
from textual.events import Paste

import vesmat
from driving import (
    answer,
    burst,
    explorer,
    journey,
    play_to,
    press,
    remade,
    screen_text,
    settled,
    shown,
    type_in,
    until,
)
from helpers import comparable
from vesmat import Model
from vesmat.analyses.figures.catalogue import FIGURES
from vesmat_tui.explorer import bars
from vesmat_tui.explorer.session import Kind
from vesmat_tui.explorer.views.map import grid as map_grid
from vesmat_tui.plots.look import Look


@journey()
async def test_the_form_and_the_answers_are_always_on_screen(app, pilot):
    for view in "12345":  # Fit has a verdict of its own.
        await press(pilot, view)
        await settled(pilot)
        for text in (
            "k_m  maturation",
            "more parameters",
            "η = 0.9585",
            "τ = 67.07",
            "vesicular exchange",
            "closed form",
            "? help",
        ):
            assert text in screen_text(app)


@journey()
async def test_rates_and_steady_state_stay_in_step(app, pilot):
    await press(pilot, "right")
    assert (app.session.model.j, app.session.model.size) == (7.5, 32.5)
    await press(pilot, "down", "down", "down")
    await type_in(pilot, "13")
    await settled(pilot)
    assert (app.session.model.j, "Steady state  held" in screen_text(app)) == (3, True)
    await press(pilot, "down", "down", "right")
    assert (app.session.model.fusion, app.session.model.size) == ("homotypic", 13)


@journey()
async def test_a_bad_value_is_flagged_and_changes_nothing(app, pilot):
    await type_in(pilot, "-3[b]")
    await shown(pilot, "J = '-3[b]' is not allowed")
    assert (app.session.model, app.view.TITLE) == (Model(), "Trace")
    await press(pilot, "escape", "3")
    await settled(pilot)
    assert (app.view.TITLE, "not allowed" in screen_text(app)) == ("Map", False)


@journey()
async def test_a_burst_of_keys_acts_in_order_through_inputs_and_dialogs(app, pilot):
    value = ["enter", *"45", "backspace", "up", "up"]
    law = ["enter", *"1 - c*phi", "down", *"0.5", "enter"]
    await burst(pilot, *value, *law, "?", "escape", ":", *"wild type", "enter", "up", "up", "up", "enter", *"2", "f5")
    wild_type = Model(j=4, fusion="1 - c*phi", c=0.5)
    assert (app.session.pinned, app.session.model) == (wild_type, wild_type.replace(k=2))
    assert (app.view.TITLE, len(app.screen_stack)) == ("Portrait", 1)


@journey()
async def test_the_old_value_does_not_show_beside_a_new_one(app, pilot):
    await press(pilot, "enter", *"45")
    await until(pilot, lambda: "45" in screen_text(app).splitlines()[3])
    assert screen_text(app).splitlines()[3].split()[:3] == ["▸J", "influx", "45"]


@journey()
async def test_a_pasted_control_character_never_reaches_the_screen(app, pilot):
    await press(pilot, "e")
    app.post_message(Paste("a\x1b[2Jb\x9b.csv"))
    await shown(pilot, "Export to: a[2Jb.csv")


@journey()
async def test_a_view_key_works_while_typing(app, pilot):
    await press(pilot, "enter", "2", "f5")
    assert (app.session.model.j, app.view.TITLE, app.window.editor) == (2, "Portrait", None)


@journey()
async def test_an_old_result_never_appears_under_new_parameters(app, pilot, monkeypatch):
    gates, solve = {7.5: threading.Event(), 9.38: threading.Event()}, bars.run_means
    monkeypatch.setattr(bars, "run_means", lambda model, **rest: gates[model.j].wait() and solve(model, **rest))
    await press(pilot, "2")
    await settled(pilot)
    app.perform(lambda: app.window.form.step_value(1))
    assert (app.view.plot.axes_boxes, app.view.result(), "0.9585" in screen_text(app)) == ([], None, False)
    await press(pilot, "right")
    gates[9.38].set()
    await until(pilot, lambda: app.window.answers.result)
    gates[7.5].set()
    await settled(pilot)
    assert app.window.answers.result.model.j == app.view.result().model.j == 9.38


@journey()
async def test_presets_undo_and_redo(app, pilot):
    await press(pilot, "Preset fig2b-left", "Preset fig2b-middle")
    assert app.session.model == vesmat.preset("fig2b-middle")
    await press(pilot, "u", "u", "u")
    await shown(pilot, "nothing to undo")
    assert app.session.model == Model()
    await press(pilot, "U")
    assert app.session.model == vesmat.preset("fig2b-left")


@journey(model=Model(size=9, ratio=5, alpha=2))
async def test_save_and_open_the_same_toml_that_the_commands_read(app, pilot):
    saved = app.session.model
    await press(pilot, "Save the model", "enter")
    await settled(pilot)
    assert vesmat.load_model("model.toml") == saved
    await press(pilot, "right", "Save the model", "enter")
    await shown(pilot, "press enter again to overwrite")
    await press(pilot, "escape", "o", "enter")
    await settled(pilot)
    assert app.session.model == saved


@journey(paused=False)
async def test_compartments_play_mature_and_are_counted(app, pilot, monkeypatch):
    await press(pilot, *"+" * 8)
    await until(pilot, lambda: app.playback.snapshot.lives >= 5)
    await press(pilot, "space")
    when_paused = []
    app.playback.send(lambda simulation: when_paused.append(simulation.snapshot()))  # It comes after the last frame.
    await until(pilot, lambda: when_paused)
    (snapshot,) = when_paused
    lives = [vesmat.trace(seed=seed).mean for seed in range(1, snapshot.lives + 1)]
    assert snapshot.in_compartments == sum(life["b"][-1] for life in lives)
    assert snapshot.in_vesicles == sum(life["n_ves"][-1] for life in lives) + snapshot.path[-1, 3] * (
        not snapshot.matured
    )
    # With no time between frames, a worker that was not paused would play one as soon as it had run a command.
    monkeypatch.setattr("vesmat_tui.explorer.playback._FRAME_SECONDS", 0)
    app.playback.send(lambda simulation: when_paused.append(None))
    await until(pilot, lambda: len(when_paused) == 2)
    app.playback.send(lambda simulation: when_paused.append(simulation.snapshot()))
    await until(pilot, lambda: len(when_paused) == 3)
    assert (when_paused[2].lives, when_paused[2].events) == (snapshot.lives, snapshot.events)


@journey()
async def test_step_replay_and_new_seed(app, pilot):
    await press(pilot, ".")
    await until(pilot, lambda: app.playback.snapshot.events == 1)
    assert "a vesicle fused" in screen_text(app)
    await play_to(pilot, 1e9)
    first = app.playback.snapshot
    assert "★ matured" in screen_text(app)
    assert first.path[-1, 0] == pytest.approx(remade(app).t[-1], rel=1e-13)  # The twin rounds its logarithms otherwise.
    await press(pilot, "r")
    await until(pilot, lambda: not app.playback.snapshot.matured)
    await play_to(pilot, 1e9)
    assert (app.playback.snapshot.lives, app.playback.snapshot.in_vesicles) == (1, first.in_vesicles)
    np.testing.assert_array_equal(app.playback.snapshot.path, first.path)
    await press(pilot, "m", "n")
    await settled(pilot)
    assert (app.playback.snapshot.seed != 1, "── mean" in screen_text(app)) == (True, True)


@journey(size=(140, 45), model=Model(j=3))
async def test_the_ensemble_and_a_pinned_model(app, pilot):
    await press(pilot, "i", "left", "2")
    await settled(pilot)
    for text in (
        "N_mat, final size",
        "t_mat, lifetime",
        "N_ves, vesicles",
        "exact",
        "mean field",
        "large cargo stay",
    ):
        assert text in screen_text(app)
    ((own,), (with_pinned,)) = comparable(app.view.result()), comparable(remade(app))
    assert own.items() <= with_pinned.items()
    runs = app.view.result().runs
    await press(pilot, "-", "l", "l", "v")
    await settled(pilot)
    assert (app.view.result().runs, "per decade" in screen_text(app), "t_mat" in screen_text(app)) == (
        round(runs / 10),
        True,
        False,
    )


@journey(size=(140, 45))
async def test_the_map_cursor_reads_off_and_loads_a_point(app, pilot):
    await press(pilot, "3", "right", "up", "up", "m", "i")
    await settled(pilot)
    point = app.session.model.replace(**app.views.map.plane.values_at(app.views.map.plane.cursor))
    for text in (f"η = {vesmat.run(point).eta:.3g}", "╌╌ paper", "◆ pinned", "η at ratio", "η at size"):
        assert text in screen_text(app)
    await press(pilot, "enter", "v")
    await settled(pilot)
    assert (app.session.model, "log τ" in screen_text(app)) == (point, True)
    box = app.views.map.plot.axes_boxes[0]
    await pilot.click(app.views.map.plot, (box.left, box.top), times=2)
    assert (app.session.model.size, app.session.model.ratio) == (2, 100)


@journey(model=Model(size=8, ratio=5, km=2))
async def test_the_command_remakes_a_map_over_any_axes(app, pilot):
    await press(pilot, "3")
    for names in (("size", "ratio"), ("k", "j"), ("km", "j"), ("ratio", "km"), ("fusion", "budding")):
        app.views.map.plane.set_axes(app.session.model, *names)
        app.views.map.start()
        await settled(pilot)
        np.testing.assert_allclose(remade(app)["eta"], app.views.map.data(".csv")["eta"], rtol=1e-6)
    await press(pilot, "x", "y", "c")
    assert [axis.field.name for axis in app.views.map.plane.axes] == ["alpha", "steps"]
    assert app.clipboard == app.view.command()


@journey()
async def test_a_saved_scan_opens(app, pilot):
    table = vesmat.scan(axes={"j": "1:3:5", "k": "0.1:1:4"}, out="my scan.csv")
    await answer(pilot, "o", "my scan.csv")
    await until(pilot, lambda: app.view.TITLE == "Saved")
    await press(pilot, "right", "up", "enter")
    await settled(pilot)
    assert (app.session.model, app.view.command()) == (table[5].model, "vesmat show 'my scan.csv'")


@journey()
async def test_the_palette_opens_a_figure_in_its_view(app, pilot):
    await press(pilot, ":")
    await until(pilot, lambda: "Preset" in screen_text(app) or "Pause" in screen_text(app))
    await pilot.press(*"figure oscill")
    await until(pilot, lambda: "Figure oscillation" in screen_text(app) and "Preset" not in screen_text(app))
    await press(pilot, "enter")
    await until(pilot, lambda: app.view.TITLE == "Portrait")
    for name, entry in FIGURES.items():
        app.views.show_figure(name)
        assert (app.view.id, app.session.model) == (entry.view, Model(**entry.parameters))


@journey()
async def test_help_and_themes(app, pilot):
    await pilot.press("down", "?")
    await shown(pilot, "The model", "Golgi")
    assert "--km" in str(app.screen.query_one("Static").render())
    await pilot.press("q")
    await press(pilot, "Light or dark")
    assert (app.is_running, app.current_theme.dark, app.session.look.dark) == (True, False, False)


@journey()
async def test_a_workers_error_is_a_message(app, pilot, monkeypatch):
    monkeypatch.setattr(bars, "run_means", lambda *_, **__: {}["[red]"])
    await press(pilot, "right")
    await settled(pilot)
    await shown(pilot, "Solving failed: KeyError: '[red]'")


@pytest.mark.parametrize(
    ("seed", "look"),
    [
        pytest.param(1, Look(), marks=pytest.mark.validation),
        (2, Look(0, ascii=True)),
        pytest.param(3, Look(16), marks=pytest.mark.validation),
    ],
)
def test_random_keys_and_sizes(seed, look, tmp_path, monkeypatch):
    keys = [
        *"12345" * 2,
        *"+-.rnmvlxy0dguUih[]?",
        *["up", "down", "left", "right"] * 6,
        "tab",
        "enter",
        "escape",
        "space",
    ]
    rng = random.Random(seed)
    said = []

    def keep_errors(text, kind=Kind.PLAIN):
        if kind is Kind.ERROR:
            said.append(text)

    async def run():
        app = explorer(Model(size=8, ratio=5), look)
        monkeypatch.setattr(app.session, "say", keep_errors)
        async with app.run_test() as pilot:
            for _ in range(25):
                await press(pilot, *rng.choices(keys, k=4))
                if rng.random() < 0.3:
                    await pilot.resize_terminal(*rng.choice([(20, 5), (80, 24), (45, 12), (200, 60)]))
                assert not look.ascii or screen_text(app).isascii()
            assert app.is_running

    monkeypatch.chdir(tmp_path)
    asyncio.run(run())
    assert said == []


@journey(fine_map=True)
async def test_zoom_pan_and_undo_scan_no_point_twice(app, pilot, monkeypatch):
    asked = []
    scan = vesmat.scan

    def counted(model, axes, **named):
        asked[-1] += math.prod(map(len, axes.values()))
        return scan(model, axes, **named)

    monkeypatch.setattr(vesmat, "scan", counted, raising=False)
    for key in ("3", "+", "-", "Pan right", "h", "u"):
        asked.append(0)
        await press(pilot, key)
        await settled(pilot)
    assert asked[0] == 33 * 33
    assert 16 * 16 <= 33 * 33 - asked[1] <= 17 * 17
    assert asked[2:] == [0, 8 * 33, 0, 0]


@journey(model=Model(size=8, ratio=5, fusion="homotypic"))
async def test_the_map_comes_coarse_then_exact_with_its_regions_named(app, pilot, monkeypatch):
    reports, report = [], map_grid.Job.report
    monkeypatch.setattr(map_grid.Job, "report", lambda job, value: (reports.append(value), report(job, value)))
    await press(pilot, "3", "+", "+")
    await settled(pilot)
    await shown(pilot, "all exact")
    coarse, *_ = (found for found in reports if isinstance(found, map_grid.MapGrid) and found.complete_subgrid)
    assert (np.isfinite(coarse.values("eta")).all(), coarse.pending_count > 0) == (True, True)
    first = app.views.map.map.value
    np.testing.assert_allclose(remade(app)["eta"], first.values("eta"), rtol=1e-6)
    ((chart, _),) = app.view.scene()(46, 17)
    labels = {layer.text: layer for layer in chart.layers if hasattr(layer, "text")}
    for name, is_above_half in (("exchange", True), ("maturation", False)):
        there = app.session.model.replace(size=labels[name].x, ratio=labels[name].y)
        assert (vesmat.run(there, distributions=False).eta > 0.5) == is_above_half
    app.perform(lambda: app.session.set_model(app.session.model.replace(alpha=1)))
    assert (app.view.scene()(46, 17)[0][0].heat.dimmed, app.view.scene().grid) == (True, first)
    await press(pilot, "1")
    assert "mapping" not in app.session.workers.running


@journey(model=Model(j=3, vesicle_sites=4))
async def test_an_impossible_point_fails_alone(app, pilot):
    app.views.map.plane.set_axes(app.session.model, "nv", "fusion")
    await press(pilot, "3")
    await settled(pilot)
    assert [result.status == "failed" for result in app.views.map.map.value.results[:, 0]] == [False] * 4 + [True] * 6


@journey()
async def test_a_command_that_is_copied_in_the_same_burst_has_the_drug(app, pilot):
    await play_to(pilot, 2)
    await burst(pilot, "right", "c")
    assert "--j 6 " in app.clipboard
    assert app.clipboard.endswith(":j=7.5")
