"""How many things this process can do at once."""

import os


def usable_cores() -> int:
    """Returns how many cores this process may run on, which can be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
