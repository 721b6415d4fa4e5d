"""A key press as a drug, on one compartment and on a cell."""

import numpy as np
import pytest

import vesmat
from driving import journey, pick, play_to, press, remade, screen_text, settled, shown, until
from vesmat import Model
from vesmat.analyses.trace.live import LiveSimulation
from vesmat.analyses.treatment import as_text
from vesmat.solvers.runtime.control import Control

# It grows so fast, and so large, that no stream lets it mature within these tests.
LASTING = Model(j=1e4, km=1, k=30, nv=1)


@pytest.mark.parametrize("has_kernel", [False, True])
@pytest.mark.parametrize("steps", [1, 3])
def test_a_treated_life_goes_on_and_is_the_one_that_trace_makes(has_kernel, steps):
    model = LASTING.replace(steps=steps)
    simulation = LiveSimulation(model, 5, Control(), has_kernel)
    for changed in (model.replace(km=20), model.replace(j=0, budding="c*phi", c=2), model):
        simulation.advance(0.035)
        before = simulation.snapshot().recent_states
        simulation.change_to(changed)
        np.testing.assert_array_equal(simulation.snapshot().recent_states, before)
    simulation.advance(0.035)
    snapshot = simulation.snapshot()
    assert [change.time for change in snapshot.changes] == [0.04, 0.08, 0.11]
    assert snapshot.changes[-1].is_washout
    trace = vesmat.trace(model, seed=5, at=as_text(snapshot.changes), max_events=snapshot.events)
    np.testing.assert_array_equal(snapshot.recent_states.T[1:], [trace.mean[name] for name in ("a", "b", "n_ves")])


def test_a_change_that_no_compartment_can_make_starts_a_new_one():
    simulation = LiveSimulation(LASTING, 5, Control())
    simulation.advance(0.01)
    simulation.change_to(LASTING.replace(nv=2))
    snapshot = simulation.snapshot()
    assert (snapshot.events, snapshot.changes, snapshot.model.nv) == (0, [], 2)


@journey(model=LASTING)
async def test_a_key_is_a_drug_that_the_command_repeats_and_r_starts_afresh(app, pilot):
    await play_to(pilot, 0.015)
    events = app.playback.snapshot.events
    await pick(pilot, "k")
    await press(pilot, "left", "left")
    await shown(pilot, "K=19.2")
    assert app.playback.snapshot.events == events
    await play_to(pilot, 0.1)
    command = app.view.command()
    assert command == "vesmat trace --j 10000 --k 30 --seed 1 --at 0.02:k=19.2"
    (chart,) = vesmat.trace(LASTING, seed=1, at="0.02:k=19.2", until=0.05).page().charts
    assert [(layer.x, layer.text) for layer in chart.layers if hasattr(layer, "text")] == [(0.02, "K=19.2")]
    await press(pilot, "r")
    await until(pilot, lambda: not app.playback.snapshot.events)
    await settled(pilot)
    assert (app.view.command(), "K=" in screen_text(app)) == ("vesmat trace --j 10000 --k 19.2 --seed 1", False)
    await play_to(pilot, 0.015)
    await press(pilot, "Preset fig2b-left")
    await until(pilot, lambda: app.playback.snapshot and app.playback.snapshot.model == app.session.model)


@journey(model=Model(j=3, k=1))
async def test_the_cell_is_fixed_then_drugged_then_set_beside_the_untreated(app, pilot):
    await press(pilot, "5")
    await shown(pilot, "In a fixed cell", "size (vesicles)")
    await press(pilot, "d")
    await shown(pilot, "vesicle flux")
    await press(pilot, "d", "Drug: block budding")
    await settled(pilot)
    await shown(pilot, "With K=0 at time 2, ", "treated")
    population = app.view.population.value
    assert population["vesicle_flux"][-1] == 0 < population["vesicle_flux"][0]
    np.testing.assert_array_equal(remade(app)["size"], population["size"])
    await press(pilot, "g")
    await settled(pilot)
    assert (app.view.population.value.pinned.model, app.view.population.value.at) == (Model(j=3, k=1), "")
    np.testing.assert_array_equal(remade(app).pinned["size"], app.view.population.value.pinned["size"])
