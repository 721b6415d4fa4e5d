"""The wall and CPU time of `vesmat population`, start-up included, and the errors that it reaches by default.

Run: python benchmarks/population.py
"""

import os
import shlex
import tempfile

from timing import command, prepare

import vesmat

ROUNDS = 3
CASES = [
    "",
    "--j 40 --k 0.08 --fusion homotypic --at 1:j=0 --at 5:washout --until 12",
    "--j 40 --k 0.08 --fusion homotypic --steps 4 --at 1:j=0 --at 5:washout --until 12",
    "--size 100 --ratio 1 --at 1:k=0 --until 5",
    "--size 300 --ratio 14 --beta 0.8",
]


def main() -> None:
    prepare()
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            words = ["population", *shlex.split(case), "--seed", 1, "--out", f"{folder}/found.csv", "--force"]
            before = os.times()
            seconds = min(command(*words)[0] for _ in range(ROUNDS))
            cpu = (sum(os.times()[2:4]) - sum(before[2:4])) / ROUNDS
            found = vesmat.load(f"{folder}/found.csv")
            size, flux = (found[f"{name}_se"].max() / found[name].max() for name in ("size", "vesicle_flux"))
            errors = f"size ± {size:.1%}, vesicle flux ± {flux:.1%}"
            print(f"{seconds:4.1f} s, {cpu:4.1f} s of CPU, {found.runs:7,} places ({found.start}), {errors}  {case}")


if __name__ == "__main__":
    main()
