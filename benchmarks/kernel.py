"""The simulation kernel beside rebop: events per second, threads, and the cost of each rate law."""

import multiprocessing
import random
import statistics
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

from rivals import Rebop
from timing import MODELS, least, prepare

import vesmat
from vesmat import Model

VARIANTS = {
    "β = 0.5": {"beta": 0.5},
    "commitment at 0.99": {"phi_commit": 0.99},
    "linear budding": {"budding": "linear"},
    "saturating budding": {"budding": "saturating"},
    "a Hill function, written out": {"maturation": "1 + 0.1*hill(phi, 0.5, 4)"},
    "the same with a power of 2.5": {"maturation": "1 + 0.1*hill(phi, 0.5, 2.5)"},
    "steps = 5": {"steps": 5},
    "steps = inf": {"steps": "inf"},
}


def seconds_per_event(model: Model, runs: int, workers: int = 1) -> float:
    result = vesmat.run(model, runs=runs, seed=1, workers=workers)
    return result.seconds / result.events


def paired_gains(model: Model, runs: int, pool: Executor) -> tuple[float, float]:
    """The gain from a second thread, and from a second process, which shares nothing: the machine's ceiling."""
    threads = seconds_per_event(model, 2 * runs, 2)
    alone = seconds_per_event(model, runs)
    return alone / threads, sum(alone / each for each in pool.map(seconds_per_event, [model] * 2, [runs] * 2))


def exact_solver() -> None:
    """Homotypic fusion by name, and as a formula that is not recognised as that law."""
    model = MODELS["homotypic"]

    def seconds(fusion: str) -> float:
        started = time.perf_counter()
        # A new ratio each time keeps what was found out about the last model from being used again.
        vesmat.run(model.replace(fusion=fusion, ratio=random.uniform(23.3, 23.5)), method="exact", distributions=False)
        return time.perf_counter() - started

    best = least({fusion: partial(seconds, fusion) for fusion in ("homotypic", "a/(a + b)")}, rounds=15)
    print(f"The exact solver takes {best['a/(a + b)'] / best['homotypic']:.2f} times as long with a written law")


def main() -> None:
    prepare()
    exact_solver()
    for name, model in MODELS.items():
        runs = int(6e7 / vesmat.run(model, runs=1000, seed=1).events * 1000)
        steady = model.replace(size=model.size)
        best = least(
            {
                "rebop": partial(Rebop(model, endless=True).seconds_per_event, 5e6),
                "the plain model": partial(seconds_per_event, model, runs),
                **{
                    label: partial(seconds_per_event, steady.replace(**change), runs // (6 if "steps" in change else 1))
                    for label, change in VARIANTS.items()
                },
            }
        )
        one = best["the plain model"]
        print(f"\n{name}: rebop {best['rebop'] * 1e9:.1f} ns an event, vesmat {one * 1e9:.2f}")
        print(f"  events per second on one core: {best['rebop'] / one:.1f} times rebop's")
        # The best single thread has found the quieter core, which two cannot both have. So these are paired instead.
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            gains = [paired_gains(model, 3 * runs, pool) for _ in range(16)][1:]
        for label, values in zip(("two threads", "two unrelated processes"), zip(*gains, strict=True), strict=True):
            low, median, high = statistics.quantiles(values)
            print(f"  {label}: {median:.2f} times one (quartiles {low:.2f} and {high:.2f})")
        for label, change in VARIANTS.items():
            unit = "rebop" if "steps" in change else "the plain model"
            print(f"  {label}: {best[label] / best[unit]:.2f} times the time per event of {unit}")


if __name__ == "__main__":
    main()
