"""What this machine offers: its cores, and fused multiply-add."""

import functools
import logging
import math
import os
from collections.abc import Iterator
from pathlib import Path

# Warns if the kernels are compiled for a CPU that has no fused multiply-add (FMA) instruction.
#
# The kernels ask for FMA explicitly, so that they give the same bits on every CPU. Without the instruction each FMA
# becomes a call to the C library, and the loops around it can no longer be vectorised.


_ONE_FMA = """
declare double @llvm.fma.f64(double, double, double)

define double @probe(double %x, double %y, double %z) {
    %result = call double @llvm.fma.f64(double %x, double %y, double %z)
    ret double %result
}
"""


def has_fma(triple: str, cpu_name: str, features: str) -> bool:
    """Whether LLVM compiles an FMA to one instruction for this target.

    LLVM is asked because the list of features does not settle it: a CPU's name also implies features.
    """
    if not triple.startswith("x86_64"):
        # FMA is part of the base instruction set of arm64 and of POWER.
        return True
    # LLVM takes 40 MB, and every command imports this module to count its cores.
    import llvmlite.binding as llvm

    machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu_name, features=features, opt=0)
    return "vfmadd" in machine.emit_assembly(llvm.parse_assembly(_ONE_FMA))


@functools.cache
def warn_once_without_fma(triple: str, cpu_name: str, features: str) -> None:
    if not has_fma(triple, cpu_name, features):
        logging.getLogger("vesmat").warning(
            "The kernels are compiled for a CPU without fused multiply-add (FMA), so simulation is about 15 times "
            "slower. Results are the same. Unset NUMBA_CPU_NAME and NUMBA_CPU_FEATURES if they are set; on a virtual "
            "machine, pass the host's CPU type through."
        )


# How many cores this process may really use.


def usable_cores(root: Path = Path("/")) -> int:
    """The least of the CPU affinity, any cgroup quota, and any Slurm allocation."""
    return min([_affinity_cores(), *_slurm_cores(), *_cgroup_quotas(root)])


def _affinity_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _is_positive_integer(text: str) -> bool:
    return text.isdecimal() and int(text) > 0


def _slurm_cores() -> Iterator[int]:
    for variable in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        value = os.environ.get(variable, "")
        if _is_positive_integer(value):
            yield int(value)


def _read_words(path: Path) -> list[str]:
    """The words in a file, or none if it cannot be read."""
    try:
        return path.read_text().split()
    except (OSError, UnicodeError):
        return []


def _cgroups(root: Path) -> set[Path]:
    """This process's control groups and all their ancestors, any of which may have a quota."""
    groups = {Path()}
    for line in _read_words(root / "proc/self/cgroup"):
        # A line has the form ID:CONTROLLERS:/PATH.
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups.update([group, *group.parents])
    return groups


def _cgroup_quotas(root: Path) -> Iterator[int]:
    """The CPU quota of each control group that has one, rounded up to whole cores."""
    mount = root / "sys/fs/cgroup"
    for group in _cgroups(root):
        # cgroup v2 keeps the quota and its period in one file, and v1 in two. "max" or -1 means that there is no quota.
        words = _read_words(mount / group / "cpu.max")
        if not words:
            v1_folder = mount / "cpu" / group
            words = _read_words(v1_folder / "cpu.cfs_quota_us") + _read_words(v1_folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(map(_is_positive_integer, words)):
            quota, period = map(int, words)
            yield math.ceil(quota / period)
