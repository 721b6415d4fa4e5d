"""The explorer plays before anything is compiled, compiles in child processes, and lets long work be stopped."""

import logging
import re
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import vesmat
from driving import journey, press, screen_text, settled, shown, until
from helpers import script
from terminal import Terminal
from vesmat import Model
from vesmat.analyses.trace.live import LiveSimulation
from vesmat.solvers.runtime.control import Control
from vesmat_tui.compilers import _parts_in_order_of_need, explorers_compilers
from vesmat_tui.explorer.jobs import Job

PLAYS_WITHOUT_NUMBA = """
import sys
from vesmat import Model
from vesmat.solvers.runtime.control import Control
from vesmat.analyses.trace.live import LiveSimulation

simulation = LiveSimulation(Model(j=20, km=1, k=0.3, fusion="exp(-phi/9)", steps=2), 1, Control())
simulation.advance(80)
print(simulation.snapshot().thinned, "numba" in sys.modules)
"""

COMPILES_IN_A_CHILD = """
from numba.core import event
from vesmat import Model
from vesmat.solvers.runtime import delegation
from vesmat.solvers.runtime.control import Control
from vesmat.fitting.films.processing import _smooth
from vesmat_tui.compilers import explorers_compilers

delegation.fill_cache = explorers_compilers(Model()).fill_cache
with event.install_recorder("numba:compile") as compiled_here:
    _smooth.load(Control())
print(_smooth.is_cached(), len(compiled_here.buffer))
"""


def printed(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_life_is_played_without_numba():
    assert printed(PLAYS_WITHOUT_NUMBA) == "True False\n"


@pytest.mark.parametrize("steps", [1, 3])
def test_the_kernel_takes_over_in_mid_life_unnoticed(steps):
    model = Model(j=40, km=2, k=0.6, steps=steps)
    simulation = LiveSimulation(model, 5, Control())
    simulation.advance(25)
    simulation.use_kernel()
    simulation.advance(25)
    played = simulation.snapshot().recent_states
    trace = vesmat.trace(model, seed=5, max_events=len(played) - 1)
    assert len(played) > 4500
    np.testing.assert_array_equal(played.T[1:], [trace.mean[name] for name in ("a", "b", "n_ves")])
    # The twin and the kernel round their logarithms differently.
    np.testing.assert_allclose(played.T[0], trace.t, rtol=1e-13)


def test_a_missing_kernel_is_compiled_by_a_child(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert printed(COMPILES_IN_A_CHILD) == "True 0\n"


KERNELS_OF_A_FIT = """
import vesmat
from vesmat.solvers.runtime.jit import KERNELS
from vesmat.fitting import rounds

rounds.TRACK_ROUNDS = rounds.TRACK_ROUNDS[:2]  # The later rounds use the same kernels.
vesmat.fit("film.csv", seed=1, fusion="constant")
print(*(name.split(":")[0] for name, kernel in KERNELS.items() if kernel._compiled))
"""


def test_a_first_fit_shares_the_cores_only_with_the_kernels_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vesmat.trace(Model(j=3), runs=12, points=60, until=30, seed=1, samples=True).to_pandas().to_csv("film.csv")
    used = printed(KERNELS_OF_A_FIT).split()
    prefixes = tuple(f"vesmat.{part}." for part in _parts_in_order_of_need(Model(), opens_film=True))
    assert any("films" in name for name in used)
    assert [name for name in used if not name.startswith(prefixes)] == []
    assert not "vesmat.solvers.splitting.".startswith(prefixes)


def test_a_child_that_cannot_start_keeps_nobody_waiting(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    compilers = explorers_compilers(Model())
    compilers.fill_cache("any kernel")
    assert not compilers.is_busy


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_children_end_with_a_killed_explorer(tmp_path):
    with Terminal([script("vesmat-tui"), "--workers", 1], NUMBA_CACHE_DIR=str(tmp_path)) as terminal:
        terminal.wait_for("Trace")
        (child,) = psutil.Process(terminal.process.pid).children()
    patience = time.monotonic() + 60
    while is_running(child) and time.monotonic() < patience:
        time.sleep(0.02)
    assert not is_running(child)


@journey()
async def test_escape_stops_the_work_and_starts_it_again(app, pilot, monkeypatch):
    monkeypatch.setattr("vesmat_tui.explorer.views.ensemble._simulate", lambda model, job, *_: job.pause(100))
    monkeypatch.setattr(
        "vesmat_tui.explorer.views.ensemble.exact_distributions", lambda *_, cancel, **__: cancel.wait(100)
    )
    await press(pilot, "2")
    await shown(pilot, "simulating, ", " s ", "esc stop")
    await press(pilot, "escape")
    await shown(pilot, "Stopped.", "esc resume")
    assert (app.session.workers.awaited(), "simulating" in screen_text(app)) == ([], False)
    await press(pilot, "escape")
    assert "simulating" in app.session.workers.running


@journey()
async def test_the_views_own_progress_is_shown_with_its_time_and_how_to_stop(app, pilot, monkeypatch):
    def stuck(job, *_, **__):
        job.progress(1, 4)
        job.pause(100)

    monkeypatch.setattr("vesmat_tui.explorer.views.map.view.compute_map", stuck)
    app.session.workers.start("solving", stuck, print)
    await press(pilot, "3")
    await shown(pilot, "esc stop")
    await until(pilot, lambda: re.search(r"mapping, 24%, \d+ s", screen_text(app)))


@journey(fine_map=True)
async def test_the_map_counts_its_progress_against_all_its_points(app, pilot, monkeypatch):
    totals = set()
    monkeypatch.setattr(Job, "progress", lambda job, done, total: totals.add((job.name, total)))
    await press(pilot, "3")
    await settled(pilot)
    assert totals == {("mapping", 33 * 33)}


@journey()
async def test_a_notice_of_delay_goes_with_the_delay_and_hides_no_warning(app, pilot):
    log = logging.getLogger("vesmat")
    may_finish = threading.Event()
    app.session.workers.start("waiting", lambda job: may_finish.wait(), print)
    log.info("Held up.")
    await shown(pilot, "Held up.")
    log.warning("Compiling is in a warning's text too.")
    log.info("Held up again.")
    await shown(pilot, "in a warning's text")
    may_finish.set()
    await settled(pilot)
    assert "in a warning's text" in screen_text(app)
    await press(pilot, "f12")
    log.info("Held up, though nobody waits.")
    await until(pilot, lambda: app.session.notice.text)
    assert "Held up" not in screen_text(app)
