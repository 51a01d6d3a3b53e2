"""Puts into words what went wrong in the core."""

from math import isfinite, isnan

from cosim.fmi.binary import Binary, status_name
from cosim.fmi.instance import DISCARD, FATAL, NOT_FINITE, NOT_REPRESENTABLE, Group
from cosim.master.calls import Call
from cosim.master.execution import Execution
from cosim.master.faults import Fatal, Fault, NotFinite
from cosim.master.plan import Do, Operation
from cosim.master.structures import Trouble


def explained(execution: Execution, trouble: Trouble, operation: Operation | None) -> Fault | float:
    """The fault or, if a model has only ended the run, the time at which it did."""
    member, status = trouble.member, trouble.status
    if operation and operation.do == Do.ITERATE:
        wire = operation.wires[trouble.index]
        return Fault(
            f"no solution was found for {operation.label}: the two ends of {wire} still differ"
            + (f" by {trouble.gap:.3g}" if isfinite(trouble.gap) else "")
            + f'; if none exists, break the loop with {{ from = "{wire.source}", delayed = true }}'
        )
    instance = execution.instances[member]
    if status == FATAL:
        instance.abandon()
    if operation and operation.group:
        problem = _in_transfer(execution, trouble, operation.do, operation.group)
    elif trouble.call == Call.DoStep:
        time = instance.end_time(status)
        # pythonfmu can report an exception only as a request to end the run.
        if time is not None and not (status == DISCARD and member in execution.errors):
            return time
        advice = "; try a shorter step" if status == DISCARD and time is None else ""
        problem = f"its step returned {status_name(status)}{advice}"
    elif trouble.call >= 0:
        name = Call(trouble.call).name
        name = instance.symbol(name) if isinstance(instance, Binary) else name
        problem = f"{name} returned {status_name(status)}"
    else:
        problem = trouble.text.decode(errors="replace")
    return execution.fault(member, problem, {FATAL: Fatal, NOT_FINITE: NotFinite}.get(status, Fault))


def _in_transfer(execution: Execution, trouble: Trouble, do: Do, group: Group) -> str:
    values, status = execution.values[group.span].tolist(), trouble.status
    if status == NOT_FINITE:
        kind = "NaN" if isnan(values[trouble.index]) else "infinite"
        return f'its output "{group.names[trouble.index]}" is {kind}'
    if do != Do.WRITE:
        what = "the derivative of " * (do == Do.READ_SLOPES) + ", ".join(group.names[:8])
        return f"reading {what} returned {status_name(status)}"
    problem = "setting " + ", ".join(
        f"{name} = {x:g}" for name, x in zip(group.names[:8], values, strict=False)
    )
    if status == NOT_REPRESENTABLE:
        return f"{problem} needs whole numbers that fit the type {group.type}"
    return f"{problem} returned {status_name(status)}"
