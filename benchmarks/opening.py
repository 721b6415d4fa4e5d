"""The CPU time and peak memory of making a scan of 100,000 points, and of opening it, in each format.

Run: python benchmarks/opening.py [the folder with another release's vesmat and python]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

AXES = ["--axis", "size=2:300:400:log", "--axis", "ratio=0.1:100:250:log"]


def cost(*command: str | Path) -> str:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{usage.ru_utime + usage.ru_stime:5.1f} s {megabytes:4.0f} MB"


def main() -> None:
    programs = Path(sys.argv[1]) if sys.argv[1:] else Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".csv", ".json", ".nc"):
            path = f"{folder}/scan{suffix}"
            made = cost(programs / "vesmat", "scan", *AXES, "--out", path)
            shown = cost(programs / "vesmat", "show", path)
            loaded = cost(programs / "python", "-c", f"import vesmat; vesmat.load({path!r})")
            print(f"{suffix:5}  scan {made}   show {shown}   load {loaded}", flush=True)


if __name__ == "__main__":
    main()
