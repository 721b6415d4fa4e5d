"""The simulation kernel beside rebop: events per second, threads, and the cost of each rate law."""

import statistics
from functools import partial

from rivals import Rebop
from timing import MODELS, describe_machine, least

import vesmat
from vesmat import Model

VARIANTS = {
    "β = 0.5": {"beta": 0.5},
    "linear budding": {"budding": "linear"},
    "saturating budding": {"budding": "saturating"},
    "steps = 5": {"steps": 5},
    "steps = inf": {"steps": "inf"},
}


def seconds_per_event(model: Model, runs: int, workers: int = 1) -> float:
    result = vesmat.run(model, runs=runs, seed=1, workers=workers)
    return result.seconds / result.events


def main() -> None:
    describe_machine()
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
        gains = [seconds_per_event(model, 3 * runs) / seconds_per_event(model, 3 * runs, 2) for _ in range(11)]
        low, median, high = statistics.quantiles(gains)
        print(f"  two threads: {median:.2f} times one (quartiles {low:.2f} and {high:.2f})")
        for label, change in VARIANTS.items():
            unit = "rebop" if "steps" in change else "the plain model"
            print(f"  {label}: {best[label] / best[unit]:.2f} times the time per event of {unit}")


if __name__ == "__main__":
    main()
