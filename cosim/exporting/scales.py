"""Start values and nominals that a host's solver can scale by and iterate on."""

import math
from dataclasses import replace

from cosim.diagram.graph import Port
from fmus.arithmetic import UNLIMITED
from fmus.packaging.variables import ScalarVariable
from fmus.signals.base import NO_LIMIT

NONE = 9999.0  # what the host sees of a limit that is not in force
_BEYOND_ANY_HOME = {"kW": 1e6, "V": 1e6}
_TYPICAL = {"W": 1e3, "W/m2": 1e3, "kWh": 10.0, "V": 100.0, "A": 10.0, "degC": 20.0, "K": 300.0, "s": 3600.0}


def _declared(port: Port, attribute: str) -> float | None:
    """A number in the declaration of a library block's port. A user's huge numbers are no sentinels."""
    kind = type(port.node.block)
    value = getattr(getattr(kind, port.variable.name.partition("[")[0], None), attribute, None)
    return value if _is_ours(port) and isinstance(value, float) else None


def _is_ours(port: Port) -> bool:
    return type(port.node.block).__module__.startswith("fmus.")


def starts_as_sentinel(state: Port) -> bool:
    return abs(_declared(state, "start") or 0) >= UNLIMITED


def scaled(entry: ScalarVariable, port: Port) -> ScalarVariable:
    """`entry` shows `port`. The library writes "no limit" as a huge number."""
    start, is_ours = entry.start or 0.0, _is_ours(port)
    is_default = start == _declared(port, "default") and abs(start) in (UNLIMITED, NO_LIMIT)
    if is_default or (is_ours and abs(start) >= _BEYOND_ANY_HOME.get(entry.unit or "", math.inf)):
        shown = NONE if start > 0 else -NONE
        doc = "; ".join(filter(None, (entry.doc, f"{shown:g} stands for none")))
        entry, start = replace(entry, start=shown, stands_for=start, doc=doc), 0.0
    typical = _TYPICAL.get(entry.unit or "") if is_ours else None
    return replace(entry, nominal=abs(start) if entry.causality == "parameter" and start else typical)
