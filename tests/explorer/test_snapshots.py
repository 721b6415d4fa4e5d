"""Each view as a picture. After a deliberate change: pytest tests/explorer --snapshot-update, and look."""

import pytest

from driving import curves_drawn, explorer, pick, play_to, press, settled, until
from vesmat import preset
from vesmat_tui.explorer.forms import eta_curves

VIEWS = {
    "trace": "fig3a-vesicular",
    "ensemble": "fig3a-maturation",
    "map": "fig2a-vesicular",
    "portrait": "fig3b-middle",
    "cell": "fig2a-vesicular",
    "why": "fig2a-vesicular",
}
KNOWN_CURVES = {}


@pytest.fixture(autouse=True)
def curves_computed_once(monkeypatch):
    """The form's curves take most of a picture's time, and are the same at every size and in every view."""
    compute = eta_curves.eta_curve

    def remembered(model, job, name, **named):
        if (model, name) not in KNOWN_CURVES:
            KNOWN_CURVES[model, name] = compute(model, job, name, **named)
        return KNOWN_CURVES[model, name]

    monkeypatch.setattr(eta_curves, "eta_curve", remembered)


@pytest.mark.parametrize("size", [(80, 24), (140, 45)], ids=["80x24", "140x45"])
@pytest.mark.parametrize("view", VIEWS)
def test_view(snap_compare, monkeypatch, view, size):
    async def steps(pilot):
        await play_to(pilot, 1e9)
        await press(pilot, "123457"[list(VIEWS).index(view)])
        await settled(pilot)
        await curves_drawn(pilot)
        await press(pilot, "f12")  # clears any notice of compiling

    monkeypatch.delenv("NO_COLOR", raising=False)
    app = explorer(preset(VIEWS[view]))
    app.playback.paused = True
    assert snap_compare(app, terminal_size=size, run_before=steps)


@pytest.mark.parametrize("size", [(80, 24), (140, 45)], ids=["80x24", "140x45"])
def test_law_editor(snap_compare, monkeypatch, size):
    async def steps(pilot):
        await settled(pilot)
        await curves_drawn(pilot)
        await pick(pilot, "budding")
        await curves_drawn(pilot)
        await press(pilot, "enter", *"size/(size + c) * phi^2", "down", *"10")
        await until(pilot, lambda: pilot.app.session.workers.running.keys() <= {"live"})

    monkeypatch.delenv("NO_COLOR", raising=False)
    app = explorer()
    app.playback.paused = True
    assert snap_compare(app, terminal_size=size, run_before=steps)
