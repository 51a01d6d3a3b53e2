"""Signals over time, as a run or a file gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosim.analysis.signals import signal_named
from cosim.clock import Clock, time_unit
from cosim.diagram.graph import Port
from cosim.errors import InputError
from cosim.fmi.model import FileModel
from cosim.master.plan import Plan
from cosim.master.planner import make_plan
from cosim.master.recorder import Chunk
from cosim.master.side_run import joined, side_run
from cosim.scenario.setup import Setup
from cosim.simulation.loading import Loaded
from fmus.declaration import Array
from fmus.errors import choose_from, quoted
from fmus.units import conversion, spelling, unit_named

_DENSE = 10_000  # intervals
MOMENT = 1e-7  # the share of a step in which nothing but a jump can happen
_LEAST_JUMP = 1e-6  # of a signal's range


@dataclass(frozen=True)
class SignalTrace:
    """One signal at times in seconds, which never fall. A repeated time is a jump, and NaN is a gap.

    As in a run's results, a mean is that from its own time to the next, so the last one is NaN."""

    times: Array
    values: Array
    unit: str | None = None
    is_mean: bool = False
    texts: Sequence[str] | None = None  # which the values number, if the signal is text

    @property
    def shown_unit(self) -> str:
        """Its unit as it follows a number, which for a plain number is nothing."""
        return "" if self.unit in (None, "1") else str(self.unit)

    def in_terms_of(self, other: "SignalTrace") -> "SignalTrace":
        """Returns it in the other's unit, or with the other's numbers for texts. Raises UnitError."""
        if self.texts is not None:
            numbers = {text: number for number, text in enumerate(other.texts or ())}
            theirs = np.array([numbers.get(text, -1) for text in self.texts], float)
            return replace(self, values=theirs[self.values.astype(int)], texts=other.texts)
        if not self.unit or not other.unit or self.unit == other.unit:
            return self
        factor, offset = conversion(unit_named(self.unit), unit_named(other.unit))
        return replace(self, values=self.values * factor + offset, unit=other.unit)

    def averaged(self, edges: Array) -> "SignalTrace":
        """Returns a trace of means over other intervals, which are NaN wherever they touch a gap."""
        if np.array_equal(edges, self.times):
            return self
        values, lengths = self.values[:-1], np.diff(self.times)

        def sums(amounts: Array) -> Array:
            return np.diff(np.interp(edges, self.times, np.append(0, np.cumsum(amounts * lengths))))

        # Sums of the departures from one value keep a constant exact.
        level = np.nan_to_num(values[np.isfinite(values).argmax()])
        means = level + sums(np.nan_to_num(values - level)) / np.diff(edges)
        means[sums(np.isnan(values)) > 1e-6 * np.diff(edges)] = np.nan
        return replace(self, times=edges, values=np.append(means, np.nan))


def port_named(setup: Setup, name: str, place: object) -> Port:
    """Returns the port of a signal. A variable that only one FMU has needs no block's name before it."""
    if name in setup.recorded:
        return setup.recorded[name]
    if name in setup.outputs:
        return setup.outputs[name]
    nodes = setup.diagram.nodes
    fmus = [node for node in nodes.values() if isinstance(node.model, FileModel)]
    owners = [node for node in fmus if len(node.model.description.elements(name)) == 1]
    if len(owners) == 1:
        return owners[0].find(name, None, str(place))[0]
    block, _, variable = name.partition(".")
    is_variable = block in nodes and nodes[block].model.description.elements(variable)
    if is_variable or name.partition("[")[0] in setup.scope.outputs:
        return signal_named(setup, name, place)
    raise InputError(place, f"the scenario has no signal {quoted(name)}; {choose_from(name, setup.outputs)}")


def dense_instants(clock: Clock) -> Array:
    """Returns times so close together that little can happen between them, whatever the rows' spacing."""
    return np.linspace(float(clock.start), float(clock.stop), _DENSE + 1)


def run_traces(
    loaded: Loaded, ports: Mapping[str, Port], instants: Array | None = None
) -> dict[str, SignalTrace]:
    """Runs a scenario, and returns these signals at its rows, and continuous ones at the `instants` too.

    They end early if a block ends the run. Raises SimulationError."""
    setup = loaded.setup
    plan = make_plan(
        setup.diagram,
        setup.schedule,
        setup.clock,
        ports,
        place=setup.simulation.place("step"),
        controlled=setup.options.tolerance is not None,
        instants=instants,
    )
    if plan.stops:
        plan = _with_a_row_at_each_stop(plan)
    chunks: list[Chunk] = []
    side_run(plan, setup.options, loaded.workspace, [chunks.append], may_end_early=True)
    run = joined(chunks)
    times = (plan.first + run.ticks) / plan.ticks_per_second
    is_row = run.ticks % plan.ticks(setup.clock.step) == 0
    is_row[-1] = True
    rows = times[is_row]
    traces = {}
    for (name, port), column, values in zip(ports.items(), plan.columns, run.signals, strict=False):
        unit = spelling(port.variable.unit)
        if column.kind == "string":
            traces[name] = SignalTrace(rows, values[is_row], texts=list(run.texts))
        elif column.is_mean:
            traces[name] = SignalTrace(rows, np.append(values[is_row][1:], np.nan), unit, is_mean=True)
        elif port.node in setup.schedule.continuous:
            traces[name] = SignalTrace(times, values, unit)
        else:
            traces[name] = SignalTrace(rows, values[is_row], unit)
    return traces


def traces_with_jumps(loaded: Loaded, ports: Mapping[str, Port], instants: Array) -> dict[str, SignalTrace]:
    """Returns what `run_traces` does, but with both values where a signal jumps at one of the instants.

    A run's row shows a continuous signal before a sampled block acts on it, and other tools show it after."""
    setup = loaded.setup
    if len(setup.schedule.continuous) in (0, len(setup.diagram.nodes)):
        return run_traces(loaded, ports, instants)
    moment = MOMENT * float(setup.clock.step)
    traces = run_traces(loaded, ports, np.concatenate([instants, instants + moment]))
    for name, trace in traces.items():
        is_after = np.append(False, np.abs(np.diff(trace.times) - moment) < moment / 2)
        rises = np.abs(np.diff(trace.values, prepend=0))
        is_kept = ~is_after | (rises > _LEAST_JUMP * np.ptp(trace.values))
        times = np.where(is_after, np.roll(trace.times, 1), trace.times)
        traces[name] = replace(trace, times=times[is_kept], values=trace.values[is_kept])
    return traces


def _with_a_row_at_each_stop(plan: Plan) -> Plan:
    record = replace(plan.operations[-1], period=0)
    return replace(plan, settled=(*plan.settled[:-1], record), operations=(*plan.operations[:-1], record))


def time_axis(times: Array, clock: Clock) -> tuple[float, str]:
    """Returns the seconds in the unit in which a plot shows these times, and the axis' label."""
    unit, size = time_unit(times[-1] - times[0])
    return size, f"{unit} since {clock.show(0)}" if clock.origin else unit
