"""The cores that this process may use. This does not import JAX."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: The files with a group's quota and period, in versions 2 and 1 of cgroups.
_LIMITS = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}


def usable_cores() -> int:
    """The number of cores that the process may run on. Every call asks for it, so it is quick."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    # Not every cluster confines a job to the cores that it was given.
    given = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(cores, int(given) or cores) if given.isdecimal() else cores


def granted_cores() -> int:
    """The number of usable cores within the cgroups' quotas, which take longer to find out."""
    from loky import cpu_count

    return min(usable_cores(), int(cpu_count()), *_quotas())


def _quotas() -> Iterator[int]:
    """The CPU quotas of the process's cgroups and all above them. loky reads only the topmost."""
    lines = []
    with suppress(OSError):
        lines = _OWN_GROUPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        for kind in _LIMITS.keys() & controllers.split(","):
            cgroup = PurePosixPath(path.lstrip("/"))
            for group in (_GROUPS / kind / each for each in (cgroup, *cgroup.parents)):
                with suppress(OSError, ValueError):
                    text = " ".join((group / name).read_text() for name in _LIMITS[kind])
                    quota, period = map(int, text.split())
                    if quota > 0:
                        yield math.ceil(quota / period)
