"""Quick scans: beside the default effort, beside rebop at the same error on η, and for ten times the points.

python benchmarks/quick.py [PATH of another release's `vesmat` command, to compare with as well]

With another release, it also times some slow commands: ours until they have a usable answer, and the other's to its
end.
"""

import json
import shlex
import subprocess
import sys
import time

from rivals import Rebop
from timing import MODELS, command, prepare, script

import vesmat
from vesmat import Model
from vesmat.solvers.runtime.machine import usable_cores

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


SLOW_COMMANDS = (
    "scan --quick --fusion '1 - hill(phi,0.7,30)'",
    "scan --quick --axis km=1 --j 20 --k 1 --budding 'exp(-size/30)'",
    "sensitivity --j 20 --k 1 --budding 'exp(-size/30)'",
    "boundary --steps 5 --beta 0.5",
    "cargo --j 500",
)
LIMITS = (1, 2, 3, 4.5, 7, 10, 15, 25)
PATIENCE = 45


def is_usable(answer: dict) -> bool:
    """Whether nine points in ten have a value, or a bound that gives a verdict. A sensitivity must have its ranking."""
    if "parameters" in answer:
        return sum(each["rank"] is not None for each in answer["parameters"].values()) >= len(answer["parameters"]) - 1
    if "crossings" in answer:
        return all(crossing["ratio"] for crossing in answer["crossings"])
    points = answer.get("results", [answer])
    return sum(point["eta_se"] is not None or (point["eta"] or 0) > 0.5 for point in points) >= 0.9 * len(points)


def seconds_to_answer(program: str, *words: object) -> tuple[float, dict | None]:
    started = time.perf_counter()
    line = [program, *map(str, words), "--json", "--seed", "1"]
    try:
        printed = subprocess.run(line, capture_output=True, timeout=PATIENCE).stdout
    except subprocess.TimeoutExpired:
        printed = b""
    return time.perf_counter() - started, json.loads(printed or "null")


def slow_command(text: str, other: str) -> None:
    words = shlex.split(text)
    overrun = 0.0
    for limit in LIMITS:
        ours, answer = seconds_to_answer(script("vesmat"), *words, "--time-limit", f"{limit}s")
        overrun = max(overrun, ours - limit)
        if answer and is_usable(answer):
            break
    else:
        print(f"{text}: no usable answer within {LIMITS[-1]} s")
        return
    theirs, answer = seconds_to_answer(other, *words)
    ratio = f"{'over ' * (theirs >= PATIENCE)}{theirs / ours:.1f}"
    print(
        f"{text}: usable after {ours:.1f} s, overrun {overrun:.1f} s; the other takes {ratio} times as long", flush=True
    )


def main() -> None:
    prepare()
    others = {"the default effort": script("vesmat")} | {path: path for path in sys.argv[1:]}
    for program in others.values():  # so that every kernel is compiled
        computing_seconds(program, "--fusion", "homotypic", "--axis", "steps=1,inf")
    rebop_event = min(Rebop(MODELS["homotypic"], endless=True).seconds_per_event(5e6) for _ in range(5))
    for label, changes in SCANS.items():
        one_scan(label, changes, others, rebop_event)
    print()
    for text in SLOW_COMMANDS:
        for other in sys.argv[1:]:
            slow_command(text, other)
    for sizes in (200, 2000):
        started = time.perf_counter()
        table = vesmat.scan(HOMOTYPIC, {"size": f"2:300:{sizes}:log", "ratio": "0.1:100:20:log"}, quick=True, seed=1)
        seconds = time.perf_counter() - started
        print(f"{len(table):,} quick points: {seconds:.1f} s, {seconds / len(table) * 1e3:.2f} ms each")


if __name__ == "__main__":
    main()
