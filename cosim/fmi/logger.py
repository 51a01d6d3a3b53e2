"""The logger of FMI 1 and FMI 2, whose messages come as printf arguments."""

import ctypes as c
import itertools
import re
import weakref
from typing import Any

from fmpy import calloc, fmi2, free
from fmpy.logging import addLoggerProxy

from cosim.fmi.binary import Binary
from cosim.fmi.description import Description

_INSTANCES: weakref.WeakValueDictionary[int, Binary] = weakref.WeakValueDictionary()
_NUMBERS = itertools.count(1)


@fmi2.fmi2CallbackLoggerTYPE  # type: ignore[untyped-decorator]
def _logger(environment: int | None, name: bytes, status: int, category: bytes, message: bytes) -> None:
    """Serves all instances, because FMPy's proxy, which formats the printf arguments, holds only one."""
    instance = _INSTANCES.get(environment or 0)
    if instance is None:  # FMI 1 has no environment, and not every later FMU passes it back
        text = (name or b"").decode(errors="replace")
        newest = reversed([*_INSTANCES.values()])
        instance = next((i for i in newest if not i.is_closed and i.request.name == text), None)
    if instance is not None:
        text = (message or b"").decode(errors="replace")
        instance.request.log(status, _with_names(text, instance.request.description))
    else:  # someone else's use of FMPy in this process
        fmi2.printLogMessage(environment, name, status, category, message)


def _with_names(message: str, description: Description) -> str:
    """Puts in the names of variables to which a message refers by type and value reference, as #r12#."""

    def name(found: re.Match[str]) -> str:
        if not found[1]:
            return "#"
        fitting = (v for v in description.variables.values() if v.reference == int(found[2]))
        return next((v.name for v in fitting if v.type[0].lower() == found[1]), found[0])

    return re.sub(r"#(?:([ribs])(\d{1,10}))?#", name, message)


def callbacks_for(instance: Binary) -> Any:
    """Returns an instance's callbacks as FMI 2 has them. Those of FMI 1 are the first of these."""
    number = next(_NUMBERS)
    _INSTANCES[number] = instance
    callbacks = fmi2.fmi2CallbackFunctions(
        logger=_logger,
        allocateMemory=c.cast(calloc, fmi2.fmi2CallbackAllocateMemoryTYPE),
        freeMemory=c.cast(free, fmi2.fmi2CallbackFreeMemoryTYPE),
        componentEnvironment=number,
    )
    addLoggerProxy(c.byref(callbacks))
    return callbacks
