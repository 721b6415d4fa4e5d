"""The explorer through a real pseudo-terminal: start-up, key latency, bandwidth, idling, exit and memory.

python benchmarks/explorer.py [MINUTES of animation over which to watch memory; default 10]
"""

import re
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from timing import least, prepare, script

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from terminal import Terminal

EXPLORER = [script("vesmat-tui"), "--seed", 1]
EMPTY_APP = """
from textual.app import App
from textual.widgets import Static
class Empty(App):
    def compose(self):
        yield Static("influx")
Empty().run()
"""
SIZE = (120, 40)
EXAMPLE_FILM = Path(__file__).resolve().parents[1] / "examples" / "simulated-film.csv"
MAP_FLAGS = ["--workers", 1, "--fusion", "homotypic", "--size", 26, "--ratio", 8]
# Only the line under the map says these, and only once no cell is pending. A bare "± 0.01" may be any estimate's error.
WHOLE_MAP = r"η to ± 0\.01|all exact|the rest exact"


def seconds_until(terminal: Terminal, sought: bytes) -> float:
    """Searches the raw bytes, since the emulator is slower than what is being timed."""
    started = time.perf_counter()
    start = len(terminal.raw)
    while not re.search(sought, terminal.raw[start:]):
        terminal.read_once(1)
        if time.perf_counter() > started + 60:
            raise SystemExit(f"{sought!r} never came:\n{terminal.text}")
    return time.perf_counter() - started


def seconds_until_shown(terminal: Terminal, pattern: str) -> float:
    """Searches the emulated screen, on which a text is whole even if it was sent in pieces. That is good to 0.1 s."""
    started = time.perf_counter()
    while not re.search(pattern, terminal.text):
        terminal.read_for(0.05)
        if time.perf_counter() > started + 120:
            raise SystemExit(f"{pattern!r} never came:\n{terminal.text}")
    return time.perf_counter() - started


def first_launch(command: list[object]) -> tuple[float, float]:
    """With an empty kernel cache: how soon the trace moves, and how soon the exact solver's answer is shown."""
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache,
        Terminal([*command, "--fusion", "homotypic"], SIZE, NUMBA_CACHE_DIR=cache) as terminal,
    ):
        moving = seconds_until(terminal, b"steady  ")
        moving += seconds_until_shown(terminal, r"A (?!1 +B 0 )\d+ +B \d+ ")  # any state but the first
        exact = moving + seconds_until_shown(terminal, r"η .* τ .* exact")
    return moving, exact


def first_fit(command: list[object]) -> float:
    """With an empty kernel cache: how soon the example film has its verdict."""
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache,
        Terminal([*command, EXAMPLE_FILM], SIZE, NUMBA_CACHE_DIR=cache) as terminal,
    ):
        return seconds_until_shown(terminal, "Your data: Compartment maturation")


def first_frame(command: list[object]) -> float:
    with Terminal(command, SIZE) as terminal:
        return seconds_until(terminal, b"influx")


def map_seconds(terminal: Terminal) -> tuple[float, float]:
    """Open the map, and change α three times. Returns the median waits for a coarse map and for one to ± 0.01."""
    terminal.wait_for("steady  ")
    while not re.search("▸.*cooperativity", terminal.text):
        terminal.send("\r" if re.search("▸.*more parameters +show", terminal.text) else "\x1b[B")
        terminal.read_for(0.3)
    terminal.send("3\t")
    seconds_until_shown(terminal, WHOLE_MAP)
    coarse = []
    fine = []
    for _ in range(3):
        terminal.read_for(1)
        terminal.send("]")
        coarse.append(seconds_until(terminal, b"computed|done, rest rough"))
        fine.append(coarse[-1] + seconds_until_shown(terminal, WHOLE_MAP))
    return float(np.median(coarse)), float(np.median(fine))


def mapping(flags: list[object]) -> None:
    """On one worker: how soon the map follows a change of α, and how soon keys are answered meanwhile."""
    with Terminal([*EXPLORER, *MAP_FLAGS, *flags], SIZE) as terminal:
        coarse, fine = map_seconds(terminal)
        waits = []
        for turn in range(30):
            terminal.send("" if turn % 5 else "]")
            for key, answer in (("\x1b[A", b"Homotypic"), ("\x1b[B", b"speed")):
                terminal.read_for(0.07)
                terminal.send(key)
                waits.append(seconds_until(terminal, answer))
        started = time.perf_counter()
        terminal.process.terminate()
        terminal.finish()
        ended = time.perf_counter() - started
    median, slow = np.percentile(waits, [50, 95]) * 1e3
    print(
        f"Homotypic map {' '.join(map(str, flags))}: coarse in {coarse:.2f} s, ± 0.01 in {fine:.1f} s; "
        f"a key takes {median:.0f} ms, 95th percentile {slow:.0f}; SIGTERM {ended:.2f} s"
    )


def slow_model() -> float:
    """How soon a model that takes minutes has a coarse map."""
    with Terminal([*EXPLORER, "--beta", 0.85, "--steps", 3], SIZE) as terminal:
        terminal.wait_for("steady  ")
        terminal.send("3")
        return seconds_until_shown(terminal, "rest rough")


def bandwidth(flags: list[str]) -> None:
    with Terminal([*EXPLORER, *flags], SIZE) as terminal:
        terminal.wait_for("steady  ")
        for label, keys in (("trace", ""), ("portrait", "4"), ("portrait at 64x", "++++++"), ("trace at 64x", "1")):
            terminal.send(keys)
            terminal.read_for(1)
            print(f"  {label} {' '.join(flags)}: {terminal.read_for(10) / 10e3:.0f} KB/s")
        terminal.send(" ")
        terminal.read_for(2)
        process = psutil.Process(terminal.process.pid)
        before = sum(process.cpu_times()[:2])
        print(
            f"  paused: {terminal.read_for(10)} bytes and {sum(process.cpu_times()[:2]) - before:.2f} s of CPU in 10 s"
        )


def memory(minutes: int) -> None:
    with Terminal(EXPLORER, SIZE) as terminal:
        terminal.wait_for("steady  ")
        terminal.send("++")
        readings = []
        for _ in range(minutes):
            terminal.read_for(60)
            terminal.raw = b""
            readings.append(psutil.Process(terminal.process.pid).memory_info().rss / 1e6)
    print("Megabytes after each minute of animation:", *(f"{reading:.0f}" for reading in readings))


def main() -> None:
    prepare()
    moving, exact = first_launch(EXPLORER)
    print(f"First launch: the trace moves after {moving:.1f} s, and the exact answer comes after {exact:.1f} s")
    print(f"First fit: {first_fit(EXPLORER):.1f} s")
    best = least(
        {"ours": partial(first_frame, EXPLORER), "empty": partial(first_frame, [sys.executable, "-c", EMPTY_APP])}
    )
    print(f"First frame: {best['ours']:.2f} s, {best['ours'] / best['empty']:.2f} times an empty Textual app's")
    for flags in ([], ["--nv", 10], ["--alpha", 50], ["--steps", "inf"]):
        mapping(flags)
    slow_model()  # This compiles the kernels for several steps.
    print(f"With β = 0.85 and 3 steps: a map after {slow_model():.1f} s")
    print("Output at 120x40")
    bandwidth([])
    bandwidth(["--low-bandwidth"])
    memory(int(sys.argv[1]) if len(sys.argv) > 1 else 10)


if __name__ == "__main__":
    main()
