"""What a first visit must make plain, and what must not be lost."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import vesmat
from driving import answer, export, journey, pick, play_to, press, screen_text, settled, shown, until
from vesmat import InputError, Model
from vesmat_tui.cli.app import app as commands
from vesmat_tui.explorer.canvas import TextPanel, shortened
from vesmat_tui.explorer.opened_files import open_file
from vesmat_tui.explorer.session import Kind
from vesmat_tui.plots.frames import draw

NUMBER = re.compile(r"\d[\d,.]*\d(?:e-?\d+)?(?: (?:±|to) [\d.]*\d(?:e-?\d+)?)?")


@journey()
async def test_the_first_screen_explains_itself_and_z_gives_the_plot_the_screen(app, pilot):
    await shown(pilot, "A Golgi cisterna or an endosome", "─J─▶ A immature", "B mature, share φ", "η vs value")
    await shown(pilot, "96 % of the membrane leaves in vesicles (η), 4 % in matured compartments", ": commands")
    assert not any(text in screen_text(app) for text in ("cooperativity", "Correlation"))
    await press(pilot, "d")
    await shown(pilot, "Correlation of A and B")
    await press(pilot, "z", "right")
    await shown(pilot, "▸ influx 7.5")
    assert (app.view.size.width, "maturation  " in screen_text(app)) == (79, False)
    await press(pilot, "enter")
    await shown(pilot, "k_m  maturation")


@journey()
async def test_a_screen_says_whose_numbers_are_whose(app, pilot):
    vesmat.save(vesmat.trace(Model(j=1), seed=1), "path.csv")
    await answer(pilot, "o", "path.csv")
    await shown(pilot, "Form's model: η", "does not say which model")


@journey(size=(200, 30), model=Model(size=13.7, ratio=4.21, steps=2, alpha=1.25))
async def test_no_number_is_cut_at_any_width(app, pilot):
    def numbers(texts):
        return {found for text in texts for found in NUMBER.findall(text.replace("–", " to "))}

    await play_to(pilot, 1e9)
    app.views.map.plane.set_axes(app.session.model, "fusion", "budding")
    for view in "12345":
        await press(pilot, view)
        await settled(pilot)
        for panel in (widget for widget in app.query(TextPanel) if widget.size.area):
            height = panel.size.height
            known = numbers(line.plain for line in panel._make_lines(400, height))
            known |= numbers(line.plain for line in panel._make_lines(53, height) if not line.no_wrap)
            for width in range(12, 140):
                lines = (shortened(line, width) if line.no_wrap else line for line in panel._make_lines(width, height))
                assert numbers(line.plain for line in lines) <= known, (view, width)
        for width in range(20, 70, 7):
            charts = app.view.scene()(width, 15)
            heading = "".join(segment.text for segment in draw(charts, width, 15, app.session.look).lines[0])
            names = [charts[0][0].y.label, *(getattr(layer, "label", "") for layer in charts[0][0].layers)]
            assert numbers([heading]) <= numbers(names)


@journey(model=Model(size=20, ratio=3))
async def test_a_model_off_the_map_is_pointed_to(app, pilot):
    await press(pilot, "3")
    await settled(pilot)
    app.perform(lambda: app.session.set_model(Model(size=900, ratio=0.01)))
    await shown(pilot, "model is off the map ↘")


@journey()
async def test_the_trace_keeps_its_frame_when_a_life_ends(app, pilot):
    def frame():
        ((chart, _),) = app.view.scene()(50, 15)
        return app.view.plot.axes_boxes, chart.x, chart.y, [layer.y[0] for layer in chart.layers[:3]]

    await press(pilot, ".")
    await settled(pilot)
    box = frame()[0]
    await play_to(pilot, 1e9)
    ended = frame()
    await press(pilot, ".")
    await until(pilot, lambda: not app.playback.snapshot.matured)
    await settled(pilot)
    assert (frame(), box, ended[3]) == (ended, ended[0], pytest.approx([26, 20, 6]))


@journey()
async def test_a_held_key_is_one_step_of_undo(app, pilot, monkeypatch):
    monkeypatch.setattr("vesmat_tui.explorer.session._KEY_REPEAT_SECONDS", 60)
    await press(pilot, *["right"] * 4)
    raised = app.session.model
    await press(pilot, "down", "right", "right", "u")
    assert app.session.model == raised != Model()
    await press(pilot, "u")
    assert app.session.model == Model()


@journey(model=Model(size=8, ratio=5, km=2))
async def test_all_that_is_exported_opens_or_is_explained(app, pilot):
    await press(pilot, ".")
    await until(pilot, lambda: app.playback.snapshot.events)
    shown_until = app.playback.snapshot.path[-1, 0]
    for key, view in zip("12345", ("saved", "ensemble", "saved", "portrait", "saved"), strict=True):
        await press(pilot, key)
        await settled(pilot)
        await export(pilot, f"{key}.svg")
        for name in (f"{key}.csv", f"{key}.json"):
            await export(pilot, name)
            found = open_file(name, Model())
            assert (found.view in (view, "saved"), found.model.km) == (True, 2)
    assert (open_file("2.csv", Model()).seed, vesmat.load("1.csv").settings.seed) == (1, 1)
    assert (vesmat.load("1.csv").t[-1], len(vesmat.load("3.csv"))) == (pytest.approx(shown_until), 9 * 9)
    for former, view in (("phase", "portrait"), ("infer", "")):
        Path("old.json").write_text(Path("4.json").read_text().replace('"portrait"', f'"{former}"'))
        assert open_file("old.json", Model()).view == view
    await export(pilot, "paper.svg", "Save a picture")
    await export(pilot, "screen.svg", "Save the screen")
    for name, explanation in (("paper.svg", "is a picture"), ("2.csv", "make it again by 'vesmat run")):
        with pytest.raises(InputError, match=explanation):
            vesmat.load(name)
    await press(pilot, "1", "Preset fig2b-left", "o", *"2.cs", "tab", "enter")
    await until(pilot, lambda: app.view.TITLE == "Ensemble")
    assert app.session.model == Model(size=8, ratio=5, km=2)


@journey()
async def test_a_prompt_offers_the_names_that_fit(app, pilot):
    Path("scans").mkdir()
    Path("scan one.csv").touch()
    await press(pilot, "o", "s", "tab")
    await shown(pilot, "scan one.csv  scans/")
    assert app.window.editor.value == "scan"


@journey(model=Model(size=8, ratio=5, km=2))
async def test_the_command_and_the_python_remake_the_picture(app, pilot):
    await press(pilot, "i", "down", "down", "right", "3", "v", "m")
    app.views.map.choose_axis(0, "j")
    app.views.map.choose_axis(1, "km")
    await settled(pilot)
    await press(pilot, "Copy the Python")
    Path("remake.py").write_text(app.clipboard.replace("scan.pdf", "python.svg"))
    table = runpy.run_path("remake.py")["result"]
    np.testing.assert_allclose(table["eta"], app.views.map.data(".csv")["eta"], rtol=1e-6)
    commands([*shlex.split(app.view.command())[1:], "--plot", "shell.svg"], standalone_mode=False)
    picture = Path("shell.svg").read_text()
    await settled(pilot)
    assert "vesmat scan --k 0.5" in picture
    assert picture.partition("</metadata>")[2] == Path("python.svg").read_text().partition("</metadata>")[2] != ""
    assert app.session.notice.kind is not Kind.WARNING
    assert all(text in picture for text in ("log₁₀ τ", "pinned η = 0.5", "paper's estimate"))
    for view in "1245":
        await press(pilot, view)
        await settled(pilot)
        exec(app.view.recipe().python().replace(".pdf", f"{view}.svg"))
        assert not commands(shlex.split(app.view.command())[1:], standalone_mode=False)


@journey()
async def test_the_palette_finds_the_axes(app, pilot):
    await press(pilot, ":")
    await until(pilot, lambda: "Pause" in screen_text(app))
    await pilot.press(*"axis")
    await shown(pilot, "Map axis across (x): J")
    names = [name.lower() for name, _ in app.commands.palette_commands()]
    for word in ("mutant", "drug", "save", "fixed cell", "phase diagram"):
        assert any(word in name for name in names), word


def write_cisternae(name, lengths):
    Path(name).mkdir()
    for frames in lengths:
        rows = "".join(f"{frame + 1},{2 * frame},{frame},{frames - frame}\n" for frame in range(frames))
        Path(name, f"{frames}.csv").write_text(f" ,Time,Red,Green\n{rows}")


@journey()
async def test_opening_folders_asks_which_colour_is_a(app, pilot):
    write_cisternae("wt", range(7, 12))
    write_cisternae("a mutant", (4, 5))
    await answer(pilot, "o", "wt 'a mutant'")
    await shown(pilot, "Which is A", "Green: ")
    # This censors one track, which leaves too few to fit, and so keeps the test quick.
    await press(pilot, "f", "end", *" --last-frame 20", "enter")
    await until(pilot, lambda: app.views.fit.fit is not None)
    assert [(fit.group, fit.read.used) for fit in app.views.fit.fit] == [("wt", 5), ("a mutant", 2)]
    assert app.view.command().startswith("vesmat fit wt 'a mutant' --a Green --b Red --last-frame 20 ")
    assert "vesmat.fit(['wt', 'a mutant'], " in app.view.recipe().python()
    await answer(pilot, "o", "wt/*.csv")
    await until(pilot, lambda: len(app.views.fit.paths) == 5)


@journey()
async def test_opening_measurements_fits_them(app, pilot, hasty):
    """This is the one real fit among the explorer's tests. Lifetimes are far quicker to fit than tracks."""
    lifetimes = np.random.default_rng(1).gamma(4, 20, 30)
    np.savetxt("lives.csv", lifetimes, header="lifetime (s)", comments="")
    await answer(pilot, "o", "lives.csv")
    await shown(pilot, "6 Fit", "esc stop")
    await press(pilot, "escape")
    await shown(pilot, "r fits")
    await answer(pilot, "f", "--fusion homotypic")
    await press(pilot, "1", "6")
    await shown(pilot, "Your data: ", " /s (")
    await press(pilot, "v")
    await shown(pilot, "surviving")
    await press(pilot, "m")
    assert (app.session.model, "--fusion homotypic" in app.view.command()) == (app.views.fit.fit.model, True)
    await export(pilot, "fit.json")
    await answer(pilot, "o", "fit.json")
    await until(pilot, lambda: app.view.command() == "vesmat show fit.json")


