"""Memory that outlives a crash of the process that runs the FMUs."""

import mmap

import numpy as np

# Entries of `SharedMemory.status`. The core's `Position` has the same layout.
TICK, ROWS, MEMBER, BEATS = range(4)
_STATUS_BYTES = 64
_ROW_BYTES = 2**20  # small enough to stay in the processor's cache


class SharedMemory:
    """Where the run is, and the rows recorded since they were last taken."""

    def __init__(self, columns: int) -> None:
        width = 1 + columns
        capacity = max(2, _ROW_BYTES // (8 * width)) | 1  # odd, so that columns do not share cache sets
        memory = mmap.mmap(-1, _STATUS_BYTES + 8 * width * capacity)  # anonymous, and shared with a fork
        self.status = memoryview(memory)[:_STATUS_BYTES].cast("q")
        # Stored by column, as everything downstream wants it.
        self.rows = np.frombuffer(memory, offset=_STATUS_BYTES).reshape(width, capacity).T
        self.status[MEMBER] = -1
