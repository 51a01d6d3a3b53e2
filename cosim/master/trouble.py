"""Puts into words what went wrong in the core."""

from math import isfinite, isnan

from cosim.fmi.binary import Binary, status_name
from cosim.fmi.instance import DISCARD, FATAL, NOT_FINITE, NOT_REPRESENTABLE, Group
from cosim.master.calls import Call
from cosim.master.execution import Execution
from cosim.master.faults import Fatal, Fault, NotFinite
from cosim.master.plan import Do, Operation
from cosim.master.structures import Trouble
from fmus.wording import show_number

_MOST_NAMES = 8  # of variables, in one message


def explained(execution: Execution, trouble: Trouble, operation: Operation | None) -> Fault | float:
    """Returns the fault or, if a model has only ended the run, the time in seconds at which it did."""
    member, status = trouble.member, trouble.status
    if operation and operation.do == Do.ITERATE:
        return Fault(_in_loop(trouble, operation))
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


def _in_loop(trouble: Trouble, loop: Operation) -> str:
    wire = loop.wires[trouble.index]
    gap = f" by {show_number(trouble.gap, 3)}" if isfinite(trouble.gap) else ""
    return (
        f"no solution was found for {loop.label}: the two ends of {wire} still differ{gap}; "
        f'if none exists, break the loop with {{ from = "{wire.source}", delayed = true }}'
    )


def _in_transfer(execution: Execution, trouble: Trouble, do: Do, group: Group) -> str:
    values = execution.values[group.span].tolist()
    status = trouble.status
    if status == NOT_FINITE:
        kind = "NaN" if isnan(values[trouble.index]) else "infinite"
        return f'its output "{group.names[trouble.index]}" is {kind}'
    names = group.names[:_MOST_NAMES]
    if do != Do.WRITE:
        reading = "reading the derivative of" if do == Do.READ_SLOPES else "reading"
        return f"{reading} {', '.join(names)} returned {status_name(status)}"
    assignments = ", ".join(
        f"{name} = {show_number(value)}" for name, value in zip(names, values, strict=False)
    )
    if status == NOT_REPRESENTABLE:
        return f"setting {assignments} needs whole numbers that fit the type {group.type}"
    return f"setting {assignments} returned {status_name(status)}"
