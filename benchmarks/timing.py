"""What the benchmarks share."""

import compileall
import os
import platform
import re
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import TypeVar

import vesmat
import vesmat_tui
from vesmat import Model
from vesmat.solvers.runtime.machine import usable_cores

Name = TypeVar("Name", bound=Hashable)

# A child's peak memory counts its parent's at the fork, so the parent has to be a small one.
_STOPWATCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], capture_output=True, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""

MODELS = {"constant": Model(j=6, km=1, k=0.3), "homotypic": Model(size=121, ratio=23.4, fusion="homotypic")}


def prepare() -> None:
    """Byte-compile the packages, as installing does but an editable install may not, and say what machine this is."""
    for package in (vesmat, vesmat_tui):
        compileall.compile_dir(Path(package.__file__).parent, quiet=1)
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    if "avx512f" in info:
        vectors = "AVX-512"
    elif "avx2" in info:
        vectors = "AVX2"
    else:
        vectors = platform.machine()
    print(f"{name[1] if name else platform.processor()}, {vectors}, {usable_cores()} cores")


def least(measurements: Mapping[Name, Callable[[], float]], rounds: int = 7) -> dict[Name, float]:
    """The best of each measurement. They take turns, so that a busy spell on a shared machine hits all alike."""
    seen = [{name: measure() for name, measure in measurements.items()} for _ in range(rounds)]
    return {name: min(values[name] for values in seen) for name in measurements}


def script(name: str) -> str:
    return str(Path(sysconfig.get_path("scripts")) / name)


def command(*arguments: object, **environment: str) -> tuple[float, float]:
    """The wall seconds, start-up included, and the peak megabytes of a `vesmat` command."""
    line = [sys.executable, "-c", _STOPWATCH, script("vesmat"), *map(str, arguments)]
    seconds, peak = map(float, subprocess.check_output(line, env=os.environ | environment).split())
    return seconds, peak / (1e6 if platform.system() == "Darwin" else 1e3)
