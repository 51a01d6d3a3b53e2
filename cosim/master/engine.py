"""Everything that touches a model's code. It may run in a process of its own, so it speaks plain data."""

import base64
import struct
import zlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.master.assertions import Assertions
from cosim.master.core import Core
from cosim.master.error_control import ErrorControl
from cosim.master.execution import Execution
from cosim.master.faults import Ended, Fault
from cosim.master.plan import Plan
from cosim.master.shared_memory import MEMBER, NO_MEMBER, ROWS, TICK, SharedMemory
from cosim.processes.serving import Report


@dataclass(frozen=True)
class Options:
    """How a plan is performed."""

    tolerance: float | None = None  # turns error control on
    loop_tolerance: float = 1e-9  # of algebraic loops
    compiled: bool = True  # the core calls the models itself wherever it can
    timeout: float = 600.0  # seconds of wall time in one call to a model
    rewinds: bool = False  # the engine's caller will restore states from earlier steps

    def loop_for(self, plan: Plan) -> str:
        """Returns "compiled" if no step of the plan passes through Python, and otherwise "python"."""
        stays_in_c = self.compiled and self.tolerance is None and not plan.through_python
        return "compiled" if stays_in_c else "python"


class Handover(NamedTuple):
    """What a block takes over from another run."""

    state: str | None  # as in `Outcome.carried`, or None to keep its start values
    # Values to put into that state, each after its place: negative, and from the end of the block's values.
    values: list[tuple[int, float]]


class RunStatus(NamedTuple):
    """How a run stands after some intervals."""

    ended: tuple[int, float] | None  # the member that has ended the run, and the time in seconds
    inner_steps: int | None  # taken by error control
    solver: dict[str, int] | None  # what the solvers have counted


class Engine:
    """Performs a plan on instances of its models, which are unpacked in `folders`.

    Call `start`, then `run` and `save` as often as wanted, then `close`. Each may raise Fault."""

    def __init__(
        self, plan: Plan, options: Options, folders: Sequence[Path], memory: SharedMemory, report: Report
    ) -> None:
        self._plan = plan
        self._options = options
        self._folders = folders
        self._memory = memory
        self.execution = Execution(plan, memory, report)
        self._control: ErrorControl | None = None
        self._core: Core | None = None
        prints = any(member.node.model.prints_assertions for member in plan.members)
        self._assertions = Assertions() if prints else None

    def _listening(self) -> AbstractContextManager[None]:
        return self._assertions.heard() if self._assertions else nullcontext()

    def start(self, saved: dict[str, Any] | None, carried: Mapping[str, Handover] | None = None) -> None:
        """Initializes the models, and leaves the first row in the shared memory.

        A run that resumes from what `save` gave leaves no row. `carried` is by the names of blocks."""
        options = self._options
        with self._listening():
            self.execution.instantiate(self._folders)
            rewinds = options.rewinds or options.tolerance is not None
            core = self._core = Core(self.execution, options.loop_tolerance, options.compiled, rewinds)
            self._initialize(core)
            for number, member in enumerate(self._plan.members):
                if carried and member.node.name in carried:
                    self._take_over(number, *carried[member.node.name])
            core.perform("settled")
        self._run = core.run
        if options.tolerance is not None:
            self._control = ErrorControl(self.execution, core, options.tolerance)
            self._run = self._control.run
        if saved is not None:
            self._load(saved)

    def restart(self) -> None:
        """Starts again, after its caller has reset or replaced each instance. The core must call them all."""
        assert self._core is not None
        self.execution.rewind()
        self._core.reopen()
        self._initialize(self._core)
        self._core.perform("settled")

    def _initialize(self, core: Core) -> None:
        plan = self._plan
        start, stop = float(plan.clock.start), float(plan.clock.stop)
        settings = [member.node.settings for member in plan.members]
        self.execution.call_all(lambda number, fmu: fmu.enter_initialization(start, stop, settings[number]))
        core.perform("initialization")
        self.execution.call_all(lambda _, fmu: fmu.exit_initialization())

    def _take_over(self, number: int, state: str | None, values: list[tuple[int, float]]) -> None:
        """Gives a member a Handover. A native block's state ends with its values and one spare double."""
        instance = self.execution.instances[number]
        with self.execution.calling(number):
            data = bytearray(base64.b64decode(state) if state else instance.serialize())
            for place, value in values:
                struct.pack_into("d", data, len(data) + 8 * (place - 1), value)
            if state or values:
                instance.deserialize(bytes(data))

    def run(self, intervals: int) -> RunStatus:
        """Goes on for at most so many intervals, and leaves the new rows in the shared memory."""
        assert self._core is not None
        self._core.follow_page()
        with self._listening():
            self.advance(intervals)
        self._memory.status[MEMBER] = NO_MEMBER
        self.execution.flush_errors()
        inner_steps = self._control.steps if self._control else None
        return RunStatus(self._core.ended, inner_steps, self._core.counts())

    def advance(self, intervals: int) -> None:
        """Only takes the steps of `run`, which is faster for a caller that takes one at a time."""
        with suppress(Ended):
            self._run(intervals)

    def halt(self) -> None:
        """Has `run` raise KeyboardInterrupt in the middle of a solver's work. Any thread may call this."""
        assert self._core is not None
        self._core.halt()

    def save(self) -> dict[str, Any]:
        """Returns the run's state as a checkpoint stores it in JSON."""
        execution, control = self.execution, self._control
        return {
            "tick": self._memory.status[TICK],
            "values": execution.values.tolist(),
            "texts": execution.texts.known,
            "models": execution.call_all(lambda _, instance: base64.b64encode(instance.serialize()).decode()),
            "memory": base64.b64encode(zlib.compress(execution.solver_memory.tobytes(), 1)).decode(),
            "control": [control.level, control.steps, control.adds_up.tolist()] if control else None,
        }

    def _load(self, saved: dict[str, Any]) -> None:
        execution = self.execution
        self._memory.status[TICK] = saved["tick"]
        self._memory.status[ROWS] = 0
        execution.values[:] = saved["values"]
        for text in saved["texts"]:
            execution.texts.code(text)
        models = [base64.b64decode(state) for state in saved["models"]]
        execution.call_all(lambda number, instance: instance.deserialize(models[number]))
        if "memory" in saved:  # without it, the Jacobians of algebraic loops are found again
            execution.solver_memory[:] = np.frombuffer(zlib.decompress(base64.b64decode(saved["memory"])))
        if self._control:
            self._control.level, self._control.steps, self._control.adds_up[:] = saved["control"]

    def close(self, failed: bool) -> None:
        """Closes every model, even if one of them fails to. After a failure none is asked to terminate."""
        faults = []
        for number, instance in enumerate(self.execution.instances):
            try:
                with self.execution.calling(number):
                    instance.close(failed)
            except Fault as fault:
                faults.append((number, fault))
        if self._core:
            self._core.close()
        if self._assertions:
            self._assertions.close()
        if faults:
            member, first = faults[0]
            self._memory.status[MEMBER] = member
            raise first
