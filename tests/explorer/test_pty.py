"""The installed explorer, in a real terminal."""

import re
import signal
import subprocess

import pytest

import vesmat
from helpers import script
from terminal import Terminal

EXPLORER = [script("vesmat-tui"), "--seed", 1]


def test_a_visit():
    with Terminal(EXPLORER) as terminal:
        terminal.wait_for("A immature")
        terminal.send("\r4.16\r\x1b[B\x1b[B\r0.1905\r3")  # in one burst, as a slow link delivers them
        terminal.wait_for("η = 0.7779")
        terminal.wait_for("η = 0.2, 0.5, 0.8")
        # The form's curves come when the machine has time for them, but a screen that redraws by itself never rests.
        assert any(terminal.read_for(1.5) == 0 for _ in range(20))
        terminal.resize(20, 5)
        terminal.wait_for("too small")
        terminal.resize(120, 40)
        terminal.wait_for("η at ratio")
        terminal.send("c")
        terminal.wait_for("Copied")
        terminal.send("q")
        assert terminal.finish() == 0
    assert b"\x1b]52;c;" in terminal.raw
    assert terminal.raw.endswith(b"vesmat scan --axis size=2:300:33:log --axis ratio=0.1:100:33:log\r\n")


def test_it_starts_on_folders_of_measurements(tmp_path):
    for folder in ("wt", "mutant"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "1.csv").write_text(f"Time,Red,Green\n0,1,9\n2,5,5\n4,9,{len(folder)}\n")
    with Terminal([*EXPLORER, "wt", "--interval", "3s", "mutant"], (120, 30), cwd=tmp_path) as terminal:
        terminal.wait_for("Which is A")
        terminal.wait_for("Green: 9, 5, 2")
        terminal.wait_for(" 3s ")


@pytest.mark.parametrize("how", ["hang-up", "SIGTERM"])
def test_it_ends_with_its_workers(how):
    with Terminal([*EXPLORER, "--fusion", "homotypic", "--nv", 10]) as terminal:
        terminal.wait_for("Trace")
        terminal.send("3")
        terminal.wait_for("rough")
        if how == "hang-up":
            terminal.hang_up()
            assert terminal.process.wait(30) == 128 + signal.SIGHUP
        else:
            terminal.process.terminate()
            assert terminal.finish() == 128 + signal.SIGTERM
            assert b"\x1b[?1049l" in terminal.raw


@pytest.mark.parametrize(
    ("environment", "forbidden"),
    [
        ({"LC_ALL": "C"}, rb"[\x80-\xff]"),
        ({"NO_COLOR": "1"}, rb"\x1b\[([\d;]*;)?(3[0-8]|4[0-8]|9\d|10\d)(;[\d;]*)?m"),
        ({"COLORTERM": "", "TERM": "xterm"}, rb"[34]8;[25];"),
        ({"COLORTERM": ""}, rb"[34]8;2;"),
    ],
    ids=["ascii", "no colour", "16 colours", "256 colours"],
)
def test_it_keeps_to_what_the_terminal_can_show(environment, forbidden):
    with Terminal(EXPLORER, **environment) as terminal:
        terminal.wait_for("Trace")
        for keys, text in (("3", "0.2, 0.5, 0.8"), ("?", "Golgi"), ("q", "ratio B/A"), (":", "Zoom in")):
            terminal.send(keys)
            terminal.wait_for(text)
    assert not re.search(forbidden, terminal.raw)


def test_the_first_frame_waits_for_nothing_heavy():
    with Terminal(EXPLORER, PYTHONPROFILEIMPORTTIME="1") as terminal:
        while b"influx" not in terminal.raw:
            assert terminal.read_once(60)
    before = terminal.raw[: terminal.raw.index(b"influx")]
    assert b"textual.app" in before
    assert not re.search(rb"\| +(numpy|numba|scipy|typer)\r", before)


def test_it_draws_a_saved_scan_unasked(tmp_path):
    vesmat.scan(out=tmp_path / "map.csv")
    with Terminal([*EXPLORER, "map.csv"], cwd=tmp_path) as terminal:
        terminal.wait_for("η = 0.2, 0.5, 0.8", patience=30)


def test_it_opens_a_saved_result(tmp_path):
    vesmat.save(vesmat.run(vesmat.preset("fig3a-maturation")), tmp_path / "run.json")
    with Terminal([*EXPLORER, "run.json"], cwd=tmp_path) as terminal:
        for text in ("8 Saved", "homotypic", "N_mat, final size", "η = 0.2595"):
            terminal.wait_for(text)


def test_without_a_terminal_it_points_to_vesmat_run():
    result = subprocess.run(EXPLORER[:1], capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=60)
    assert (result.returncode, "`vesmat run`" in result.stderr) == (2, True)
