"""Driving the explorer without a terminal."""

import asyncio
import inspect
import shlex
import time

from textual.events import Key, Paste
from textual.keys import _character_to_key

import vesmat
from vesmat import Model
from vesmat_tui.cli.app import app as commands
from vesmat_tui.explorer.app import Explorer
from vesmat_tui.explorer.jobs import CURVES_JOB
from vesmat_tui.explorer.session import ActionRequested, Kind
from vesmat_tui.plots.look import Look

_PATIENCE = 120
# A look at the screen costs milliseconds, so a long wait looks ever less often, up to this pause.
_LONGEST_PAUSE = 0.1


def explorer(model=None, look=None, **given):
    return Explorer(model or Model(), look or Look(), 1, **given)


def screen_strips(app):
    return app.screen._compositor.render_strips()


def screen_text(app):
    return "\n".join(strip.text for strip in screen_strips(app))


def key_event(key):
    return Key(_character_to_key(key), key) if len(key) == 1 else Key(key, " " if key == "space" else None)


async def burst(pilot, *keys):
    """Send keys all at once, as a slow link delivers them."""
    for key in keys:
        pilot.app.post_message(key_event(key))
    await pilot.pause(0)
    await pilot.app.typed.join()


async def press(pilot, *keys):
    """As `pilot.press`, but without its wait for the process to go idle, which it does not while workers compute.

    A "key" of several words is the command of the palette that starts with them.
    """
    for key in keys:
        if " " in key.strip():
            (action,) = (action for name, action in pilot.app.commands.palette_commands() if name.startswith(key))
            pilot.app.post_message(ActionRequested(action))
            await pilot.pause(0)
        else:
            await burst(pilot, key)


async def until(pilot, condition):
    end = time.monotonic() + _PATIENCE
    pause = 0.01
    while not condition():
        assert time.monotonic() < end, screen_text(pilot.app)
        await asyncio.sleep(pause)
        pause = min(1.3 * pause, _LONGEST_PAUSE)
    await pilot.pause(0.01)


async def shown(pilot, *texts):
    def has_all():
        screen = screen_text(pilot.app)
        return all(text in screen for text in texts)

    await until(pilot, has_all)


async def curves_drawn(pilot):
    await until(pilot, lambda: CURVES_JOB not in pilot.app.session.workers.running)


def has_axes(view):
    """A view's first frame may be drawn before it has a size, and then its axes have none either."""
    return any(box.width for box in view.plot.axes_boxes)


async def settled(pilot):
    """Wait until nothing is at work but a paused or hidden compartment, and the form's curves."""
    app = pilot.app
    await pilot.pause(0.01)

    def is_drawn():
        return app.view.plot.axes_boxes or not app.view.plot.display

    await until(pilot, lambda: app.session.workers.running.keys() <= {"live", CURVES_JOB} and is_drawn())


async def pick(pilot, name):
    """Select a row of the form, and unfold the form if need be."""
    form = pilot.app.window.form
    while form.selected.name != name:
        await press(pilot, "enter" if form.selected.name == "more" and not form.is_unfolded else "down")


async def type_in(pilot, text):
    await press(pilot, "enter", *text, "enter")


async def answer(pilot, key, text):
    """Open a prompt with a key, and give it a text. Pasting that is quicker than typing it."""
    await press(pilot, key)
    pilot.app.post_message(Paste(text))
    await press(pilot, "enter")


async def export(pilot, name, key="e"):
    session = pilot.app.session
    await answer(pilot, key, name)
    await until(pilot, lambda: session.notice.text == f"Saved {name}" or session.notice.kind is Kind.ERROR)
    assert session.notice.kind is not Kind.ERROR, session.notice.text


async def play_to(pilot, time_or_end):
    """Put the paused compartment at a given time, however fast this machine is."""
    playback = pilot.app.playback
    await until(pilot, lambda: playback.snapshot)
    before = playback.snapshot
    playback.send(lambda simulation: simulation.advance(time_or_end))
    await until(pilot, lambda: playback.snapshot is not before and playback.snapshot.path[-1, 0] > before.path[-1, 0])
    await settled(pilot)


def journey(size=(80, 24), paused=True, curves=False, fine_map=False, **given):
    """Make a coroutine that takes (app, pilot), and then any fixtures, into a test.

    The form's curves cost much, and so does a map of 33 × 33 points in place of 9 × 9, so each must be asked for.
    """

    def decorate(steps):
        def test(tmp_path, monkeypatch, request):
            async def run():
                app = explorer(**given)
                app.playback.paused = paused
                if not curves:
                    monkeypatch.setattr(app.window.form, "start_curves", lambda: None)
                async with app.run_test(size=size) as pilot:
                    await settled(pilot)
                    await steps(app, pilot, *fixtures)

            fixtures = [request.getfixturevalue(name) for name in list(inspect.signature(steps).parameters)[2:]]
            if not fine_map:
                monkeypatch.setattr("vesmat_tui.explorer.views.map.axis.CELLS", 8)
            monkeypatch.chdir(tmp_path)
            asyncio.run(run())

        test.__name__ = steps.__name__
        return test

    return decorate


def remade(app):
    """What the view's command saves."""
    commands([*shlex.split(app.view.command())[1:], "--out", "remade.json", "--force"], standalone_mode=False)
    return vesmat.load("remade.json")
