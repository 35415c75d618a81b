"""Finds how many cores and how much memory this process may use."""

import logging
import os
import resource
from collections.abc import Iterator
from pathlib import Path

from gnmc.base.options import whole_number

log = logging.getLogger("gnmc")

PROCESS_BYTES = 300_000_000  # the memory that is set aside for Python, its libraries and one analysis
# Libraries reserve about this many bytes of address space that they never use, but that count toward `ulimit -v` or
# `-d`.
_UNUSED_ADDRESSES = {resource.RLIMIT_AS: 650_000_000, resource.RLIMIT_DATA: 150_000_000}

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def _numbers_in(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):  # the file is absent, or says "max" for no limit
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and of their ancestors, since each may set a limit.

    `controller` is "cpu" or "memory". Both versions of Linux's cgroups are covered.
    """
    try:
        lines = CGROUP_MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (CGROUP_ROOT / controllers / folder for folder in (group, *group.parents))


def _variable(name: str) -> list[int]:
    """Return the positive integer in an environment variable as a list of one, or an empty list if there is none.

    If the variable holds a list with commas, as OMP_NUM_THREADS may, its first entry counts.
    """
    first = os.environ.get(name, "").split(",")[0].strip()
    return [int(first)] if first.isdecimal() and int(first) > 0 else []


def affinity() -> frozenset[int]:
    """Return the cores on which this process may be scheduled, or all cores if the system can't tell."""
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def usable_cores(requested: int | None = None, sharers: int = 1) -> int:
    """Return the number of cores that this process should use, if `sharers` processes run on the same cores.

    The CPU affinity, the cgroups' quotas and Slurm set hard limits. OMP_NUM_THREADS is only a preference, so a
    `requested` number replaces it.
    """
    requested = None if requested is None else whole_number(requested, "--cores", least=1)
    limits = [len(affinity())]
    for folder in _cgroup_folders("cpu"):
        quota = _numbers_in(folder / "cpu.max") or _numbers_in(folder / "cpu.cfs_quota_us") + _numbers_in(
            folder / "cpu.cfs_period_us"
        )
        if len(quota) == 2 and quota[0] > 0:
            limits.append(quota[0] // quota[1])
    limit = max(min([min(limits) // sharers, *_variable("SLURM_CPUS_PER_TASK")]), 1)
    if requested and requested > limit:
        log.info("Using %d of the %d cores asked for, since no more are available.", limit, requested)
    return min([limit, *([requested] if requested else _variable("OMP_NUM_THREADS"))])


def usable_memory(sharers: int = 1) -> int:
    """Return the bytes of memory that this process may use, if `sharers` processes of the job run on this node.

    The processes split the least of the physical memory, the cgroups' limits and Slurm's allocation, whose variables
    are in megabytes. The limits of `ulimit` apply to each process separately.
    """
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _cgroup_folders("memory"):
        limits += _numbers_in(folder / "memory.max") + _numbers_in(folder / "memory.limit_in_bytes")
    cpus = _variable("SLURM_CPUS_ON_NODE") or [sharers * max(_variable("SLURM_CPUS_PER_TASK"), default=1)]
    limits += [cpus[0] * megabytes << 20 for megabytes in _variable("SLURM_MEM_PER_CPU")]
    limits += [megabytes << 20 for megabytes in _variable("SLURM_MEM_PER_NODE")]
    own = [(resource.getrlimit(kind)[0], unused) for kind, unused in _UNUSED_ADDRESSES.items()]  # ulimit -v and -d
    return min([min(limits) // sharers, *(max(limit - unused, 0) for limit, unused in own if limit >= 0)])


def format_bytes(count: float) -> str:
    if count >= 1e9:
        return f"{count / 1e9:.3g} GB"
    return f"{count / 1e6:.{1 if 0 < count < 1e6 else 0}f} MB"
