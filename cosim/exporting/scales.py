"""Start values and nominals that a host's solver can scale by and iterate on.

The library's blocks write "no limit" as a huge number, a sentinel, which would ruin a solver's scaling. A
user's own huge numbers are no sentinels.
"""

import math
from dataclasses import replace

from cosim.diagram.graph import Port
from fmus.arithmetic import UNLIMITED
from fmus.packaging.variables import ScalarVariable
from fmus.signals.base import NO_LIMIT
from fmus.wording import show_number

NONE = 9999.0  # what the host sees of a limit that is not in force
_LEAST_SENTINEL = {"kW": 1e6, "V": 1e6}  # by unit, beyond any real rating
_TYPICAL = {"W": 1e3, "W/m2": 1e3, "kWh": 10.0, "V": 100.0, "A": 10.0, "degC": 20.0, "K": 300.0, "s": 3600.0}


def starts_as_sentinel(state: Port) -> bool:
    """Whether a library block declares this state with a sentinel as its start."""
    return abs(_declared(state, "start") or 0) >= UNLIMITED


def scaled(entry: ScalarVariable, port: Port) -> ScalarVariable:
    """The FMU's variable for a port, with a nominal, and with `NONE` in place of a sentinel."""
    start = entry.start or 0.0
    typical = _TYPICAL.get(entry.unit or "") if _is_of_library(port) else None
    if _is_sentinel(start, entry.unit, port):
        shown = NONE if start > 0 else -NONE
        remark = f"{show_number(shown)} stands for none"
        doc = f"{entry.doc}; {remark}" if entry.doc else remark
        return replace(entry, start=shown, stands_for=start, doc=doc, nominal=typical)
    if entry.causality == "parameter" and start:
        return replace(entry, nominal=abs(start))
    return replace(entry, nominal=typical)


def _is_of_library(port: Port) -> bool:
    return type(port.node.block).__module__.startswith("fmus.")


def _is_sentinel(start: float, unit: str | None, port: Port) -> bool:
    if start == _declared(port, "default") and abs(start) in (UNLIMITED, NO_LIMIT):
        return True
    return _is_of_library(port) and abs(start) >= _LEAST_SENTINEL.get(unit or "", math.inf)


def _declared(port: Port, attribute: str) -> float | None:
    """A number in the declaration of a library block's port, such as its "default"."""
    field = getattr(type(port.node.block), port.variable.name.partition("[")[0], None)
    value = getattr(field, attribute, None)
    return value if _is_of_library(port) and isinstance(value, float) else None
