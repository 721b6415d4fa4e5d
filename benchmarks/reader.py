"""Reading measurements: a folder of many small files, and one table of many rows.

python benchmarks/reader.py
"""

import resource
import tempfile
from pathlib import Path

import numpy as np
from timing import command, prepare

FILES = 5000
ROWS = 1_000_000


def track(rng: np.random.Generator, prefix: str = "") -> list[str]:
    """The rows of one life, of 15 to 45 frames."""
    birth, frames = rng.integers(500), rng.integers(15, 46)
    noise = rng.normal(0, 30, (frames, 2)).tolist()
    return [
        f"{prefix}{2 * (birth + age)},{100 * (frames - age) + a:.2f},{100 * age + b:.2f}\n"
        for age, (a, b) in enumerate(noise)
    ]


def check(label: str, path: Path) -> None:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _, megabytes = command("fit", path, "--check")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(f"{label}: {seconds:.1f} s of CPU, {megabytes:.0f} MB", flush=True)


def main() -> None:
    prepare()
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "tracks")
        folder.mkdir()
        for number in range(FILES):
            (folder / f"{number}.csv").write_text("".join(["t,a,b\n", *track(rng)]))
        check(f"{FILES:,} files of one track", folder)

        rows = ["track,t,a,b\n"]
        while len(rows) <= ROWS:
            rows += track(rng, f"{len(rows)},")
        table = Path(scratch, "spots.csv")
        table.write_text("".join(rows[: ROWS + 1]))
        check(f"{ROWS:,} rows", table)


if __name__ == "__main__":
    main()
