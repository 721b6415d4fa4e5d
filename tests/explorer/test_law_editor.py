"""Rate laws that the user writes, in the explorer."""

import pytest

import vesmat
from driving import export, journey, pick, press, screen_text, settled, shown, type_in, until
from vesmat import Model
from vesmat.model.laws import EVENTS
from vesmat.model.soundness import require_sound
from vesmat_tui.explorer.forms.law_draft import Draft, examples_for
from vesmat_tui.plots.look import Look, elided

TO_FUSION = ["down"] * 5
HILL = Model(fusion="1 - hill(phi, half, 4)", half=0.7, size=6, ratio=2)
NEGATIVE = Model(fusion="limit - phi", limit=0.6, j=3, k=1)


def caret_points_at(app):
    """The formula on screen, from the character that the caret points at."""
    lines = screen_text(app).splitlines()
    row = next(index for index, line in enumerate(lines) if "f = " in line)
    return lines[row][lines[row + 1].index("^") :].strip()


@journey()
async def test_a_law_is_written_and_its_constant_is_a_field(app, pilot):
    await press(pilot, *TO_FUSION, "enter", *"1 -  hil(phi, half, 4)", "enter")
    await shown(pilot, "did you mean hill?")
    assert (caret_points_at(app), app.session.model) == ("hil(phi, half, 4)", Model())
    await press(pilot, "ctrl+u", *"1 - hill(phi, half, 4)")
    await shown(pilot, "half new", "steady state")
    assert app.window.editor.constants == {"half": 0.5}
    await press(pilot, "down", *"0.8", "enter")
    assert app.session.model == Model(fusion="1 - hill(phi, half, 4)", half=0.8)
    await shown(pilot, "1 - hill(phi, half, 4)", "exact solver", "time")
    await press(pilot, "down", "right")
    assert app.session.model.half == 1
    await type_in(pilot, "0.6")
    assert app.session.model.half == 0.6
    await press(pilot, "u", "u")
    assert app.session.model.half == 0.8
    await press(pilot, "u")
    assert (app.session.model, app.window.form.selected.name) == (Model(), "fusion")
    await press(pilot, "U", "left")
    assert app.session.model == Model(fusion="homotypic")


@journey(look=Look(ascii=True))
async def test_the_caret_allows_for_spelt_out_letters_and_markup_stays_text(app, pilot):
    await press(pilot, *TO_FUSION, "enter", *"φ + φ + [red]")
    await shown(pilot, "is not allowed")
    assert caret_points_at(app) == "[red]"
    await press(pilot, "escape")
    assert (app.window.editor, app.session.model) == (None, Model())


@journey()
async def test_a_worked_law_is_taken_and_says_that_it_depends_on_size(app, pilot):
    await pick(pilot, "budding")
    await press(pilot, "enter", *["down"] * 4)
    await shown(pilot, "f depends on size")
    await press(pilot, "enter", "enter")
    assert app.session.model == Model(budding="size/(size + half_size)", half_size=10)


@pytest.mark.parametrize("event", EVENTS)
def test_every_worked_law_has_an_answer(event):
    for example in examples_for(event):
        law = example.formula if example.constants else example.formula.replace("phi_half", "0.5")
        require_sound(Draft(event, law, example.constants).applied_to(Model()))


def test_the_curve_is_the_law_at_the_steady_size():
    model = Model(size=30, ratio=3, nv=2)
    *_, curve, _, mark = Draft("budding", "b/(size + c)", {"c": 10}).chart(model, is_outdated=False).layers
    assert (curve.y[-1], mark.x[0], mark.y[0]) == pytest.approx((60 / 40, 0.75, 45 / 40))


@journey(model=Model(size=10, ratio=9))
async def test_a_law_that_rules_out_the_steady_state_holds_the_rates(app, pilot):
    before = app.session.model
    await press(pilot, *TO_FUSION, "enter", *"max(0, 0.8 - phi)")
    await shown(pilot, "J and K are held instead")
    await press(pilot, "enter")
    assert (app.session.model.j, app.session.model.k) == (before.j, before.k)


@journey(model=NEGATIVE.replace(limit=1.1))
async def test_a_refused_model_shows_its_reason_in_every_view(app, pilot):
    await press(pilot, *TO_FUSION, "down")
    await type_in(pilot, "0.6")
    for view in "1245":
        await press(pilot, view, "f12")  # A key with no action clears the message.
        await shown(pilot, "rate laws are refused", "negative")
        assert "η = " not in screen_text(app)
    await press(pilot, "1", "u")
    await shown(pilot, "exact solver", "time")
    assert "refused" not in screen_text(app)


@journey(model=NEGATIVE.replace(limit=1.1, j=0.5))
async def test_a_constant_is_an_axis_and_only_refused_cells_fail(app, pilot):
    app.views.map.plane.set_axes(app.session.model, "limit", "nv")
    await press(pilot, "3")
    await until(pilot, lambda: app.views.map.map.value and not app.views.map.map.value.pending_count)
    grid = app.views.map.map.value
    assert [result.status == "failed" for result in grid.results[:, -1]] == [
        limit < 0.95 for limit in grid.axes["limit"]
    ]
    await press(pilot, *["left"] * 2)
    await shown(pilot, "At the cursor", "negative")
    await press(pilot, "tab", *TO_FUSION, "right")
    assert [axis.field.name for axis in app.views.map.plane.axes] == ["size", "nv"]


@journey(model=HILL)
async def test_a_written_law_is_saved_pinned_copied_and_opened(app, pilot):
    await press(pilot, "Save the model", "enter", "i", "Preset fig2b-left", "2")
    await shown(pilot, "pinned  ", " stay ")
    await press(pilot, "o", "enter")
    await until(pilot, lambda: app.session.model == HILL)
    await settled(pilot)
    await export(pilot, "runs.json")
    assert vesmat.load("runs.json").model == HILL
    assert "--set half=0.7" in app.view.command()
    vesmat.save(vesmat.infer(HILL, tau=10, j=1, k=0.5), "inferred.json")
    await press(pilot, "Preset fig2b-left", "o", *"inferred.json", "enter")
    await until(pilot, lambda: app.session.model.constants == {"half": 0.7})


def test_an_elided_formula_never_ends_in_part_of_a_number():
    texts = [elided("1 + 125*phi", width, Look()) for width in (11, 9, 7, 5)]
    assert texts == [
        "1 + 125*phi",
        "1+125*phi",
        "1+125*…",
        "1+…",
    ]


@journey(model=Model(fusion="1 - c*phi", c=0.5))
async def test_help_starts_with_the_model_and_knows_a_constant(app, pilot):
    await press(pilot, *["down"] * 6, "3", "?")
    text = "".join(str(widget.render()) for widget in app.screen.query("Static"))
    assert text.startswith("The model") and "Map view" in text
    assert "--set c=VALUE" in text
