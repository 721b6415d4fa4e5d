"""Install vesmat as a user would, with no extras and outside the checkout, and run the explorer and every command.

python .ci/try_install.py {wheel,sdist,git} [--python PYTHON] [--read-only]
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from terminal import Terminal  # noqa: E402

NOBODY = 65534

# Each command, the exit code that it should have, and something that it should say.
COMMANDS = [
    ("--version", 0, "vesmat"),
    ("presets", 0, "fig3b-left"),
    ("run", 0, "0.958549"),
    ("run --preset fig3a-maturation", 0, "0.259516"),
    ("run --steps 3 --runs 500 --samples samples.csv", 0, "500 runs"),
    ("scan --out scan.csv", 0, "400 points"),
    ("run --batch scan.csv", 0, "400 points"),
    ("show scan.csv", 0, "ratio B/A"),
    ("boundary --size 26", 0, "7.6676"),
    ("trace --seed 1", 0, "run,t,a,b,n_ves"),
    ("population --at 1:k=0 --at 5:washout --seed 1", 0, "the mean size rose"),
    ("trace --align crossover --seed 1", 0, "t,there,early"),
    ("sensitivity", 0, "where the verdict flips"),
    ("cargo", 0, "84.6208"),
    ("theory", 0, "overdamped"),
    ("infer --organelle yeast", 0, "0.515"),
    ("figure oscillation --out figure.csv", 0, "Saved"),
    ("scan --fusion homotypic --quick --out quick.csv", 0, "400 points"),
    ("run --size 200 --ratio 9 --beta 0.85 --steps 3", 0, "Vesicular exchange dominates"),
    ("fit film.csv --seed 1 --out fit.json", 0, "Compartment maturation"),
    ("run --config fit.json", 0, "homotypic"),
    ("scan --out scan.nc", 2, "pip install '.[netcdf]'"),
    ("run --plot run.png", 2, "pip install '.[plot]'"),
    ("sbml", 2, "pip install '.[sbml]'"),
]


def source(kind: str, folder: Path) -> str:
    if kind == "git":
        return f"git+{ROOT.as_uri()}"
    subprocess.run([sys.executable, "-m", "build", f"--{kind}", "-o", folder, ROOT], check=True, capture_output=True)
    return str(next(folder.glob("vesmat-*")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["wheel", "sdist", "git"])
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--read-only", action="store_true", help="run as nobody, with no home (needs root)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tools = folder / "venv/bin"
        work = folder / "work"
        subprocess.run([arguments.python, "-m", "venv", folder / "venv"], check=True)
        subprocess.run([tools / "pip", "install", "-q", source(arguments.kind, folder)], check=True)
        work.mkdir()
        shutil.copy(ROOT / "examples/simulated-film.csv", work / "film.csv")
        user = []
        if arguments.read_only:
            folder.chmod(0o755)
            os.chown(work, NOBODY, NOBODY)
            user = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "env", "HOME=/nonexistent"]
        for line, code, expected in COMMANDS:
            done = subprocess.run(
                [*user, tools / "vesmat", *shlex.split(line)], cwd=work, capture_output=True, text=True
            )
            if done.returncode != code or expected not in done.stdout + done.stderr:
                sys.exit(f"vesmat {line} exited {done.returncode}:\n{done.stdout}{done.stderr}")
        with Terminal([*user, tools / "vesmat-tui"], cwd=work) as terminal:
            terminal.wait_for("A immature")
            for key, expected in zip("2345", ("N_mat, final", "ratio B/A", "dA=0", "fixed cell"), strict=True):
                terminal.send(key)
                terminal.wait_for(expected)
            terminal.send("q")
            if terminal.finish() != 0:
                sys.exit(terminal.text)
    print(f"Installed from {arguments.kind}: {len(COMMANDS)} commands and the explorer work.")


if __name__ == "__main__":
    main()
