"""What a user asks of `cosim.linearize`, checked as far as it can be without the scenario."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from cosim.analysis.linear.loops import PHASE_MARGIN
from cosim.clock import Clock
from cosim.errors import InputError
from cosim.scenario.boundary import CutBoundary
from cosim.scenario.table import Origin, Table
from cosim.scenario.times import run_time
from fmus.units import split_quantity

Names = str | Sequence[str]


@dataclass(frozen=True)
class LinearRequest:
    """The arguments of `cosim.linearize`. There is either a `loop`, or there are `inputs` and `outputs`."""

    inputs: list[str]
    outputs: list[str]
    loop: str | None
    cuts: list[str]  # the ports at which wires are opened
    trim: bool
    targets: Table
    options: Table  # the arguments `at`, `bandwidth` and `phase_margin` as they were given
    bandwidth: float | None  # in rad/s, of the PID that is wanted
    phase_margin: float  # in degrees

    @property
    def boundary(self) -> CutBoundary:
        """The ports at which signals are added or wires are opened."""
        return CutBoundary([*([self.loop] if self.loop else self.inputs), *self.cuts])

    def time(self, clock: Clock) -> Fraction:
        """The time of the run at which the model is wanted, in seconds."""
        time = run_time(self.options, "at", clock) if "at" in self.options else clock.start
        if time is None or not clock.start <= time <= clock.stop:
            span = f"from {clock.show(clock.start)} to {clock.show(clock.stop)}"
            raise self.options.error("at", f"the run lasts {span}; choose a time in that")
        return time


def read_request(
    inputs: Names,
    outputs: Names,
    loop: str | None,
    cuts: Names,
    trim: bool,
    targets: Mapping[str, Any] | None,
    options: Table,
) -> LinearRequest:
    """Checks the arguments of `cosim.linearize`, and raises InputError for those that do not go together."""
    inputs, outputs = _listed(inputs), _listed(outputs)
    is_complete = not (inputs or outputs) if loop else inputs and outputs
    if not is_complete:
        raise InputError("`inputs`", "give `inputs` and `outputs`, or else `loop`, each as BLOCK.PORT")
    bandwidth = _angular_frequency(options, "bandwidth") if options.get("bandwidth", None) else None
    phase_margin = options.number("phase_margin", "deg", PHASE_MARGIN, 1, 120)
    if "phase_margin" in options and not bandwidth:
        raise options.error("phase_margin", "this is for the PID that `bandwidth` proposes; give that too")
    return LinearRequest(
        inputs=inputs,
        outputs=outputs,
        loop=loop,
        cuts=_listed(cuts),
        trim=trim or bool(targets),
        targets=Table(targets or {}, Origin("`targets`", Path())),
        options=options,
        bandwidth=bandwidth,
        phase_margin=phase_margin,
    )


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _angular_frequency(table: Table, key: str) -> float:
    """In rad/s. A bare number, or one in 1/s, is refused, as it could count either turns or radians."""
    given = str(table.get(key))
    with table.blaming(key):
        number, unit = split_quantity(given)
    if not unit.endswith(("Hz", "rad/s", "rad/min", "rad/h")) or number <= 0:
        raise table.error(key, f'"{given}" could be misread; give it above 0 and as "20 rad/s" or "3 Hz"')
    if unit.endswith("Hz"):
        return 2 * math.pi * table.positive(key, "Hz")
    return table.positive(key, "rad/s")
