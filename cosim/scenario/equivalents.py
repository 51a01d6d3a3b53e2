"""What to write for blocks that other tools have under another name, or that are a formula here."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from cosim.scenario.table import Table
from fmus.errors import in_own_case, quoted

# Each by its name in Simulink or Modelica, and after a comma by other names that it goes by.
_FORMULAS = {
    "Abs, absolute value": "abs(u)",
    "Bias": "u + 1",
    "Clock, time, continuous clock": "time",
    "Compare To Constant, threshold": "u >= 3",
    "Compare To Zero": "u > 0",
    "Coulomb & Viscous Friction": "sign(u) * (1 + 0.5 * abs(u))",
    "Dead Zone, dead band": "u - clip(u, -0.5, 0.5)",
    "Digital Clock": "0.1 * floor(time / 0.1)",
    "Divide, division": "a / b",
    "Dot Product": "a[1] * b[1] + a[2] * b[2]",
    "Fcn, function, expression": "a * sin(b)",
    "Interval Test": "-0.5 <= u <= 0.5",
    "Logical Operator, logic, and, or, not": "a > 0 and not b > 0",
    "Math Function, exp, log, power": "exp(u)",
    "MinMax, min, max": "max(a, b)",
    "Multiport Switch": "a if k == 1 else b if k == 2 else c",
    "Polynomial": "2 * u^2 - 3 * u + 1",
    "Quantizer, quantiser": "0.5 * round(u / 0.5)",
    "Relational Operator, comparison": "a <= b",
    "Rounding Function, round, floor, ceil": "floor(u)",
    "Saturation Dynamic": "clip(u, lowest, highest)",
    "Sign": "sign(u)",
    "Sqrt, square root": "sqrt(u)",
    "Trigonometric Function, sin, cos, tan": "sin(u)",
    "Unary Minus": "-u",
    "Wrap To Zero": "0 if u > 255 else u",
    "XOR": "(a > 0) != (b > 0)",
}
_OTHERS: dict[str, dict[str, Any]] = {
    "Add": {"type": "sum"},
    "Band-Limited White Noise, random number": {"type": "noise", "seed": 1, "period": "0.1 s"},
    "Chirp Signal": {
        "type": "chirp",
        "start_frequency": "0.1 Hz",
        "end_frequency": "1 Hz",
        "duration": "9 s",
    },
    "Detect Rise Positive, edge detector": {"type": "edge"},
    "Discrete-Time Integrator": {
        "type": "discrete_transfer_function",
        "numerator": 0.1,
        "denominator": [1, -1],
        "step": "0.1 s",
    },
    "Discrete Transfer Fcn, discrete filter": {"type": "discrete_transfer_function", "denominator": [2, -1]},
    "Enabled Subsystem": {"type": "enable"},
    "Filtered Derivative": {"type": "derivative"},
    "First Order, low pass, low-pass filter, lag, PT1": {"type": "transfer_function", "denominator": [1, 1]},
    "High Pass, high-pass filter, washout": {
        "type": "transfer_function",
        "numerator": [1, 0],
        "denominator": [1, 1],
    },
    "Lead-Lag, compensator": {"type": "transfer_function", "numerator": [2, 1], "denominator": [1, 1]},
    "Memory": {"type": "unit_delay"},
    "n-D Lookup Table, 2-D lookup table": {
        "type": "lookup_nd",
        "points1": [0, 1],
        "points2": [0, 1],
        "values": [[1, 2], [3, 4]],
    },
    "1-D Lookup Table": {"type": "lookup", "points": [0, 1], "values": [1, 2]},
    "PID Controller": {"type": "pid"},
    "Pulse Generator, square wave": {"type": "pulse"},
    "Repeating Sequence, sawtooth": {"type": "repeating_table", "times": ["0 s", "1 s"], "values": [0, 1]},
    "Second Order, PT2, mass spring damper": {"type": "transfer_function", "denominator": [1, 1.4, 1]},
    "Sine Wave": {"type": "sine"},
    "Stop Simulation": {"type": "stop"},
    "Subtract": {"type": "sum", "signs": "+-"},
    "Transfer Fcn": {"type": "transfer_function", "denominator": [1, 1]},
    "Transport Delay": {"type": "delay", "delay": "1 s"},
    "Triggered Subsystem, sample and hold": {"type": "trigger"},
    "Uniform Random Number": {"type": "noise", "seed": 1, "period": "0.1 s", "distribution": "uniform"},
    "Zero-Order Hold, hold, zoh, sampler": {"type": "formula", "formula": "u", "step": "0.1 s"},
}


class Equivalent(NamedTuple):
    """The table of a block that does what another tool's block of some `name` does."""

    name: str
    other_names: tuple[str, ...]
    table: Mapping[str, Any]

    @property
    def written(self) -> str:
        """The table as one line of TOML."""
        return "{ " + ", ".join(f"{key} = {quoted(value)}" for key, value in self.table.items()) + " }"


def _listed(names: str, table: Mapping[str, Any]) -> Equivalent:
    name, *others = names.split(", ")
    return Equivalent(name, tuple(others), table)


EQUIVALENTS = [
    *(_listed(names, {"type": "formula", "formula": formula}) for names, formula in _FORMULAS.items()),
    *(_listed(names, table) for names, table in _OTHERS.items()),
]


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def equivalents_of(name: str, types: Iterable[str]) -> list[Equivalent]:
    """Returns those with this name in any spelling or, unless it is a mistyped one of `types`, a like one."""
    wanted = _letters(name[:100])
    by_name = {_letters(name): each for each in EQUIVALENTS for name in (each.name, *each.other_names)}
    if wanted in by_name:
        return [by_name[wanted]]
    if len(wanted) < 3 or difflib.get_close_matches(wanted, list(map(_letters, types)), cutoff=0.8):
        return []
    alike = [known for known in by_name if wanted in known]
    alike = alike or difflib.get_close_matches(wanted, by_name, cutoff=0.8)
    return list({by_name[known].name: by_name[known] for known in alike}.values())


def type_named(table: Table, types: Iterable[str]) -> str:
    """Returns the one of `types` that a table names. Another tool's name is refused with advice."""
    name, types = table.text("type"), list(types)
    found = [] if in_own_case(name, types) in types else equivalents_of(name, types)
    if found:
        advice = "; ".join(f"for {each.name}, write {each.written}" for each in found[:3])
        raise table.error("type", f"{quoted(name)} is unknown; {advice}")
    return table.choice("type", types)
