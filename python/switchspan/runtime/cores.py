"""How many cores this process may keep busy, and how much memory it may fill."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# What Slurm, PBS, Grid Engine and LSF grant a job.
_GRANTS = ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC", "SLURM_CPUS_ON_NODE")
_PROCESS = Path("/proc/self")


def usable_cores() -> int:
    """Return the least of what affinity, cgroup quotas and a batch scheduler allow."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    stated = (os.environ.get(name, "").strip() for name in _GRANTS)
    grants = [int(each) for each in stated if each.isdecimal()]
    return min(limit for limit in (affinity or 1, _quota(_PROCESS), *grants) if limit)


def usable_memory() -> float:
    """Return the least of the machine's memory and the process's limits, in bytes, if known."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with contextlib.suppress(OSError, ValueError):
            for group in _groups(_PROCESS):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((group / "memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


@functools.cache
def _quota(process: Path) -> int | None:
    """Return the tightest CPU quota on the process, in cores, rounded up."""
    quotas = []
    with contextlib.suppress(OSError, ValueError):  # Only Linux has cgroups.
        for group in _groups(process):
            for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
                # Without a quota a file is missing, or says "max" or -1.
                with contextlib.suppress(OSError, ValueError):
                    text = " ".join((group / name).read_text() for name in names)
                    quota, period = map(int, text.split())
                    if quota > 0 and period > 0:
                        quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _groups(process: Path) -> Iterator[Path]:
    """Yield the directories of the process's CPU cgroups, and those above, which bind it too."""
    paths = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = os.fsdecode((process / "mountinfo").read_bytes())
    for root, mount, kind in re.findall(r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", mounts):
        if kind in paths:
            # A container mounts only its own part of the hierarchy.
            inside = paths[kind].is_relative_to(root)
            below = paths[kind].relative_to(root) if inside else PurePosixPath()
            yield from (Path(mount, each) for each in (below, *below.parents))
