"""Gives memory back to the system, as live control runs for months on a small computer."""

import ctypes
import gc
import sys
from contextlib import suppress


def release_memory() -> None:
    """Frees all that can be freed.

    Python would let garbage pile up for many steps, and glibc would keep what a report took."""
    gc.collect()
    if sys.platform == "linux":
        with suppress(AttributeError):  # other C libraries give it back by themselves
            ctypes.CDLL(None).malloc_trim(0)
