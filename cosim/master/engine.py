"""Everything that touches a model's code. It may run in a process of its own, so it speaks plain data."""

import base64
import struct
import zlib
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim.fmi.process import Report
from cosim.master.assertions import Assertions
from cosim.master.core import Core
from cosim.master.error_control import ErrorControl
from cosim.master.execution import Execution
from cosim.master.faults import Ended, Fault
from cosim.master.plan import Plan
from cosim.master.shared_memory import MEMBER, ROWS, TICK, SharedMemory


@dataclass(frozen=True)
class Options:
    tolerance: float | None = None  # turns error control on
    loop_tolerance: float = 1e-9
    compiled: bool = True
    timeout: float = 600.0  # seconds of wall time in one call to a model
    rewinds: bool = False  # the engine's caller will restore states from earlier steps

    def loop_for(self, plan: Plan) -> str:
        return (
            "compiled" if self.compiled and self.tolerance is None and not plan.through_python else "python"
        )


class Engine:
    """Call `start`, then `run` and `save` as often as wanted, then `close`. Each may raise Fault."""

    def __init__(
        self, plan: Plan, options: Options, folders: Sequence[Path], memory: SharedMemory, report: Report
    ) -> None:
        self._plan, self._options, self._folders, self._memory = plan, options, folders, memory
        self.execution = Execution(plan, memory, report)
        self._control: ErrorControl | None = None
        self._core: Core | None = None
        prints = any(member.node.model.prints_assertions for member in plan.members)
        self._assertions = Assertions() if prints else None

    def _listening(self) -> AbstractContextManager[None]:
        return self._assertions.heard() if self._assertions else nullcontext()

    def start(self, saved: dict[str, Any] | None, carried: dict[str, Any] | None = None) -> None:
        """Leaves the first row in the shared memory, unless the run resumes from what `save` gave.

        `carried` has for some blocks a `state` from another run, or None, and `values` to put into it."""
        execution, options, plan = self.execution, self._options, self._plan
        start, stop = float(plan.clock.start), float(plan.clock.stop)
        with self._listening():
            execution.instantiate(self._folders)
            rewinds = options.rewinds or options.tolerance is not None
            core = self._core = Core(execution, options.loop_tolerance, options.compiled, rewinds)
            execution.call_all(
                lambda n, fmu: fmu.enter_initialization(start, stop, plan.members[n].node.settings)
            )
            core.perform("initialization")
            execution.call_all(lambda _, fmu: fmu.exit_initialization())
            for number, member in enumerate(plan.members):
                if own := (carried or {}).get(member.node.name):
                    self._take_over(number, own["state"], own["values"])
            core.perform("settled")
        self._run = core.run
        if options.tolerance is not None:
            self._control = ErrorControl(execution, core, options.tolerance)
            self._run = self._control.run
        if saved is not None:
            self._load(saved)

    def _take_over(self, number: int, state: str | None, values: list[Any]) -> None:
        """Places count from the end of the state: a native block's values and a spare one (c/block.h)."""
        instance = self.execution.instances[number]
        with self.execution.calling(number):
            data = bytearray(base64.b64decode(state) if state else instance.serialize())
            for place, value in values:
                struct.pack_into("d", data, len(data) + 8 * (place - 1), value)
            if state or values:
                instance.deserialize(bytes(data))

    def run(self, intervals: int) -> dict[str, Any]:
        """Leaves the new rows in the shared memory."""
        assert self._core is not None
        self._core.follow_page()
        with self._listening():
            self.advance(intervals)
        self._memory.status[MEMBER] = -1
        self.execution.flush_errors()
        inner_steps = self._control and self._control.steps
        return {"ended": self._core.ended, "inner_steps": inner_steps, "solver": self._core.counts()}

    def advance(self, intervals: int) -> None:
        """The same without its report, for a caller that takes one step at a time."""
        with suppress(Ended):
            self._run(intervals)

    def save(self) -> dict[str, Any]:
        control = self._control
        return {
            "tick": self._memory.status[TICK],
            "values": self.execution.values.tolist(),
            "texts": self.execution.texts.known,
            "models": self.execution.call_all(
                lambda _, instance: base64.b64encode(instance.serialize()).decode()
            ),
            "memory": base64.b64encode(zlib.compress(self.execution.solver_memory.tobytes(), 1)).decode(),
            "control": control and [control.level, control.steps, control.adds_up.tolist()],
        }

    def _load(self, saved: dict[str, Any]) -> None:
        self._memory.status[TICK], self._memory.status[ROWS] = saved["tick"], 0
        self.execution.values[:] = saved["values"]
        for text in saved["texts"]:
            self.execution.texts.code(text)
        self.execution.call_all(
            lambda number, instance: instance.deserialize(base64.b64decode(saved["models"][number]))
        )
        if "memory" in saved:  # without it, the Jacobians of algebraic loops are found again
            self.execution.solver_memory[:] = np.frombuffer(
                zlib.decompress(base64.b64decode(saved["memory"]))
            )
        if self._control:
            self._control.level, self._control.steps, self._control.adds_up[:] = saved["control"]

    def close(self, failed: bool) -> None:
        """Every model is closed, even if one of them fails to."""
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
            self._memory.status[MEMBER], first = faults[0]
            raise first
