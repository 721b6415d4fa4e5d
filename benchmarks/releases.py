"""Whole commands beside those of another release, taking turns.

python benchmarks/releases.py PATH of the other release's `vesmat` command
"""

import subprocess
import sys
import tempfile
import time
from functools import partial

from timing import least, prepare, script

SCAN = "scan --fusion homotypic --seed 1 --json"
# The figures that every release has, and that take more than a second.
SLOW_FIGURES = ("fig2c", "fig3b", "fig3c", "fig4", "full-model")
# Each case has its commands and its number of turns.
CASES = {
    "the exact homotypic diagram": ([SCAN], 3),
    "a quick scan with nv = 10": ([f"{SCAN} --quick --nv 10"], 3),
    "a quick scan with α = 50": ([f"{SCAN} --quick --alpha 50"], 3),
    "the slow figures": ([f"figure {name} --seed 1" for name in SLOW_FIGURES], 1),
}


def seconds(program: str, commands: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        for command in commands:
            subprocess.run([program, *command.split()], cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - started


def main() -> None:
    prepare()
    programs = {"ours": script("vesmat"), "other": sys.argv[1]}
    for label, (commands, turns) in CASES.items():
        # The first cases also compile every kernel that the last needs, and the best turn leaves that out.
        best = least({name: partial(seconds, program, commands) for name, program in programs.items()}, turns)
        ours, other = best.values()
        print(f"{label}: {ours:.1f} s; the other release takes {other / ours:.2f} times as long", flush=True)


if __name__ == "__main__":
    main()
