"""Chooses communication steps that meet a tolerance, by comparing one step with two of half the size."""

from contextlib import suppress

import numpy as np

from cosim.fmi.instance import WARNING
from cosim.master.board import ROWS, TICK, Ended, Fault
from cosim.master.interpreter import Interpreter
from cosim.master.team import Team
from fmus.declaration import Array

DEEPEST = 24  # halvings of the simulation's step


class ErrorControl:
    """Rows stay on the simulation's step, which is halved as often as needed in between.

    The errors of states add up, so each step may use only its share of the run's tolerance. An output
    that is held through a step is wrong only for that step, and may use all of it.
    """

    def __init__(self, team: Team, interpreter: Interpreter, tolerance: float) -> None:
        self._team, self._interpreter, self._tolerance = team, interpreter, tolerance
        plan = team.plan
        self._advance, self._record = interpreter.program[:-1], interpreter.program[-1:]
        self._span = float(plan.clock.stop - plan.clock.start)
        self._watched = np.array([*plan.state_slots, *plan.held_slots], dtype=int)
        self._is_state = np.arange(len(self._watched)) < len(plan.state_slots)
        self._means = np.array(plan.mean_slots, dtype=int)
        self._wired = np.array(plan.wired_slots, dtype=int)
        self.level = 0
        self.steps = 0
        self._warned = False

    def run(self, intervals: int) -> None:
        status, values, interpreter = self._team.board.status, self._team.values, self._interpreter
        for _ in range(min(intervals, len(self._team.board.rows) - status[ROWS])):
            if status[TICK] >= self._team.plan.stop or interpreter.ended:
                return
            interpreter.enter_interval()
            means = self._cross(interpreter.begin, interpreter.end)
            last = values[self._means]
            values[self._means] = means
            interpreter.finish_interval(self._record)
            values[self._means] = last

    def _cross(self, begin: float, end: float) -> Array:
        """Returns the means over the whole interval."""
        done, means = 0.0, np.zeros(len(self._means))  # `done` is a binary fraction, and so exact

        def time(share: float) -> float:
            return end if share == 1 else begin + share * (end - begin)

        while done < 1:
            if self._interpreter.ended:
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
        values, last_chance = self._team.values, self.level >= DEEPEST or end - begin < 1e-11 * abs(end)
        before = values.copy()
        with self._team.saved() as roll_back:

            def undo() -> None:
                roll_back()
                values[:] = before
                self._interpreter.ended = None

            coarse = None
            with suppress(Ended, Fault):  # a model may refuse a long step
                coarse = self._step(begin, end)
            undo()
            try:
                first, fine = self._step(begin, middle), self._step(middle, end)
            except Fault:
                if last_chance:
                    raise
                undo()
                return np.inf, None
            fine[self._means] = (first[self._means] + fine[self._means]) / 2
            error = 1.0 if coarse is None else self._error(coarse, fine, end - begin)
            # Both tries miss a jump in the first half alike, but it shows as a bend in the signal.
            start, halfway, finish = (row[self._wired] for row in (before, first, fine))
            bend = np.abs(start - 2 * halfway + finish) / np.maximum(1, np.abs(finish))
            error = max(error, np.max(bend, initial=0) / self._tolerance)
            if error > 1 and not last_chance:
                undo()
                return error, None
        # At a jump in a signal the shortest step exceeds its share, but not the tolerance itself.
        if coarse is not None and error > 1 and not self._warned:
            self._warned = bool(self._error(coarse, fine, 1e-2 * self._span, states_only=True) > 1)
            if self._warned:
                self._team.say(-1, WARNING, "the tolerance is not met even at the shortest step")
        return error, fine

    def _step(self, begin: float, end: float) -> Array:
        self._interpreter.set_interval(begin, end)
        self._interpreter.perform(self._advance)
        return self._team.values.copy()

    def _error(self, coarse: Array, fine: Array, size: float, states_only: bool = False) -> float:
        one, two = coarse[self._watched], fine[self._watched]
        shares = np.where(self._is_state, size / self._span, np.inf if states_only else 1)
        allowed = np.maximum(self._tolerance * shares, 1e-15) * np.maximum(1, np.abs(two))
        return float(np.max(np.abs(one - two) / allowed, initial=0))
