"""The way from an empty Fit view to a table of estimates, and the pictures of an inference."""

import dataclasses
import math
from dataclasses import replace
from pathlib import Path

import pytest

import vesmat
from driving import answer, journey, press, screen_text, settled, shown, until
from vesmat import Model
from vesmat.analyses.infer import search
from vesmat.errors import Message, option, spelt
from vesmat.fitting.findings import Estimate
from vesmat.fitting.inputs import OPTIONS
from vesmat.reporting.charts import Dots, Line
from vesmat.solvers.runtime.control import Control, Watch
from vesmat.solvers.settings import Settings
from vesmat_tui.explorer.views.fit.columns_form import name_of_row
from vesmat_tui.explorer.views.fit.report import report_lines
from vesmat_tui.explorer.views.fit.view import EXAMPLE_FILM
from vesmat_tui.plots.look import Look

ROOT = Path(__file__).parents[2]


def saved_fit():
    return vesmat.load(ROOT / "tests/data/format3/fit.json")


def record_fits(monkeypatch):
    """Answer every fit with a saved one, which is far quicker, and list what was asked for."""
    asked = []

    def fit(paths, laws, *, seed, workers, cancel, progress, **options):
        asked.append((paths, options))
        return saved_fit()

    monkeypatch.setattr("vesmat.fitting.fit.fit", fit)
    return asked


def test_the_packaged_example_is_the_one_in_the_manual():
    assert EXAMPLE_FILM.read_bytes() == (ROOT / "examples/simulated-film.csv").read_bytes()


@journey()
async def test_the_empty_view_offers_the_example(app, pilot, monkeypatch):
    asked = record_fits(monkeypatch)
    await press(pilot, "6")
    await shown(pilot, "Pick a table", "press d for an example")
    await press(pilot, "d")
    await shown(pilot, "Your data: ")
    assert "Undecided" in screen_text(app).splitlines()[1]
    assert asked == [((str(EXAMPLE_FILM),), {})]
    assert "Form's model" not in screen_text(app)
    await press(pilot, "tab")
    await shown(pilot, "k_m  maturation", "rates are not fitted ones", "tab view")


@journey()
async def test_unknown_columns_are_chosen_with_the_arrows(app, pilot, monkeypatch):
    asked = record_fits(monkeypatch)
    rows = [f"{track},{frame},{9 - frame},{frame}\n" for track in range(6) for frame in range(8)]
    Path("[bold]day 1.csv").write_text("which,when,[red]early,[/]late\n" + "".join(rows))
    await press(pilot, "6")
    await shown(pilot, "[bold]day 1.csv")
    await press(pilot, "down", "enter")
    await shown(pilot, "A, immature", "r fits")
    await press(pilot, "right", "right", "right", "down", *["right"] * 4, "down", "right", "down", "right", "right")
    await shown(pilot, "[red]early", "[/]late", "6 tracks")
    assert not asked
    await press(pilot, "r")
    await until(pilot, lambda: app.views.fit.fit)
    assert asked == [(("[bold]day 1.csv",), {"a": "[red]early", "b": "[/]late", "track": "which", "time": "when"})]


@journey()
async def test_a_folder_is_picked_and_a_refusal_of_the_fit_is_shown_by_the_form(app, pilot):
    Path("wt").mkdir()
    Path("wt/few.csv").write_text("lifetime\n3\n4\n")
    await press(pilot, "6")
    await shown(pilot, "+ wt")
    await press(pilot, "down", "a")
    await shown(pilot, "a fit needs", "A, immature")
    assert app.view.command().startswith("vesmat fit wt ")


@journey()
async def test_refusals_and_notes_name_rows_rather_than_flags(app, pilot, monkeypatch):
    # A file keeps only the text of a note, so this one is given the parameter that a fresh note carries.
    note = Message("Give a range for {}.", option("k"))
    fresh = dataclasses.replace(saved_fit(), fits=[dataclasses.replace(saved_fit()[0], notes=[note])])
    monkeypatch.setattr("vesmat.fitting.fit.fit", lambda *_, **__: fresh)
    Path("odd.csv").write_text("p,q,r,s\n1,1,3,4\n1,2,5,6\n")
    await answer(pilot, "o", "odd.csv")
    await shown(pilot, '"A, immature"', "Then r fits")
    assert "--" not in screen_text(app)
    await press(pilot, "r")
    await shown(pilot, "Your data: ")
    await press(pilot, *["down"] * 5)
    await shown(pilot, '"budding rate"', "the form that l opens")
    assert "--" not in screen_text(app)


