"""Runs of one plan, one after another, on a core and on instances that stay open between them."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

from cosim.fmi.fmi2 import Fmi2
from cosim.fmi.instance import Instance
from cosim.fmi.model import BlockModel, Model
from cosim.master.build import build
from cosim.master.engine import Engine, Options
from cosim.master.faults import Fault
from cosim.master.isolation import needs_isolation
from cosim.master.plan import Plan
from cosim.master.recorder import Observer, Recorder
from cosim.master.run import Monitor, Outcome
from cosim.master.shared_memory import TICK, SharedMemory
from fmus.inner_fmu import InnerFmu
from fmus.packaging.native import NativePackage


def is_resettable(model: Model) -> bool:
    """Whether cosim has compiled all of a model's code, so that a reset is sure to leave nothing behind."""
    if not isinstance(model, BlockModel) or not isinstance(model.package, NativePackage):
        return False
    return not model.package.block.fields(InnerFmu)


def _package_of(model: Model) -> NativePackage:
    return cast(NativePackage, cast(BlockModel, model).package)


class _OpenPlan:
    """An engine, with the models that its instances were made from."""

    def __init__(self, plan: Plan, options: Options, folder: Path) -> None:
        self.memory = SharedMemory(len(plan.columns), is_shared=False)
        self._folders = build(plan, folder, Monitor().compiled)
        self.engine = Engine(plan, options, self._folders, self.memory, lambda _: None)
        self._tables = (
            plan.tabulated
        )  # which plans have in common if they differ only in their blocks' numbers
        self._options = options
        self._instantiated = [member.node.model for member in plan.members]

    def serves(self, plan: Plan, options: Options) -> bool:
        return plan.tabulated is self._tables and options == self._options

    def start(self, plan: Plan) -> None:
        """Leaves the first row of a run with this plan's models in the memory."""
        if not self.engine.execution.instances:
            self.engine.start(None)
            return
        self.engine.execution.call_all(lambda i, fmu: self._renew(i, fmu, plan.members[i].node.model))
        self.engine.restart()

    def _renew(self, number: int, instance: Instance, model: Model) -> None:
        """Resets an instance. It is replaced if its model has other data, which it reads only once."""
        assert isinstance(instance, Fmi2)
        package, first = _package_of(model), _package_of(self._instantiated[number])
        if package is first:
            instance.reset()
        elif package.has_data_of(first):
            instance.reset(package.layout.parameter_values())
        else:
            execution = self.engine.execution
            execution.instances[number] = execution.new_instance(number, model, self._folders[number])
            self._instantiated[number] = model
            instance.close(failed=False)


class Repeater:
    """Performs plans as `Run` does, and spares most of the start where a plan is shared with the last one.

    It keeps no log, takes no times and heeds no Ctrl-C within the core, so it is for worker processes.
    `folder` is for the blocks' data."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._open: _OpenPlan | None = None

    def can_perform(self, plan: Plan, options: Options) -> bool:
        """Whether the core can run the plan by itself, with blocks that can be reset."""
        if self._open and self._open.serves(plan, options):
            return True
        if options.loop_for(plan) != "compiled" or needs_isolation(plan, options):
            return False
        return all(is_resettable(member.node.model) for member in plan.members)

    def perform(self, plan: Plan, options: Options, observers: Sequence[Observer]) -> Outcome:
        """Runs a plan that it `can_perform`, and shows the observers the rows."""
        if self._open is None or not self._open.serves(plan, options):
            self.close()
            self._open = _OpenPlan(plan, options, self._folder)
        engine, memory = self._open.engine, self._open.memory
        outcome = Outcome("compiled")
        recorder = Recorder(plan, observers)
        has_started = False
        try:
            self._open.start(plan)
            has_started = True
            while memory.status[TICK] < plan.stop and not outcome.ended:
                outcome.note(plan, engine.run(plan.stop))
                recorder.add(memory.take(turn=False))
        except Fault as fault:
            outcome.fail(plan, memory, fault, has_started=has_started)
            self.close()
            return outcome
        except BaseException:
            self.close()
            raise
        recorder.add(memory.take(turn=False))
        recorder.finish()
        outcome.steps = max(0, recorder.rows - 1)
        return outcome

    def close(self) -> None:
        """Frees the core and the instances."""
        if self._open:
            engine = self._open.engine
            self._open = None
            engine.close(failed=True)
