"""Chooses communication steps that meet a tolerance, by comparing one step with two of half the size."""

import numpy as np
from numpy.typing import NDArray

from cosim.fmi.instance import WARNING
from cosim.master.core import Core
from cosim.master.execution import Execution, SavedRun
from cosim.master.faults import Ended, Fatal, Fault
from cosim.master.plan import TICK_SLOT
from cosim.master.shared_memory import NO_MEMBER, ROWS, TICK
from fmus.declaration import Array

DEEPEST = 24  # halvings of the simulation's step
_FRUITLESS = 3  # halvings that leave a signal's error per unit of time as it was
_EASY = 0.4  # the share of the allowed error below which the step is doubled


class ErrorControl:
    """Advances a run in place of `Core.run`.

    Rows stay on the simulation's step, which is halved as often as needed in between. The errors of states
    add up, so each step may use only its share of the run's tolerance. A signal that is held through a step
    is wrong only for that step, and may use all of it. Throughout, an error is a share of what is allowed.
    """

    def __init__(self, execution: Execution, core: Core, tolerance: float) -> None:
        self._execution = execution
        self._core = core
        self._tolerance = tolerance
        plan = execution.plan
        assert plan.watched is not None
        self._span = float(plan.clock.stop - plan.clock.start)
        self._watched = np.array(plan.watched.states + plan.watched.held, dtype=int)
        self._wired = np.array(plan.watched.wired, dtype=int)
        self._delayed = np.array(plan.watched.delayed, dtype=int)
        self._means = np.array(plan.watched.means, dtype=int)
        self._rejected: list[Array] = []  # the errors of each try since the last accepted step
        self._warned = False

        # A checkpoint stores these.
        self.level = 0  # how often the simulation's step is halved at present
        self.steps = 0  # accepted so far
        self.adds_up = np.arange(len(self._watched)) < len(plan.watched.states)  # by watched signal

    def run(self, intervals: int) -> None:
        """Goes on for at most so many intervals, and no further than the shared memory has rows for."""
        memory, values, core = self._execution.memory, self._execution.values, self._core
        for _ in range(min(intervals, len(memory.rows) - memory.status[ROWS])):
            if memory.status[TICK] >= self._execution.plan.stop or core.ended:
                return
            core.enter_interval()
            means = self._cross(core.interval.since, core.interval.until)
            # The row shows the means of the whole interval, but the blocks go on from those of the last step.
            last_means = values[self._means]
            values[self._means] = means
            core.perform("record")
            memory.status[TICK] = int(values[TICK_SLOT])
            values[self._means] = last_means

    def _cross(self, begin: float, end: float) -> Array:
        """Crosses one interval in as many steps as it needs, and returns the means over all of it."""
        done = 0.0  # a binary fraction, and so exact
        means = np.zeros(len(self._means))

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
            done += share
            means += share * result[self._means]
            if error < _EASY and self.level > 0 and done % (2 * share) == 0:
                self.level -= 1
        return means

    def _attempt(self, begin: float, middle: float, end: float) -> tuple[float, Array | None]:
        """Tries one step. Returns its error and, unless it was taken back, the values that it leaves."""
        is_last_chance = self.level >= DEEPEST or end - begin < 1e-11 * abs(end)
        before = self._execution.save()
        try:
            coarse = self._coarse_step(begin, end)
            self._take_back(before)
            try:
                halfway = self._step(begin, middle)
                fine = self._step(middle, end)
            except Fault as fault:
                if is_last_chance or isinstance(fault, Fatal):
                    raise
                self._take_back(before)
                return np.inf, None
            fine[self._means] = (halfway[self._means] + fine[self._means]) / 2
            coupling_error = self._coupling_error(before.values, halfway, fine)
            error = max(coupling_error, self._halving_error(coarse, fine, end - begin))
            if error > 1 and not is_last_chance:
                self._take_back(before)
                return error, None
        finally:
            self._execution.release(before)
        self._rejected.clear()
        if error > 1 and coarse is not None:
            self._warn_if_missed(coarse, fine)
        return error, fine

    def _step(self, begin: float, end: float) -> Array:
        """Takes one step of all blocks, and returns a copy of the values that it leaves."""
        self._core.interval.since = begin
        self._core.interval.until = end
        self._core.perform("advance")
        return self._execution.values.copy()

    def _coarse_step(self, begin: float, end: float) -> Array | None:
        """Takes a step, and returns None if it fails, as a model may refuse a long one."""
        try:
            return self._step(begin, end)
        except Fatal:
            raise
        except (Ended, Fault):
            return None

    def _take_back(self, before: SavedRun) -> None:
        self._execution.restore(before)
        self._core.forget_end()

    def _warn_if_missed(self, coarse: Array, fine: Array) -> None:
        """Warns once if one shortest step takes a state beyond the whole tolerance.

        At a jump in a signal that step exceeds its own share, which does no harm."""
        if not self._warned and (self._errors(coarse - fine, fine, self._watched)[self.adds_up] > 1).any():
            self._warned = True
            self._execution.say(NO_MEMBER, WARNING, "the tolerance is not met even at the shortest step")

    def _errors(self, difference: Array, values: Array, slots: NDArray[np.int_]) -> Array:
        """Returns the differences in these slots as shares of the tolerance, which is absolute below 1."""
        size = np.abs(difference[slots]) / np.maximum(1, np.abs(values[slots]))
        return np.where(size > 1e-15, size / self._tolerance, 0)

    def _coupling_error(self, start: Array, halfway: Array, end: Array) -> float:
        """Returns the error that comparing the two tries can miss.

        That is a jump in the first half, which shows as a bend, or the effect of a stale input on states
        that a model hides."""
        bend = self._errors(start - 2 * halfway + end, end, self._wired).max(initial=0)
        if bend > 1:
            self._rejected.clear()
        staleness = self._errors(end - start, end, self._delayed).max(initial=0)
        return float(max(bend, staleness))

    def _halving_error(self, coarse: Array | None, fine: Array, size: float) -> float:
        """Returns the largest error that shows between one step of `size` seconds and its two halves."""
        if coarse is None:
            return 1.0
        errors = self._errors(coarse - fine, fine, self._watched)
        over_the_run = errors * self._span / size
        self._rejected.append(over_the_run)
        if len(self._rejected) > _FRUITLESS and over_the_run.max(initial=0) > 1:
            # A state that just follows its input, such as a rate limiter's, behaves like a held signal.
            earlier = self._rejected[-1 - _FRUITLESS]
            self.adds_up &= ~((earlier > 1) & (over_the_run > 0.7 * earlier))
        return float(np.where(self.adds_up, over_the_run, errors).max(initial=0))
