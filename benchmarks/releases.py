"""Whole commands, and the explorer's waits, beside those of another release, taking turns.

python benchmarks/releases.py PATH of the other release's `vesmat` command [commands] [first] [explorer]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from timing import least, prepare, script

from explorer import MAP_FLAGS, SIZE, Terminal, first_fit, first_launch, map_seconds

SCAN = "scan --fusion homotypic --seed 1 --json"
RUNAWAY = "--fusion 1+9*hill(size,20,20) --budding 1-hill(size,20,20)"
# The figures that every release has, and that take more than a second.
SLOW_FIGURES = ("fig2c", "fig3b", "fig3c", "fig4", "full-model")
# Each case has its commands and its number of turns.
CASES = {
    "the exact homotypic diagram": ([SCAN], 3),
    "the same with α = 50": ([f"{SCAN} --alpha 50"], 2),
    "the same with nv = 10": ([f"{SCAN} --nv 10"], 2),
    "the same with commitment": ([f"{SCAN} --phi-commit 0.95"], 2),
    "a scan with a runaway": ([f"scan {RUNAWAY} --axis j=1:2.5:6 --axis k=0.5:2:6 --json"], 2),
    "a quick scan": ([f"{SCAN} --quick"], 3),
    "a quick scan with nv = 10": ([f"{SCAN} --quick --nv 10"], 3),
    "a quick scan with α = 50": ([f"{SCAN} --quick --alpha 50"], 3),
    "infer for the ribbon": (["infer --organelle ribbon --alpha 1 --seed 1"], 2),
    "cargo at size 300": (["cargo --fusion homotypic --size 300 --ratio 20"], 2),
    "the slow figures": ([f"figure {name} --seed 1" for name in SLOW_FIGURES], 1),
}
FIRST_USES = {
    "a first run": "run --fusion homotypic --json",
    "a first sensitivity": "sensitivity --fusion homotypic --seed 1 --json",
    "a first simulation": "run --runs 100 --seed 1 --json",
    "a first fit": f"fit {Path(__file__).parents[1] / 'examples/simulated-film.csv'} --seed 1 --json",
}


def seconds(program: str, commands: list[str], **environment: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        for command in commands:
            words = [program, *command.split()]
            subprocess.run(words, cwd=folder, env=os.environ | environment, capture_output=True, check=True)
        return time.perf_counter() - started


def first_seconds(program: str, command: str) -> float:
    """With no kernel compiled."""
    with tempfile.TemporaryDirectory() as cache:
        return seconds(program, [command], NUMBA_CACHE_DIR=cache)


def report(label: str, ours: float, other: float) -> None:
    print(f"{label}: {ours:.1f} s; the other release takes {other / ours:.2f} times as long", flush=True)


def whole_map_seconds(explorer: list[object], flags: list[str]) -> float:
    with Terminal([*explorer, *MAP_FLAGS, *flags], SIZE) as terminal:
        _, fine = map_seconds(terminal)
    return fine


def compare_explorers(programs: Iterable[str]) -> None:
    explorers: list[list[object]] = [[f"{program}-tui", "--seed", 1] for program in programs]
    for flags in (["--nv", "10"], ["--alpha", "50"]):
        waits = [whole_map_seconds(explorer, flags) for explorer in explorers]
        report(f"the explorer's map with {' '.join(flags)}", *waits)
    moving, exact = zip(*map(first_launch, explorers), strict=True)
    report("the first trace, with no kernel compiled", *moving)
    report("the first exact answer, with no kernel compiled", *exact)
    report("the first fit, with no kernel compiled", *map(first_fit, explorers))


def main() -> None:
    prepare()
    programs = {"ours": script("vesmat"), "other": sys.argv[1]}
    parts = sys.argv[2:] or ("commands", "first", "explorer")
    for label, (commands, turns) in CASES.items() if "commands" in parts else ():
        # The first cases also compile every kernel that the last needs, and the best turn leaves that out.
        best = least({name: partial(seconds, program, commands) for name, program in programs.items()}, turns)
        report(label, *best.values())
    for label, command in FIRST_USES.items() if "first" in parts else ():
        report(label, *(first_seconds(program, command) for program in programs.values()))
    if "explorer" in parts:
        compare_explorers(programs.values())


if __name__ == "__main__":
    main()
