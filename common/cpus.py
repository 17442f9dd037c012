"""How much of the machine this process may use."""

import os


def usable_cpus() -> int:
    """The number of CPUs for this process, which a container or a scheduler may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
