"""The Why view, the division of a change among parameters, and what else makes the explorer ready for a paper."""

import json
import re

import pytest
from PIL import Image

import vesmat
from driving import export, has_axes, journey, press, remade, screen_text, settled, shown, until
from vesmat import Model, preset
from vesmat.analyses.sensitivity.attribution import shares_of_change
from vesmat.model.parameters import shown_name
from vesmat_tui.explorer.views.why import _bar_lines
from vesmat_tui.plots.look import Look

SMALL = Model(size=8, ratio=3)


def shares(pinned, current):
    return shares_of_change(pinned, current, seed=1)


def eta(model):
    return vesmat.run(model, distributions=False).eta


def test_two_changes_each_get_the_mean_of_their_two_orders():
    pinned, current = Model(j=3, k=0.3), Model(j=5, k=0.05)
    found = shares(pinned, current)
    j_first = eta(Model(j=5, k=0.3)) - eta(pinned)
    j_last = eta(current) - eta(Model(j=3, k=0.05))
    assert list(found) == ["k", "j"]
    assert found["j"] == pytest.approx(((j_first + j_last) / 2, 0, False))


@pytest.mark.parametrize(
    ("pinned", "current", "names"),
    [
        (SMALL, SMALL.replace(fusion="homotypic", ratio=2), {"fusion", "ratio"}),
        (Model(j=3), Model(j=2, km=2, k=0.1, alpha=1, beta=0.1, nv=2), {"j", "km", "k", "alpha", "beta", "nv"}),
        (Model(j=3), Model(j=3, maturation="1 + x*phi", x=2), {"maturation"}),
        (Model(j=3, maturation="1 + x*phi", x=1), Model(j=3, maturation="1 + x*phi", x=2), {"x"}),
        (Model(j=3, k=0), SMALL, {"j", "k"}),
        (Model(j="3/min", km="1/min", k="1/min"), Model(j="0.05/s", km="2/min", k="1/min"), {"km"}),
    ],
)
def test_the_shares_add_up_to_the_change(pinned, current, names):
    found = shares(pinned, current)
    assert set(found) == names
    assert sum(share.value for share in found.values()) == pytest.approx(eta(current) - eta(pinned), abs=1e-5)


def test_a_simulated_share_has_an_error():
    (share,) = shares(Model(j=3, alpha=1), Model(j=3, alpha=1, steps=3)).values()
    truth = vesmat.run(Model(j=3, alpha=1, steps=3), runs=200_000, seed=2).eta - eta(Model(j=3, alpha=1))
    assert 0 < share.error < 0.01
    assert share.value == pytest.approx(truth, abs=4 * share.error)


def test_bars_go_to_the_side_of_their_sign_in_proportion():
    look = Look()
    rows = tuple(((name, "ink", False), value, ()) for name, value in (("a", 0.2), ("b", -0.05), ("c", 0)))
    assert [line.plain[8:].rstrip() for line in _bar_lines(look, rows, 21)] == ["      │██████", "    ▐█│", "      │"]


@journey(model=SMALL)
async def test_it_ranks_as_the_command_does_and_enter_goes_to_the_flip(app, pilot):
    await press(pilot, "7")
    await settled(pilot)
    expected = remade(app).with_commitment
    rows = [
        line[33:] for line in screen_text(app).splitlines()[2:-3] if "█" in line or "no flip" in line or "flips" in line
    ]
    assert [row.strip(" ▸").split()[0] for row in rows] == list(map(shown_name, expected))
    await press(pilot, *["down"] * list(expected).index("ratio"), "enter")
    assert app.session.model == SMALL.replace(ratio=expected["ratio"].flips[0])
    assert eta(app.session.model) == pytest.approx(0.5, abs=1e-3)
    await press(pilot, "u")
    await settled(pilot)
    assert (app.session.model, app.view.selected) == (SMALL, "ratio")
    ((chart, _),) = app.view.scene()(46, 10)
    _, curve, flips, model = chart.layers
    assert (flips.x, model.x, model.y) == (expected["ratio"].flips, [3], [pytest.approx(eta(SMALL))])
    assert curve.y == pytest.approx([eta(SMALL.replace(ratio=ratio)) for ratio in curve.x], abs=1e-3)


@journey(model=SMALL)
async def test_a_pinned_model_adds_its_shares_at_80_by_24(app, pilot):
    await press(pilot, "i", "7")
    await shown(pilot, "Change the model")
    mutant = SMALL.replace(fusion="homotypic", ratio=2)
    app.perform(lambda: app.session.set_model(mutant))
    await shown(pilot, f"Δη is {eta(mutant) - eta(SMALL):+.3g}", " fusion ", " ratio ", "flips at")


@journey(model=preset("fig3b-middle"))
async def test_idle_rows_are_hidden_and_every_legend_has_one_row(app, pilot):
    assert not {"saturation", "all sites"} & {getattr(row, "label", "") for row in app.window.form._rows}
    await press(pilot, "i")
    app.perform(lambda: app.session.set_model(Model(size=8, ratio=3, budding="saturating", vesicle_sites=9)))
    await shown(pilot, "K(φ)", "N_v")
    for key in "134":
        await press(pilot, key)
        await settled(pilot)
        await until(pilot, lambda: has_axes(app.view))
        assert app.view.plot.axes_boxes[0].top == 1


@journey(model=SMALL)
async def test_a_methods_paragraph_and_a_picture_with_its_command(app, pilot):
    await press(pilot, "2")
    await settled(pilot)
    await press(pilot, "Show and copy")
    await shown(pilot, "Methods")
    for words in ("arXiv:1606.01075", "size = 8", "Gillespie", "seed was 1", f"vesmat {vesmat.__version__}"):
        assert words in app.clipboard
    await press(pilot, "escape", "7")
    await settled(pilot)
    await export(pilot, "why.png")
    assert app.view.command() in json.dumps(Image.open("why.png").text)


@journey(model=SMALL)
async def test_the_methods_paragraph_names_the_method_of_the_answer_line(app, pilot):
    for view, own_work in {"1": "Paths came", "2": "The distributions came", "4": "", "7": "Effects are"}.items():
        await press(pilot, view)
        await settled(pilot)
        await shown(pilot, "closed form")
        await until(pilot, lambda: app.view.answer())
        await press(pilot, "Show and copy")
        assert re.findall(r"η and τ came from (.{13})", app.clipboard) == ["a closed form"]
        assert own_work in app.clipboard
        await press(pilot, "escape")


@journey()
async def test_a_slow_map_is_covered_by_rough_points_first(app, pilot):
    app.perform(lambda: app.session.set_model(Model(beta=0.85, steps=3)))
    await press(pilot, "3")
    await until(
        pilot,
        lambda: (
            (grid := app.views.map.map.value)
            and any(result and result.status == "unfinished" for result in grid.results.ravel())
        ),
    )
    grid = app.views.map.map.value
    assert grid.complete_subgrid
    assert grid.pending_count > 0
    await shown(pilot, "rest rough")
