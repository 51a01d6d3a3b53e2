"""Resumes from a checkpoint whose states no longer fit, by running again from the start.

The stored rows then only serve to tell whether it is the same scenario. They have no names, and a release may
add columns, so columns are compared by their sums.
"""

from collections.abc import Callable, Collection
from fractions import Fraction

import numpy as np

from cosim.master.checkpoint import Checkpoint
from cosim.master.plan import Plan
from fmus.declaration import Array

_TOLERANCE = 1e-6


class _Sums:
    """Of each column over its first rows, with weights that make the order of the values count."""

    def __init__(self, count: int, width: int) -> None:
        self.left, self.first = count, np.zeros(width)
        self._done, self.sums, self.sizes = 0, np.zeros(width), np.zeros(width)

    def add(self, rows: Array) -> None:
        rows = np.nan_to_num(rows[: self.left], posinf=0, neginf=0)
        if not self._done and len(rows):
            self.first = rows[0].copy()
        self.sums += (2 + np.sin(self._done + np.arange(len(rows)))) @ rows
        self.sizes += np.abs(rows).sum(axis=0)
        self._done, self.left = self._done + len(rows), self.left - len(rows)


def _lacking(wanted: Array, sizes: Array, found: Array) -> int:
    """How many of the values wanted have none near them."""
    return sum(
        not (np.abs(found - value) <= _TOLERANCE * (1 + size)).any()
        for value, size in zip(wanted, sizes, strict=True)
    )


class Replay:
    """`optimised` names the columns that follow from an optimiser's choices. Of equally good plans, another
    release or solver may take another, so these need only start alike. `added` names some that the first
    release lacked. `confirm` is asked before a checkpoint is refused for its signals; see `Checkpoints`."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        plan: Plan,
        optimised: Collection[str],
        added: Collection[str],
        confirm: Callable[[Fraction], None] | None,
    ) -> None:
        self._checkpoint, self._new = checkpoint, _Sums(checkpoint.count, 1 + len(plan.columns))
        self._confirm, self._time = confirm, plan.time(checkpoint.state["tick"])
        self._added = [number for number, column in enumerate(plan.columns, 1) if column.name in added]
        self._free = [n for n, c in enumerate(plan.columns, 1) if c.name in optimised and c.name not in added]
        self._states = [number for number in self._free if not plan.columns[number - 1].is_mean]

    def add(self, rows: Array) -> bool:
        """Says whether the checkpoint's time has been reached."""
        self._new.add(rows)
        return not self._new.left

    def differing(self) -> int:
        """How many stored signals came out otherwise. Raises InputError if they are another scenario's."""
        stored, new = self._checkpoint, self._new
        old = _Sums(stored.count, stored.width)
        for rows in stored.rows():
            old.add(rows)
        differing, starts = _lacking(old.sums, old.sizes, new.sums), new.first[self._states]
        fixed = np.delete(np.arange(len(new.sums)), [*self._free, *self._added])
        unknown = _lacking(new.sums[fixed], new.sizes[fixed], old.sums)
        is_alike = (
            not new.left
            and differing <= len(self._free)
            and unknown <= max(len(new.sums) - len(self._added) - stored.width, 0)  # others added since
            and not _lacking(starts, np.abs(starts), old.first)
        )
        if not is_alike and not stored.is_same_scenario:
            if not self._confirm or new.left:
                raise stored.refusal()
            self._confirm(self._time)
        return differing
