"""The cores that this process may use. This does not import JAX."""

import os


def usable_cores() -> int:
    """Those that the process may run on. It is asked in every call, so it has to be quick."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def granted_cores() -> int:
    """Also within a container's quota, which takes longer to find out."""
    from loky import cpu_count

    return int(cpu_count())
