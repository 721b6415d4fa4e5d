"""Quick scans: beside the default effort, beside rebop at the same error on η, and for ten times the points.

python benchmarks/quick.py [PATH of another release's `vesmat` command, to compare with as well]
"""

import json
import subprocess
import sys
import time

from rivals import Rebop
from timing import MODELS, command, prepare, script

import vesmat
from vesmat import Model
from vesmat.engines.runtime.machine import usable_cores

HOMOTYPIC = Model(fusion="homotypic")
SCANS = {"homotypic": {}, "nv = 10": {"nv": 10}, "α = 50": {"alpha": 50}, "steps = inf": {"steps": "inf"}}


def computing_seconds(program: str, *flags: object) -> float:
    """As the scan reports them: loading the kernels counts, and starting Python does not."""
    line = [program, "scan", "--json", "--seed", "1", *map(str, flags)]
    return json.loads(subprocess.run(line, capture_output=True, check=True).stdout)["seconds"]


def one_scan(label: str, changes: dict[str, object], others: dict[str, str], rebop_event: float) -> None:
    flags = ["--fusion", "homotypic", *(word for name, value in changes.items() for word in (f"--{name}", value))]
    tables = [vesmat.scan(HOMOTYPIC.replace(**changes), quick=True, seed=seed) for seed in range(5)]
    warm = min(table.seconds for table in tables)
    events = tables[1]["events"].sum()
    cold = min(computing_seconds(script("vesmat"), *flags, "--quick") for _ in range(3))
    seconds, megabytes = min(command("scan", *flags, "--quick", "--seed", 1) for _ in range(3))
    print(f"\n{label}: {warm:.2f} s warm, {cold:.2f} s with loading, {seconds:.2f} s and {megabytes:.0f} MB whole")
    # rebop is granted our effort rules, our runs for the same error, perfect threads, and its rate on the plain model.
    print(f"  {events:.1e} events, which take rebop ~{events * rebop_event / usable_cores() / warm:.0f} times as long")
    for name, program in others.items():
        slow = computing_seconds(program, *flags)
        when_warm = (slow - cold + warm) / warm
        print(f"  {name}: {slow:.1f} s with loading, {slow / cold:.1f} times ours; ~{when_warm:.0f} times when warm")


def main() -> None:
    prepare()
    others = {"the default effort": script("vesmat")} | {path: path for path in sys.argv[1:]}
    for program in others.values():  # so that every kernel is compiled
        computing_seconds(program, "--fusion", "homotypic", "--axis", "steps=1,inf")
    rebop_event = min(Rebop(MODELS["homotypic"], endless=True).seconds_per_event(5e6) for _ in range(5))
    for label, changes in SCANS.items():
        one_scan(label, changes, others, rebop_event)
    print()
    for sizes in (200, 2000):
        started = time.perf_counter()
        table = vesmat.scan(HOMOTYPIC, {"size": f"2:300:{sizes}:log", "ratio": "0.1:100:20:log"}, quick=True, seed=1)
        seconds = time.perf_counter() - started
        print(f"{len(table):,} quick points: {seconds:.1f} s, {seconds / len(table) * 1e3:.2f} ms each")


if __name__ == "__main__":
    main()
