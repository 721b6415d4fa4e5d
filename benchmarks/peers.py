"""vesmat beside rebop, GillesPy2 and libRoadRunner: agreement, events per second, time to η, and phase diagrams.

Running times leave out start-up and compiling, which are printed apart. A figure marked ~ is extrapolated.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from kernel import seconds_per_event
from rivals import HILL_FUSION, RIVALS, TICK, Rival
from timing import MODELS, command, least, prepare

import vesmat
from vesmat import Model
from vesmat.solvers.runtime.machine import usable_cores

PEER_RUNS = 4000
PAPER_RUNS = 320
PAPER_CAP = 10**6


def seconds_a_run(name: str, rival: Rival, model: Model) -> float:
    """Time an ensemble, and stop everything unless its η and τ are the exact ones."""
    started = time.perf_counter()
    a, n_mat, n_ves, ticks = rival.ends(PEER_RUNS).T
    seconds = time.perf_counter() - started
    exact = vesmat.run(model, distributions=False)
    misses = (n_ves - exact.eta * (n_ves + n_mat), ticks / TICK - exact.tau)
    scores = [miss.mean() / miss.std() * np.sqrt(PEER_RUNS) for miss in misses]
    print(
        f"  {name}: η is off by {scores[0]:+.1f} and τ by {scores[1]:+.1f} standard errors; "
        f"set-up {rival.setup_seconds:.1f} s"
    )
    if a.any() or max(map(abs, scores)) > 4:
        raise SystemExit(f"{name} does not agree")
    return seconds / PEER_RUNS


def one_model(model: Model) -> dict[str, float]:
    """Compare at one model, and return each peer's seconds per event."""
    per_run = {name: seconds_a_run(name, rival(model, endless=False), model) for name, rival in RIVALS.items()}
    timers = {name: partial(rival(model, endless=True).seconds_per_event, 8e6) for name, rival in RIVALS.items()}
    per_event = least(timers | {"vesmat": partial(seconds_per_event, model, 100_000)}, 5)
    ours = per_event.pop("vesmat")
    sampled = min(
        (vesmat.run(model, method="ssa", tol=0.001, seed=1, workers=1, distributions=False) for _ in range(5)),
        key=lambda r: r.seconds,
    )
    best = min((vesmat.run(model, distributions=False) for _ in range(5)), key=lambda result: result.seconds)
    print(f"  vesmat: {ours * 1e9:.2f} ns an event. η ± 0.001 takes {sampled.runs:,} runs: {sampled.seconds:.3f} s")
    print(f"  vesmat's {best.method} method: {best.seconds:.2g} s")
    for name, seconds in per_event.items():
        to_eta = per_run[name] * sampled.runs
        print(
            f"  {name}: {seconds * 1e9:.0f} ns an event, {seconds / ours:.1f} times ours. η ± 0.001: ~{to_eta:.2f} s, "
            f"{to_eta / sampled.seconds:.0f} times our simulation"
        )
    return per_event


def diagram(label: str, model: Model, method: str, per_event: dict[str, float], folder: Path) -> None:
    """The paper's protocol costs a peer its events at its best rate, shared perfectly among the cores.

    The protocol is taken at nv = 1 for every diagram, which is its cheapest.
    """
    events = 20 * vesmat.scan(model.replace(nv=1), runs=PAPER_RUNS // 20, max_events=PAPER_CAP, seed=1)["events"].sum()
    flags = ["--fusion", model.fusion, "--nv", model.nv, "--method", method, "--seed", 1, "--force"]
    seconds, megabytes = min(command("scan", *flags, "--out", folder / "map.json") for _ in range(3))
    table = vesmat.load(folder / "map.json")
    sampled = table["eta_se"][table["status"] == "ok"]
    bounds = table["eta"][table["status"] != "ok"]
    print(f"\n{label}: {seconds:.2f} s with start-up, {megabytes:.0f} MB")
    print(f"  largest error {sampled.max():.3f}; {len(bounds)} bounds, the least {bounds.min(initial=1):.4f}")
    for name, each in per_event.items():
        baseline = events * each / usable_cores()
        print(f"  {name}: ~{events:.1e} events, ~{baseline:.0f} s: {baseline / seconds:.0f} times our whole command")


def main() -> None:
    prepare()
    with tempfile.TemporaryDirectory() as cache:
        for flags in (["--runs", 1], ["--method", "exact"]):
            seconds, _ = command("run", *flags, "--json", NUMBA_CACHE_DIR=cache)
            print(f"first vesmat run {' '.join(map(str, flags))}, which compiles: {seconds:.1f} s")
    for warm_up in (["--runs", 1], ["--method", "exact"], []):
        command("run", *warm_up, "--json")
        seconds = min(command("run", *warm_up, "--json")[0] for _ in range(3))
        print(f"start-up of vesmat run {' '.join(map(str, warm_up))}: {seconds:.2f} s")
    per_event = {}
    for name, model in (MODELS | {"written": HILL_FUSION}).items():
        print(f"\n{model}")
        per_event[name] = one_model(model)
    with tempfile.TemporaryDirectory() as folder:
        homotypic = Model(fusion="homotypic")
        diagram("Constant diagram, closed form", Model(), "auto", per_event["constant"], Path(folder))
        diagram("Homotypic diagram, exact", homotypic, "exact", per_event["homotypic"], Path(folder))
        diagram(
            "Homotypic diagram, nv = 10, auto", homotypic.replace(nv=10), "auto", per_event["homotypic"], Path(folder)
        )


if __name__ == "__main__":
    main()
