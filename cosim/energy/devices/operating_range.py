"""The currents for which a derived battery model is fitted: given, or those of a first run."""

import re
from dataclasses import dataclass

import numpy as np

from cosim.master.planner import make_plan
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.master.side_run import side_run
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded
from fmus.energy.battery.approximation import OperatingRange
from fmus.energy.battery.cell import Cell
from fmus.energy.battery.derived import Derived
from fmus.errors import quoted

_KEY = "operating_range"
_SLOWEST = 0.01  # C; a direction that the run does not use still needs a fit


# In four measured homes on self-consumption, the mean was 0.16 to 0.53 of the peak, and 0.4 on average.
_TYPICAL_SHARE = 0.4


@dataclass
class _Wanted:
    cell: Cell
    found: OperatingRange | None = None


class _Ranges(dict[tuple[str, str], _Wanted]):
    """What first runs are to find, by each battery's place and model."""


def awaits_range(table: Table) -> bool:
    """Whether a battery's model depends on a first run."""
    return str(table.get("model", "")).lower() in ("ccc", "clc", "cll", "llq") and _KEY not in table


def operating_range(table: Table, model: str, cell: Cell, context: Context) -> OperatingRange:
    """Until a first run has been made, the cell's whole range."""
    share, found = table.number("typical_share", "1", _TYPICAL_SHARE, 0, 1), None
    if _KEY in table:
        low, high = _within(cell, *(rate * cell.capacity for rate in _given(table)))
    elif found := context.made.of(_Ranges).setdefault((str(table.origin), model), _Wanted(cell)).found:
        low, high = found.most
        rates = f"{-low / cell.capacity:.3g} C to {high / cell.capacity:.3g} C"
        context.notes.append(f"{model} battery: fitted for {rates}, as in a first run")
    else:
        low, high = cell.max_discharge_current, cell.max_charge_current
    return (
        found
        if found and "typical_share" not in table
        else OperatingRange((low, high), (share * low, share * high))
    )


def _given(table: Table) -> tuple[float, float]:
    given = table.get(_KEY)
    rates = (
        [_rate(table, item) for item in given]
        if isinstance(given, list)
        else [-_rate(table, given), _rate(table, given)]
    )
    if len(rates) != 2 or not rates[0] <= 0 <= rates[1] or not any(rates):
        raise table.error(_KEY, 'write it as "2 C", or from discharging to charging as ["-2 C", "1 C"]')
    return -rates[0], rates[1]


def _rate(table: Table, given: object) -> float:
    found = re.fullmatch(r"\s*([-+]?\d{1,6}(?:\.\d*)?|[-+]?\.\d+)\s*C?\s*", str(given))
    if not found:
        raise table.error(_KEY, f'{quoted(given)} is not a C-rate such as "2 C"')
    return float(found[1])


def _within(cell: Cell, discharge: float, charge: float) -> tuple[float, float]:
    least = _SLOWEST * cell.capacity
    return min(max(discharge, least), cell.max_discharge_current), min(
        max(charge, least), cell.max_charge_current
    )


def find_ranges(loaded: Loaded, monitor: Monitor) -> bool:
    """Runs the diagram if any battery awaits its range (Kazhamiaka 2019, section 3.4.5). Says whether one
    did."""
    setup = loaded.setup
    batteries = [
        (node, block, wanted)
        for node in setup.diagram.nodes.values()
        if isinstance(block := node.block, Derived)
        if (wanted := loaded.made.of(_Ranges).get((node.place, type(block).__name__[:3].lower())))
        and not wanted.found
    ]
    if not batteries:
        return False
    ports = {node.name: node.find("current", "output", node.place)[0] for node, _, _ in batteries}
    place, controlled = setup.simulation.place("step"), setup.options.tolerance is not None
    plan = make_plan(setup.diagram, setup.schedule, setup.clock, ports, place=place, controlled=controlled)
    peaks, sums, squares = np.zeros((3, len(batteries), 2))

    def observe(chunk: Chunk) -> None:
        currents = np.maximum(np.nan_to_num(chunk.signals[:, None, 1:]) * [[-1], [1]], 0)
        np.maximum(peaks, currents.max(axis=2), out=peaks)
        np.add(sums, currents.sum(axis=2), out=sums)
        np.add(squares, (currents**2).sum(axis=2), out=squares)

    purpose = "in the first run, which finds the operating range"
    side_run(
        plan, setup.options, loaded.workspace, [observe], monitor=monitor, purpose=purpose, may_end_early=True
    )
    for (_, block, wanted), peak, mean in zip(
        batteries, peaks, squares / np.maximum(sums, 1e-300), strict=True
    ):
        if not peak.any():  # as when a host is to give the request
            peak = np.full(2, 1000 * block.rating / block.cells_in_series / wanted.cell.min_voltage)
            mean = _TYPICAL_SHARE * peak
        cells = 1000 * block.capacity * block.initial_health / wanted.cell.energy / block.cells_in_series
        found = OperatingRange(
            *(_within(wanted.cell, *(currents / cells).tolist()) for currents in (peak, mean))
        )
        wanted.found = max(found, wanted.found or found)  # a subsystem's file may serve several
    return True
