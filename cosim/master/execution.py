"""The instances of a plan's models, with what they log."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.fmi.instance import ERROR, Instance, ModelError, Texts
from cosim.fmi.model import Model
from cosim.master.faults import Fault
from cosim.master.plan import Plan
from cosim.master.shared_memory import BEATS, MEMBER, ROWS, TICK, SharedMemory
from cosim.processes.serving import Report
from fmus.declaration import Array

MOST_MESSAGES = 100  # from one block
_LONGEST_MESSAGE = 2000  # characters


class SavedRun(NamedTuple):
    """All that is needed to take a run back to where it was."""

    models: list[Any]
    values: Array
    solver_memory: Array


class LogMessage(NamedTuple):
    """What a member, or the master, has to say."""

    text: str
    member: int
    status: int
    tick: int | None


class Execution:
    """The instances of one run, and the array of values that they share.

    `report` is given each LogMessage, and each string when it is first passed on a wire or recorded."""

    def __init__(self, plan: Plan, memory: SharedMemory, report: Report) -> None:
        self.plan = plan
        self.memory = memory
        self.instances: list[Instance] = []
        self.values = np.array(plan.start_values, dtype=float)
        self.solver_memory = np.empty(0)  # all that the core keeps besides
        self.states_in_loops: dict[int, Any] = {}  # of members that the core calls through Python
        self.texts = Texts(report)
        for text in plan.texts:
            self.texts.code(text)
        self.errors: dict[int, list[str]] = {}  # kept back, to explain a failure if one follows
        self._last_warnings: dict[int, tuple[int, str]] = {}  # each with its tick
        self._report = report
        self._counts: Counter[int] = Counter()

    def instantiate(self, folders: Sequence[Path]) -> None:
        """Makes an instance of each member's model, from the folder that `build` gave for it."""
        for number, (member, folder) in enumerate(zip(self.plan.members, folders, strict=True)):
            self.instances.append(self.new_instance(number, member.node.model, folder))

    def new_instance(self, member: int, model: Model, folder: Path) -> Instance:
        """Returns an instance of a model that logs as this member."""
        with self.calling(member):
            return model.instantiate(self.plan.members[member].node.name, folder, partial(self.log, member))

    def rewind(self) -> None:
        """Puts the values and the time back to the start, and forgets what was logged."""
        self.values[:] = self.plan.start_values
        self.memory.status[TICK] = self.memory.status[ROWS] = 0
        self.errors.clear()
        self._last_warnings.clear()
        self._counts.clear()

    @contextmanager
    def calling(self, member: int) -> Iterator[None]:
        """Puts what happens inside down to a member, be it a ModelError, a crash or a time-out."""
        self.memory.status[MEMBER] = member
        self.memory.status[BEATS] += 1
        try:
            yield
        except ModelError as error:
            raise self.fault(member, str(error)) from None

    def call_all(self, call: Callable[[int, Instance], Any]) -> list[Any]:
        """Calls a function with each member's number and instance, and returns the results."""
        results = []
        status = self.memory.status
        try:  # as `calling` does, which would cost as much as the calls
            for number, instance in enumerate(self.instances):
                status[MEMBER] = number
                status[BEATS] += 1
                results.append(call(number, instance))
        except ModelError as error:
            raise self.fault(len(results), str(error)) from None
        return results

    def save(self) -> SavedRun:
        """Returns the state, to be passed to `restore` any number of times and to `release` once."""
        models = self.call_all(lambda _, instance: instance.save())
        return SavedRun(models, self.values.copy(), self.solver_memory.copy())

    def restore(self, state: SavedRun) -> None:
        """Takes the models, the values and the solvers back to a saved state."""
        self.values[:] = state.values
        self.solver_memory[:] = state.solver_memory
        self.call_all(lambda number, instance: instance.restore(state.models[number]))

    def release(self, state: SavedRun) -> None:
        """Frees a saved state, without changing which member a failure is put down to."""
        at_fault = self.memory.status[MEMBER]
        self.call_all(lambda number, instance: instance.release(state.models[number]))
        self.memory.status[MEMBER] = at_fault

    def fault(self, member: int, problem: str, kind: type[Fault] = Fault) -> Fault:
        """Returns the exception for a member's failure. Its own words say most, so they come first."""
        self.memory.status[MEMBER] = member
        messages = self.errors.pop(member, [])
        tick, warning = self._last_warnings.pop(member, (None, ""))
        if tick == self.memory.status[TICK]:
            messages.insert(0, warning)
        said = "; ".join(messages)
        if not said:
            return kind(problem)
        return kind(said if "\n" in said else f"{said} ({problem})")

    def log(self, member: int, status: int, text: str) -> None:
        """Takes a message from a model. Its first two and last three errors are kept back."""
        text = text.strip()[:_LONGEST_MESSAGE]
        if status >= ERROR:
            distinct = list(dict.fromkeys([*self.errors.get(member, []), text]))
            self.errors[member] = distinct[:2] + distinct[2:][-3:]
            return
        if status:  # some FMUs give the reason for a failure as a warning
            self._last_warnings[member] = self.memory.status[TICK], text
        self.say(member, status, text)

    def say(self, member: int, status: int, text: str) -> None:
        """Reports a message, unless this member has said too much already."""
        self._counts[member] += 1
        if self._counts[member] == MOST_MESSAGES + 1:
            text = f"further messages are left out after the first {MOST_MESSAGES}"
        if self._counts[member] <= MOST_MESSAGES + 1:
            self._report(LogMessage(text, member, status, self.memory.status[TICK]))

    def flush_errors(self) -> None:
        """Passes on the errors that were logged by models that carried on."""
        while self.errors:
            member, texts = self.errors.popitem()
            for text in texts:
                self.say(member, ERROR, text)
