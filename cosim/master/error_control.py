"""Chooses communication steps that meet a tolerance, by comparing one step with two of half the size."""

from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from cosim.fmi.instance import WARNING
from cosim.master.core import Core
from cosim.master.execution import Execution
from cosim.master.faults import Ended, Fatal, Fault
from cosim.master.plan import TICK_SLOT
from cosim.master.shared_memory import ROWS, TICK
from fmus.declaration import Array

DEEPEST = 24  # halvings of the simulation's step
_FRUITLESS = 3  # halvings that leave a signal's error per unit of time as it was


class ErrorControl:
    """Rows stay on the simulation's step, which is halved as often as needed in between.

    The errors of states add up, so each step may use only its share of the run's tolerance. A signal that
    is held through a step is wrong only for that step, and may use all of it.
    """

    def __init__(self, execution: Execution, core: Core, tolerance: float) -> None:
        self._execution, self._core, self._tolerance = execution, core, tolerance
        plan, watched = execution.plan, execution.plan.watched
        assert watched is not None
        self._span = float(plan.clock.stop - plan.clock.start)
        self._watched, self._wired, self._delayed, self._means = (
            np.array(slots, dtype=int)
            for slots in (watched.states + watched.held, watched.wired, watched.delayed, watched.means)
        )
        self.adds_up = np.arange(len(self._watched)) < len(watched.states)
        self._rejected: list[Array] = []  # the errors of each try since the last accepted step
        self.level = 0
        self.steps = 0
        self._warned = False

    def run(self, intervals: int) -> None:
        status, values, core = self._execution.memory.status, self._execution.values, self._core
        for _ in range(min(intervals, len(self._execution.memory.rows) - status[ROWS])):
            if status[TICK] >= self._execution.plan.stop or core.ended:
                return
            core.enter_interval()
            means = self._cross(core.interval.since, core.interval.until)
            last = values[self._means]
            values[self._means] = means
            core.perform("record")
            status[TICK] = int(values[TICK_SLOT])
            values[self._means] = last

    def _cross(self, begin: float, end: float) -> Array:
        """Returns the means over the whole interval."""
        done, means = 0.0, np.zeros(len(self._means))  # `done` is a binary fraction, and so exact

        def time(share: float) -> float:
            return end if share == 1 else begin + share * (end - begin)

        while done < 1:
            if self._core.ended:
                raise Ended
            share = 0.5**self.level
            error, result = self._attempt(time(done), time(done + share / 2), time(done + share))
            if result is None:
                self.level += 1
                continue
            self.steps += 2
            done, means = done + share, means + share * result[self._means]
            if error < 0.4 and self.level > 0 and done % (2 * share) == 0:
                self.level -= 1
        return means

    def _attempt(self, begin: float, middle: float, end: float) -> tuple[float, Array | None]:
        """The error as a share of what is allowed and, unless the step was taken back, its result."""
        values, last_chance = self._execution.values, self.level >= DEEPEST or end - begin < 1e-11 * abs(end)
        before = values.copy()
        with ExitStack() as stack:
            stack.callback(self._execution.release, state := self._execution.save())

            def undo() -> None:
                self._execution.restore(state)
                self._core.forget_end()

            try:
                coarse = self._step(begin, end)
            except Fatal:
                raise
            except (Ended, Fault):  # a model may refuse a long step
                coarse = None
            undo()
            try:
                first, fine = self._step(begin, middle), self._step(middle, end)
            except Fault as fault:
                if last_chance or isinstance(fault, Fatal):
                    raise
                undo()
                return np.inf, None
            fine[self._means] = (first[self._means] + fine[self._means]) / 2
            error = max(self._coupling_error(before, first, fine), self._error(coarse, fine, end - begin))
            if error > 1 and not last_chance:
                undo()
                return error, None
        self._rejected.clear()
        # At a jump in a signal the shortest step exceeds its share, but states stay within the tolerance.
        if error > 1 and coarse is not None and not self._warned:
            self._warned = bool((self._relative(coarse - fine, fine, self._watched)[self.adds_up] > 1).any())
            if self._warned:
                self._execution.say(-1, WARNING, "the tolerance is not met even at the shortest step")
        return error, fine

    def _step(self, begin: float, end: float) -> Array:
        self._core.interval.since, self._core.interval.until = begin, end
        self._core.perform("advance")
        return self._execution.values.copy()

    def _relative(self, difference: Array, values: Array, slots: NDArray[np.int_]) -> Array:
        size = np.abs(difference[slots]) / np.maximum(1, np.abs(values[slots]))
        return np.where(size > 1e-15, size / self._tolerance, 0)

    def _coupling_error(self, start: Array, halfway: Array, end: Array) -> float:
        """What comparing the two tries can miss: a jump in the first half, which shows as a bend, and the
        effect of a stale input on states that a model hides."""
        bend = self._relative(start - 2 * halfway + end, end, self._wired).max(initial=0)
        if bend > 1:
            self._rejected.clear()
        return float(max(bend, self._relative(end - start, end, self._delayed).max(initial=0)))

    def _error(self, coarse: Array | None, fine: Array, size: float) -> float:
        if coarse is None:
            return 1.0
        errors = self._relative(coarse - fine, fine, self._watched)
        self._rejected.append(errors * self._span / size)
        if len(self._rejected) > _FRUITLESS and self._rejected[-1].max(initial=0) > 1:
            # A state that just follows its input, such as a rate limiter's, behaves like a held signal.
            last, earlier = self._rejected[-1], self._rejected[-1 - _FRUITLESS]
            self.adds_up &= ~((earlier > 1) & (last > 0.7 * earlier))
        return float(np.where(self.adds_up, self._rejected[-1], errors).max(initial=0))
