"""Memory that outlives a crash of the process that runs the FMUs."""

import mmap
import sys
import uuid
from typing import Any

import numpy as np

from fmus.declaration import Array

# Entries of `SharedMemory.status`. The core's `Position` has the same layout.
TICK = 0  # the tick that the run has reached
ROWS = 1  # how many rows the present page holds
MEMBER = 2  # the member that was last called, to which a failure is put down
BEATS = 3  # goes up as long as the run is not stuck
PAGE = 4  # which of the two pages is being filled
NO_MEMBER = -1  # stands for the master itself

_STATUS_BYTES = 64
_ROW_BYTES = 2**20  # small enough to stay in the processor's cache
_LEAST_ROWS = 32  # as each column of a page costs a visit to memory, however short it is


class SharedMemory:
    """Where the run is, and the rows recorded since they were last taken.

    There are two pages of rows, so that one process can fill one while another passes the other on.
    Unless it `is_shared`, ordinary memory serves, which the system need not clear for each run. A fork
    inherits it. On Windows another process opens it by its `name`."""

    def __init__(self, columns: int, *, is_shared: bool = True, name: str = "") -> None:
        width = 1 + columns
        capacity = (
            max(_LEAST_ROWS, _ROW_BYTES // (8 * width)) | 1
        )  # odd, so that columns do not share cache sets
        size = _STATUS_BYTES + 16 * width * capacity
        self.name = name
        memory: Any
        if not is_shared:
            memory = np.empty(size, np.uint8)
        elif sys.platform == "win32":
            self.name = name or f"cosim-{uuid.uuid4().hex}"
            memory = mmap.mmap(-1, size, self.name)
        else:
            memory = mmap.mmap(-1, size)
        memoryview(memory)[:_STATUS_BYTES] = bytes(_STATUS_BYTES)
        self.status = memoryview(memory)[:_STATUS_BYTES].cast("q")
        # Stored by column, as everything downstream wants it.
        self._pages = [
            page.T for page in np.frombuffer(memory, offset=_STATUS_BYTES).reshape(2, width, capacity)
        ]
        self.status[MEMBER] = NO_MEMBER

    @property
    def rows(self) -> Array:
        """The present page. Each row has its tick, and then the plan's columns."""
        return self._pages[self.status[PAGE]]

    def take(self, *, turn: bool) -> Array:
        """Returns the new rows, which stay as they are until their page is next filled.

        With `turn`, the other page is filled next."""
        rows = self.rows[: self.status[ROWS]]
        self.status[ROWS] = 0
        if turn:
            self.status[PAGE] = 1 - self.status[PAGE]
        return rows
