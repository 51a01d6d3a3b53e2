"""The currents for which a derived battery model is fitted: given, or those of a first run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.diagram.graph import Node
from cosim.energy.devices.battery_keys import DERIVED_MODELS, AveragedPackKeys
from cosim.master.planner import make_plan
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.master.side_run import side_run
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded
from fmus.declaration import Array
from fmus.energy.battery.approximation import CellCurrents, OperatingRange
from fmus.energy.battery.cell import Cell
from fmus.energy.battery.derived import Derived
from fmus.errors import quoted
from fmus.wording import show_number

_SLOWEST = 0.01  # C; a direction that the run does not use still needs a fit


@dataclass
class _WantedRange:
    """The range that a first run is to find for a battery of these cells."""

    cell: Cell
    found: OperatingRange | None = None


class _WantedRanges(dict[tuple[str, str], _WantedRange]):
    """What first runs are to find, by each battery's place and model."""


class _Awaiting(NamedTuple):
    """A battery in the diagram whose range is still to be found."""

    node: Node
    block: Derived
    wanted: _WantedRange


def awaits_range(table: Table) -> bool:
    """Whether a battery's model depends on a first run. Its keys need not be valid."""
    return str(table.get("model", "")).lower() in DERIVED_MODELS and "operating_range" not in table


def operating_range(table: Table, model: str, cell: Cell, context: Context) -> OperatingRange:
    """The range that is given, or that a first run found. Until that has been made, the cell's whole one."""
    keys = AveragedPackKeys(table)
    if "operating_range" in keys:
        discharge_rate, charge_rate = _given_rates(keys)
        most = _within(cell, discharge_rate * cell.capacity, charge_rate * cell.capacity)
        return _with_typical(most, keys.typical_share)

    wanted = context.made.of(_WantedRanges).setdefault((str(table.origin), model), _WantedRange(cell))
    if wanted.found is None:
        whole = CellCurrents(cell.max_discharge_current, cell.max_charge_current)
        return _with_typical(whole, keys.typical_share)
    most = wanted.found.most
    rates = " to ".join(
        f"{show_number(each / cell.capacity, 3)} C" for each in (-most.discharge, most.charge)
    )
    context.notes.append(f"{model} battery: fitted for {rates}, as in a first run")
    return _with_typical(most, keys.typical_share) if "typical_share" in keys else wanted.found


def _with_typical(most: CellCurrents, share: float) -> OperatingRange:
    return OperatingRange(most, CellCurrents(share * most.discharge, share * most.charge))


def _given_rates(keys: AveragedPackKeys) -> tuple[float, float]:
    """The highest C-rates of discharging and of charging, both positive."""

    def rate_in(given: object) -> float:
        found = re.fullmatch(r"\s*([-+]?\d{1,6}(?:\.\d*)?|[-+]?\.\d+)\s*C?\s*", str(given))
        if not found:
            raise keys.error("operating_range", f'{quoted(given)} is not a C-rate such as "2 C"')
        return float(found[1])

    given = keys.operating_range
    rates = [rate_in(end) for end in given] if isinstance(given, list) else [-rate_in(given), rate_in(given)]
    if len(rates) != 2 or not rates[0] <= 0 <= rates[1] or not any(rates):
        advice = 'write it as "2 C", or from discharging to charging as ["-2 C", "1 C"]'
        raise keys.error("operating_range", advice)
    return -rates[0], rates[1]


def _within(cell: Cell, discharge: float, charge: float) -> CellCurrents:
    """These currents, brought within what the cell allows and what a fit needs."""
    least = _SLOWEST * cell.capacity
    return CellCurrents(
        discharge=min(max(discharge, least), cell.max_discharge_current),
        charge=min(max(charge, least), cell.max_charge_current),
    )


def find_ranges(loaded: Loaded, monitor: Monitor) -> bool:
    """Runs the diagram once if any battery awaits its range (Kazhamiaka 2019, section 3.4.5).

    Returns whether one did, so that the scenario must be loaded again."""
    batteries = _awaiting(loaded)
    if not batteries:
        return False
    peaks, means = _currents_in_first_run([battery.node for battery in batteries], loaded, monitor)
    for battery, peak, mean in zip(batteries, peaks, means, strict=True):
        found = _range_of_cells(battery, peak, mean)
        # A subsystem's file may serve several batteries.
        battery.wanted.found = max(found, battery.wanted.found or found)
    return True


def _awaiting(loaded: Loaded) -> list[_Awaiting]:
    batteries = []
    for node in loaded.setup.diagram.nodes.values():
        if isinstance(node.block, Derived):
            wanted = loaded.made.of(_WantedRanges).get((node.place, node.block.model_name))
            if wanted and not wanted.found:
                batteries.append(_Awaiting(node, node.block, wanted))
    return batteries


def _currents_in_first_run(nodes: Sequence[Node], loaded: Loaded, monitor: Monitor) -> tuple[Array, Array]:
    """The peak currents, and the means weighted by the charge moved.

    Each has a row for each battery, with the amperes of discharging and of charging."""
    setup = loaded.setup
    ports = {node.name: node.find("current", "output", node.place)[0] for node in nodes}
    place = setup.simulation.place("step")
    controlled = setup.options.tolerance is not None
    plan = make_plan(setup.diagram, setup.schedule, setup.clock, ports, place=place, controlled=controlled)
    peaks, sums, squares = np.zeros((3, len(nodes), 2))

    def observe(chunk: Chunk) -> None:
        currents = np.maximum(np.nan_to_num(chunk.signals[:, None, 1:]) * [[-1], [1]], 0)
        np.maximum(peaks, currents.max(axis=2), out=peaks)
        np.add(sums, currents.sum(axis=2), out=sums)
        np.add(squares, (currents**2).sum(axis=2), out=squares)

    purpose = "in the first run, which finds the operating range"
    side_run(
        plan, setup.options, loaded.workspace, [observe], monitor=monitor, purpose=purpose, may_end_early=True
    )
    return peaks, squares / np.maximum(sums, 1e-300)


def _range_of_cells(battery: _Awaiting, peak: Array, mean: Array) -> OperatingRange:
    """The range of one cell, from the currents at the pack's terminals."""
    pack = battery.block
    cell = battery.wanted.cell
    if not peak.any():  # as when a host is to give the request
        peak = np.full(2, 1000 * pack.rating / pack.cells_in_series / cell.min_voltage)
        mean = AveragedPackKeys.typical_share.default * peak
    in_parallel = 1000 * pack.capacity * pack.initial_health / cell.energy / pack.cells_in_series
    return OperatingRange(
        most=_within(cell, *(peak / in_parallel).tolist()),
        typical=_within(cell, *(mean / in_parallel).tolist()),
    )
