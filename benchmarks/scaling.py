"""How time and memory grow with ten and a hundred times the work, and how soon a cancel is obeyed."""

import contextlib
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from timing import MODELS, command, prepare

import vesmat
from vesmat import Model

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/simulated-film.csv"


def series(title: str, commands: dict[str, list[object]]) -> None:
    print(f"\n{title}")
    command(*next(iter(commands.values())))
    measured = {label: command(*arguments) for label, arguments in commands.items()}
    first_seconds, first_megabytes = next(iter(measured.values()))
    for label, (seconds, megabytes) in measured.items():
        print(
            f"  {label}: {seconds:.1f} s ({seconds / first_seconds:.1f}x), "
            f"{megabytes:.0f} MB ({megabytes / first_megabytes:.2f}x)"
        )


def seconds_to_cancel(work: Callable[..., object], after: float) -> float:
    cancel = threading.Event()
    threading.Timer(after, cancel.set).start()
    due = time.perf_counter() + after
    with contextlib.suppress(vesmat.Cancelled):
        work(cancel=cancel)
        raise SystemExit("the work ended before it was cancelled")
    return time.perf_counter() - due


def repeated_film(folder: Path, times: int) -> Path:
    """The example film, with its tracks repeated under new numbers."""
    header, *rows = [line for line in EXAMPLE.read_text().splitlines() if not line.startswith("#")]
    path = folder / f"film{times}.csv"
    path.write_text("\n".join([header, *(f"{n}-{r}" for n in range(times) for r in rows)]))
    return path


def main() -> None:
    prepare()
    with tempfile.TemporaryDirectory() as folder:
        out = ["--out", Path(folder) / "out.csv", "--force"]
        series("Runs", {f"{n:,}": ["run", "--runs", n, *out] for n in (10**4, 10**5, 10**6, 10**7)})
        grids = {
            f"{20 * n:,} points": ["--axis", f"size=2:20:{n}:log", "--axis", "ratio=5:100:20:log"]
            for n in (20, 200, 2000)
        }
        series("Grid, closed form", {label: ["scan", *axes, *out] for label, axes in grids.items()})
        series("Grid, 320 runs a point", {label: ["scan", *axes, "--runs", 320, *out] for label, axes in grids.items()})
        for method, sizes in (("exact", (12.1, 121, 1210)), ("ssa", (121, 1210, 12100))):
            flags = [
                "--fusion",
                "homotypic",
                "--ratio",
                100,
                *(["--runs", 10**4] if method == "ssa" else ["--method", method]),
            ]
            series(f"Size, {method}", {f"{size:g}": ["run", "--size", size, *flags, *out] for size in sizes})
        series(
            "Trace",
            {f"{n:.0e} events": ["trace", "--keep-going", "--max-events", n, *out] for n in (10**6, 10**7, 10**8)},
        )

        films = {f"{40 * n:,} tracks": repeated_film(Path(folder), n) for n in (1, 50, 500)}
        series("Fit", {label: ["fit", path, "--seed", 1, *out] for label, path in films.items()})

    axes = {"size": "2:300:200:log", "ratio": "0.1:100:200:log"}
    walls = []
    for _ in range(3):
        started = time.perf_counter()
        walls.append((vesmat.scan(axes=axes).seconds, time.perf_counter() - started))
    print("\nA 200x200 constant-rate map: {:.2f} s computing, {:.2f} s with making its models".format(*min(walls)))

    endless = {"runs": 1, "max_events": 10**15, "seed": 1}
    big = MODELS["homotypic"].replace(size=700, ratio=30, nv=10)
    works = {
        "one endless run": partial(vesmat.run, Model(j=50), **endless),
        "one endless multi-step run": partial(vesmat.run, Model(j=50, steps=5), **endless),
        "a trace": partial(vesmat.trace, keep_going=True, max_events=10**15),
        "the exact solver with many sites": partial(vesmat.run, big, method="exact"),
    }
    print("\nThe longest wait for a cancel")
    for label, work in works.items():
        seconds_to_cancel(work, 3)  # loads the kernels
        print(f"  {label}: {max(seconds_to_cancel(work, 0.3 * i) for i in range(1, 9)) * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
