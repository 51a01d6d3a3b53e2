"""Brings the models to consistent start values."""

from dataclasses import replace

import numpy as np

from cosim.master.execution import Execution
from cosim.master.interpreter import Interpreter
from cosim.master.plan import Do


def initialize(execution: Execution, interpreter: Interpreter) -> None:
    """Parameters go in before initialization mode, and inputs during it, in signal order.

    Wires that run against that order are iterated on, which needs no rollback as no time passes.
    """
    plan, operation = execution.plan, execution.plan.initialization
    start, stop = float(plan.clock.start), float(plan.clock.stop)
    execution.call_all(
        lambda n, instance: instance.enter_initialization(start, stop, plan.members[n].node.settings)
    )

    # The first guess is what the source says before it has inputs, unless the user gave a start value.
    sources = {wire.source.node for wire in operation.wires}
    reads = [o for o in operation.body if o.do == Do.READ and plan.members[o.member].node in sources]
    interpreter.perform(interpreter.bind([replace(read, do=Do.PEEK) for read in reads]))
    guess = interpreter.carried(operation)
    for i, (wire, link) in enumerate(zip(operation.wires, operation.links, strict=True)):
        if wire.target.variable in wire.target.node.settings or not np.isfinite(guess[i]):
            guess[i] = execution.values[link.target]
    interpreter.solve(
        operation, interpreter.solver_for(operation), interpreter.bind(operation.body), guess, None
    )

    execution.call_all(lambda _, instance: instance.exit_initialization())
    interpreter.perform(interpreter.bind(plan.settled, guarded=False))