@journey()
async def test_a_fit_shows_the_commands_report_and_v_goes_through_its_plots(app, pilot):
    path = ROOT / "tests/data/format4/fit-tracks.json"
    fit = vesmat.load(path)
    await answer(pilot, "o", str(path))
    await shown(pilot, fit.report().headline, "Not found: cooperativity")
    await press(pilot, "d", *["down"] * 30)
    await shown(pilot, "no sign of cooperativity")
    seen = []
    await press(pilot, "v")
    while app.view.plot.display:
        await settled(pilot)
        seen.append([chart.x.label for chart, _ in app.view.scene()(*app.view.plot.size)])
        await press(pilot, "v")
    assert seen[1:] == [[chart.x.label] for chart in fit.page().charts]


def test_every_flag_of_a_fit_has_a_row_and_the_users_text_is_kept():
    for name in OPTIONS:
        assert "--" not in spelt(Message("Give {}.", option(name)), name_of_row)
    for text in ("'--a' is a heading", "day--time.csv", "--time.csv has no row"):
        assert spelt(Message("{}", text), name_of_row) == text


def test_only_the_measured_range_is_outlined_in_the_picture_of_an_inference():
    (chart,) = vesmat.infer(organelle="yeast").page().charts
    outlines = [layer.label for layer in chart.layers if isinstance(layer, Line) and not layer.dashed]
    marks = {layer.label: layer.symbol for layer in chart.layers if isinstance(layer, Dots)}
    assert outlines == ["_yours"]
    assert marks == {"yeast": "diamond", "_yeast-starved": "ring", "_ministack": "ring", "_ribbon": "ring"}


def test_groups_stand_side_by_side_and_the_selected_one_is_always_shown():
    fit = saved_fit()
    groups = [
        replace(fit[0], group=f"[b]strain {n}", adequate=True, eta=Estimate(n / 10, 0.05, 0.95), notes=[f"Habit {n}."])
        for n in range(1, 9)
    ]
    fit = replace(fit, fits=groups, differences=[])
    for selected in range(8):
        lines = [line.plain for line in report_lines(fit, selected, 79, Look(), str)]
        eta_row = next(line for line in lines if line.startswith("η  "))
        assert "0.1 (0.05 to 0.95)" in eta_row
        assert f"0.{selected + 1} (0.05 to 0.95)" in eta_row
        assert len(eta_row) <= 79
        assert f"[b]strain {selected + 1}: Habit {selected + 1}." in lines


def test_the_picture_of_an_inference_follows_its_laws():
    found = vesmat.infer(Model(beta=0.5), tau=100, j=0.02, k="0.002:0.005")
    (chart,) = found.page().charts
    (dots,) = (layer for layer in chart.layers if isinstance(layer, Dots))
    assert chart.heat is None
    assert (min(dots.y), max(dots.y)) == tuple(found.eta)
    assert math.isclose(min(dots.x), 0.2)


def test_a_rough_inference_is_near_the_final_one_and_gives_no_verdict():
    spans = search.measured_spans(None, tau=100, j=0.05, k="0.002:0.02")
    steps = []
    with Watch() as watch:
        final = search.infer_from_spans(
            Model(beta=0.2), spans, Settings(seed=1), Control(1), lambda done, _: steps.append((done, watch.known()))
        )
    assert [done for done, _ in steps] == [0, 0, 0, 1, 2, 3]
    _, rough = steps[2]
    assert (rough.verdict, rough.notes[0][:18]) == ("undecided", "Unfinished: 0 of 3")
    assert rough.km == pytest.approx(final.km, abs=3 * rough.km_se)
    assert rough.eta == pytest.approx(final.eta, abs=3 * rough.eta_se)
