"""The wall time of `vesmat population`, start-up included, and the errors that it reaches by default.

Run: python benchmarks/population.py
"""

import shlex
import tempfile

from timing import command, least, prepare

import vesmat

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
            seconds = least({case: lambda words=words: command(*words)[0]}, rounds=3)[case]
            found = vesmat.load(f"{folder}/found.csv")
            size, flux = (found[f"{name}_se"].max() / found[name].max() for name in ("size", "vesicle_flux"))
            print(
                f"{seconds:4.1f} s {found.runs:7,} places ({found.start}), size ± {size:.1%}, flux ± {flux:.1%}  {case}"
            )


if __name__ == "__main__":
    main()