@journey()
async def test_the_fold_hides_only_what_is_at_its_default(app, pilot):
    await pick(pilot, "alpha")
    await shown(pilot, "commitment")
    await press(pilot, "right")
    await pick(pilot, "more")
    await press(pilot, "enter")
    await shown(pilot, "cooperativity")
    assert (app.session.model.alpha, "commitment" in screen_text(app)) == (1, False)
    await press(pilot, "u")
    assert "cooperativity" not in screen_text(app)


@journey()
async def test_a_notice_goes_by_itself_but_a_copied_command_stays(app, pilot, monkeypatch):
    monkeypatch.setattr("vesmat_tui.explorer.session._READING_SECONDS", 0)
    await press(pilot, "c")
    assert not app.session.drop_old_notice()
    await press(pilot, "right")
    await shown(pilot, "of the membrane leaves in vesicles")


@journey()
async def test_a_drug_is_found_first_and_undone_with_its_pin(app, pilot):
    await press(pilot, ":", *"drug", "enter")
    await until(pilot, lambda: app.session.pinned)
    assert (app.view.TITLE, app.session.model.k, app.session.pinned) == ("Cell", 0, Model())
    await press(pilot, "u")
    assert (app.session.model, app.session.pinned) == (Model(), None)
    await press(pilot, "U")
    assert (app.session.model.k, app.session.pinned) == (0, Model())


@journey(model=Model(fusion="1 - phi^2"))
async def test_the_fit_says_what_it_takes_from_the_form(app, pilot):
    await press(pilot, "6")
    await shown(pilot, "the fit assumes fusion 1-phi^2")
    await press(pilot, "Preset fig3b-middle")
    await until(pilot, lambda: "assumes" not in screen_text(app))


@journey()
async def test_why_names_its_leader_in_words_and_the_leading_rate(app, pilot):
    await press(pilot, "7")
    await shown(pilot, "β (size exponent)", "the rates on k_m (maturation)")
