"""The instances of a plan's models, with what they log."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cosim.fmi.instance import ERROR, Instance, ModelError, Texts
from cosim.fmi.process import Report
from cosim.master.faults import Fault
from cosim.master.plan import Plan
from cosim.master.shared_memory import BEATS, MEMBER, TICK, SharedMemory
from fmus.declaration import Array

MOST_MESSAGES = 100  # from one block
State = tuple[list[Any], Array, Array]


class Execution:
    """`report` is told of each log message and each new string, as plain data."""

    def __init__(self, plan: Plan, memory: SharedMemory, report: Report) -> None:
        self.plan = plan
        self.memory = memory
        self.instances: list[Instance] = []
        self.values = np.array(plan.start_values, dtype=float)
        self.solver_memory = np.empty(0)  # all that the core keeps besides
        self.states_in_loops: dict[int, Any] = {}  # of members that the core calls through Python
        self.texts = Texts(lambda text: report({"text": text}))
        for text in plan.texts:
            self.texts.code(text)
        self.errors: dict[int, list[str]] = {}  # kept back, to explain a failure if one follows
        self._last_words: dict[int, tuple[int, str]] = {}  # any other message, with its tick
        self._report = report
        self._counts: Counter[int] = Counter()

    def instantiate(self, folders: Sequence[Path]) -> None:
        for number, (member, folder) in enumerate(zip(self.plan.members, folders, strict=True)):
            with self.calling(number):
                node = member.node
                self.instances.append(node.model.instantiate(node.name, folder, partial(self.log, number)))

    @contextmanager
    def calling(self, member: int) -> Iterator[None]:
        self.memory.status[MEMBER] = member
        self.memory.status[BEATS] += 1
        try:
            yield
        except ModelError as error:
            raise self.fault(member, str(error)) from None

    def call_all(self, call: Callable[[int, Instance], Any]) -> list[Any]:
        results = []
        for number, instance in enumerate(self.instances):
            with self.calling(number):
                results.append(call(number, instance))
        return results

    def save(self) -> State:
        return (
            self.call_all(lambda _, instance: instance.save()),
            self.values.copy(),
            self.solver_memory.copy(),
        )

    def restore(self, state: State) -> None:
        models, self.values[:], self.solver_memory[:] = state
        self.call_all(lambda number, instance: instance.restore(models[number]))

    def release(self, state: State) -> None:
        at_fault = self.memory.status[MEMBER]
        self.call_all(lambda number, instance: instance.release(state[0][number]))
        self.memory.status[MEMBER] = at_fault

    def fault(self, member: int, problem: str, kind: type[Fault] = Fault) -> Fault:
        """The model's own words say more than its status, so they come first."""
        self.memory.status[MEMBER] = member
        tick, warning = self._last_words.pop(member, (-1, ""))
        said = "; ".join([warning] * (tick == self.memory.status[TICK]) + self.errors.pop(member, []))
        return kind(problem if not said else said if "\n" in said else f"{said} ({problem})")

    def log(self, member: int, status: int, text: str) -> None:
        text = text.strip()[:2000]
        if status >= ERROR:
            kept = list(dict.fromkeys([*self.errors.get(member, []), text]))
            self.errors[member] = kept[:2] + kept[2:][-3:]
        else:
            if status:  # some FMUs give the reason for a failure as a warning
                self._last_words[member] = self.memory.status[TICK], text
            self.say(member, status, text)

    def say(self, member: int, status: int, text: str) -> None:
        self._counts[member] += 1
        if self._counts[member] == MOST_MESSAGES + 1:
            text = f"further messages are left out after the first {MOST_MESSAGES}"
        if self._counts[member] <= MOST_MESSAGES + 1:
            self._report({"log": text, "member": member, "status": status, "tick": self.memory.status[TICK]})

    def flush_errors(self) -> None:
        """Pass on errors that were logged by models that carried on."""
        while self.errors:
            member, texts = self.errors.popitem()
            for text in texts:
                self.say(member, ERROR, text)
