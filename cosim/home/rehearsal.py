"""Runs part of a home ahead of the run proper, for what forecasts and planners need to know of it."""

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from cosim.clock import Clock
from cosim.diagram.schedule import make_schedule, require_rollback
from cosim.errors import InputError, SimulationError
from cosim.master.engine import Options
from cosim.master.planner import Planner
from cosim.master.recorder import Chunk
from cosim.master.run import Checkpoints, Monitor, Run
from cosim.scenario.assembly import Assembly
from cosim.scenario.catalog import Catalog
from cosim.scenario.context import Context
from cosim.scenario.hierarchy import Leaf, Scope
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.declaration import Array, Staircase
from fmus.library.arithmetic import DAY
from fmus.units import conversion, parse_unit


@dataclass(frozen=True)
class Rehearsal:
    """Each signal's value at the end of each step, or its mean over that step."""

    edges: Array
    signals: dict[str, Array]

    def staircase(self, name: str, until: float = -math.inf) -> Staircase:
        """A signal that is absent is zero. Beyond the data, its last day repeats up to `until`."""
        edges, values = self.edges, self.signals.get(name, np.zeros(len(self.edges) - 1))
        day = len(values) - int(np.searchsorted(edges[:-1], edges[-1] - DAY, "left").clip(0, len(values) - 1))
        lengths = np.diff(edges[-day - 1 :])
        repeats = math.ceil((max(until, edges[-1]) - edges[-1]) / lengths.sum())
        later = edges[-1] + np.cumsum(np.tile(lengths, repeats))
        return Staircase(np.append(edges, later), np.append(values, np.tile(values[-day:], repeats)))


def means_over(signal: Staircase, edges: Array) -> Array:
    """NaN where there is no data. Each depends, even in its rounding, only on data up to its own end."""
    area = np.append(0, np.cumsum(signal.values * np.diff(signal.edges)))
    inside = np.clip(edges, signal.edges[0], signal.edges[-1])
    with np.errstate(invalid="ignore"):
        return np.diff(np.interp(inside, signal.edges, area)) / np.diff(inside)


class Stage:
    """The blocks of a scenario, of which a rehearsal takes those that lead to the signals wanted."""

    def __init__(self, scenario: Table, catalog: Catalog, expand: Callable[[Table, Context], Table]) -> None:
        self.scenario, self._catalog, self._expand = scenario, catalog, expand

    def rehearse(
        self,
        ports: Mapping[str, tuple[str, str | None]],
        context: Context,
        *,
        before: float = 0,
        after: float | None = 0,
        blocks: Table | None = None,
    ) -> Rehearsal:
        """`ports` maps names to a port and the unit wanted, and `blocks` replace the scenario's.

        The span is the run's, widened by up to so many seconds as far as the data allows. With `after` None
        it ends where the run starts."""
        workspace = Path(tempfile.mkdtemp(dir=context.workspace))
        inner = Context(
            workspace, timezone=context.timezone, debug=context.debug, made=context.made, files=context.files
        )
        scenario = self.scenario.with_entry(
            "blocks", self.scenario.table("blocks").updated(blocks or Table({}, self.scenario.origin))
        )
        scope = Scope(scenario, inner, lambda table: self._expand(table, inner))
        sources = {name: scope.resolve(port, scenario.origin)[0] for name, (port, _) in ports.items()}
        leaves = _upstream(scope, [source.block for source in sources.values() if source.block])
        if not blocks and any(leaf.name == "controller" for leaf in leaves):
            problem = "load, PV and prices cannot be known ahead, as they depend on the controller"
            raise InputError(scenario.table("blocks").place("controller"), problem)
        assembly = Assembly(leaves, self._catalog, inner)
        # Only the library's own sources are known to give the same whenever they are started.
        roams = bool(blocks) or all(leaf.table.get("type") in _ROAMING for leaf in leaves)
        inner.clock = _span(
            context.clock, context.step, assembly.data(), before * roams, after and after * roams
        )
        if inner.clock.stop <= inner.clock.start:
            return Rehearsal(np.array([float(inner.clock.start)]), {})
        diagram = assembly.blocks()
        assembly.wire()
        schedule = make_schedule(diagram)
        require_rollback(schedule)
        found = {
            name: diagram.nodes[source.block].find(source.port, "output", str(scenario.origin))[0]
            for name, source in sources.items()
            if source.block and diagram.nodes[source.block].model.description.elements(source.port)
        }
        plan = Planner(diagram, schedule, inner.clock, found, "simulation.step", controlled=False).plan()
        chunks: list[Chunk] = []
        outcome = Run(plan, Options(), Checkpoints(), Monitor()).perform(workspace, [chunks.append])
        if outcome.interrupted:
            raise KeyboardInterrupt
        if outcome.unfinished or outcome.ended:
            raise SimulationError(f"while looking ahead, {outcome.unfinished or outcome.ended}")
        ticks = np.concatenate([[0], *(chunk.ticks[1:] for chunk in chunks[:-1])])
        signals = {}
        for row, (name, port) in enumerate(found.items()):
            unit, wanted = port.variable.unit, ports[name][1]
            factor = conversion(unit, parse_unit(wanted))[0] if unit and wanted else 1
            signals[name] = (
                sources[name].scale * factor * np.concatenate([c.signals[row, 1:] for c in chunks[:-1]])
            )
        return Rehearsal((plan.first + ticks) / plan.ticks_per_second, signals)


_ROAMING = ("load", "pv", "pv_inverter", "weather", "tariff", "series", "constant", "gain", "sum", "product")


def _upstream(scope: Scope, names: list[str]) -> list[Leaf]:
    leaves, needed = {leaf.name: leaf for leaf in scope.leaves()}, {}
    while names:
        leaf = leaves[names.pop()]
        if leaf.name not in needed:
            needed[leaf.name], wires = leaf, leaf.table.table("inputs").flattened("from")
            names += [
                s.block
                for key in wires
                for s in leaf.scope.resolve(wires.get(key), wires.origin_of(key))
                if s.block
            ]
    return sorted(needed.values(), key=lambda leaf: leaf.name)


def _span(
    clock: Clock, step: Fraction, data: Sequence[Recording], before: float, after: float | None
) -> Clock:
    start, stop = float(clock.start), float(clock.stop)
    earliest, latest = start - before, stop + (after or 0)
    for series in data:
        edges = series.edges - (clock.origin.timestamp() if series.is_calendar and clock.origin else 0)
        missing = np.isnan(series.values)
        ends, beginnings = np.append(edges[0], edges[1:][missing]), np.append(edges[-1], edges[:-1][missing])
        earliest = max(earliest, ends[ends <= start].max(initial=-math.inf))
        latest = min(latest, beginnings[beginnings >= stop].min(initial=math.inf))
    first = clock.start - step * math.floor((start - earliest) / step + 1e-9)
    last = max(clock.stop, clock.start + step * math.floor((latest - start) / step + 1e-9))
    return replace(clock, start=first, stop=clock.start if after is None else last, step=step)
