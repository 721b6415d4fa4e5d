"""How many cores this process may really use."""

import math
import os
from collections.abc import Iterator
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """The least of the CPU affinity, any cgroup quota, and any Slurm allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([affinity, *_slurm_cores(), *_cgroup_quotas(root)])


def _slurm_cores() -> Iterator[int]:
    for variable in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if (value := os.environ.get(variable, "")).isdecimal() and int(value):
            yield int(value)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except (OSError, UnicodeError):
        return []


def _cgroup_quotas(root: Path) -> Iterator[int]:
    """The quotas of this process's groups and of all their ancestors, under cgroup v2 or v1."""
    groups = {Path(line.split(":", 2)[-1].lstrip("/")) for line in _words(root / "proc/self/cgroup")} | {Path()}
    mount = root / "sys/fs/cgroup"
    for group in {ancestor for own in groups for ancestor in (own, *own.parents)}:
        old = mount / "cpu" / group
        words = _words(mount / group / "cpu.max") or _words(old / "cpu.cfs_quota_us") + _words(
            old / "cpu.cfs_period_us"
        )
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            yield math.ceil(int(words[0]) / int(words[1]))
