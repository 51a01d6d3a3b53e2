"""From a part of a diagram to the system that goes into an FMU."""

from collections.abc import Collection, Sequence
from fractions import Fraction

import networkx as nx

from cosim.clock import show_duration
from cosim.diagram.graph import Node
from cosim.exporting.interface import ExportedVariables, identifier, package_of
from cosim.exporting.part import Part
from cosim.exporting.timing import OpenPlanner, continuous_blocks
from cosim.scenario.setup import Setup
from fmus.block import summary
from fmus.packaging.system import FREE, ExportedBlock, System, Timer
from fmus.packaging.variables import ScalarVariable


def compose(name: str, setup: Setup, part: Part, sampled: Collection[Node], remarks: Sequence[str]) -> System:
    """Blocks that are `sampled`, or have a step of their own, keep it. The others follow the host's steps."""
    continuous = continuous_blocks(part, setup.schedule)
    clock, groups = setup.clock, _sample_times(setup, part, set(sampled) - set(continuous))
    timers = {node: FREE + 1 + i for i, nodes in enumerate(groups.values()) for node in nodes}
    free = [node for node in part.nodes if node not in timers]
    periods = [
        _period("step", clock.step, "longest inner step, and time between events in Model Exchange")
    ] * bool(free)
    for i, (seconds, nodes) in enumerate(groups.items()):
        periods.append(
            _period("sample_time" + f"[{i + 1}]" * (len(groups) > 1), seconds, f"of {_listed(nodes)}")
        )

    interface = ExportedVariables(part, setup.schedule, periods, continuous)
    planner = OpenPlanner(setup, part, timers, [(o.port, o.factor, o.offset) for o in interface.shown])
    tables, slots = planner.tables(set(free or next(iter(groups.values()))))
    times = {
        "startTime": clock.start,
        "stopTime": clock.stop,
        "stepSize": clock.step if free else min(groups),
    }
    whole = f"The blocks {_listed(part.nodes)}, wired together."
    return System(
        name=identifier(name),
        summary=summary(type(package_of(part.main or part.nodes[0]).block))
        if part.main or not part.nodes[1:]
        else whole,
        members=[ExportedBlock(node.name, package_of(node)) for node in part.nodes],
        wires=_wires(setup, part, interface),
        parameters=interface.parameters,
        inputs=interface.inputs,
        results=interface.results,
        targets=interface.targets,
        rates=interface.rates,
        means=interface.means,
        flowing=interface.flowing,
        slots=slots,
        timers=[
            Timer(0),
            *(Timer(bool(free) + i, _open(part, n, free)) for i, n in enumerate(groups.values())),
        ],
        tables=tables,
        follows_host=bool(free),
        is_continuous=bool(continuous),
        samples=len(continuous) < len(part.nodes),
        loop_tolerance=setup.options.loop_tolerance,
        experiment={key: float(seconds) for key, seconds in times.items()}
        | ({"tolerance": tables.partitions[-1].tolerance} if continuous else {}),
        remarks=[*_on_time(setup, groups, free), *_on_solver(continuous), *remarks],
    )


def _listed(nodes: Sequence[Node]) -> str:
    names = [node.name for node in nodes[:20]] + [f"{len(nodes) - 20} more"] * (len(nodes) > 20)
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _period(name: str, seconds: Fraction, doc: str) -> ScalarVariable:
    return ScalarVariable(
        name, 0, "parameter", "s", doc, float(seconds), minimum=0, exclusive=True, range="above 0"
    )


def _sample_times(setup: Setup, part: Part, sampled: Collection[Node]) -> dict[Fraction, list[Node]]:
    """Shortest first. The blocks of an algebraic loop step together."""
    loops = (
        group.nodes for group in setup.schedule.groups if any(n.step or n in sampled for n in group.nodes)
    )
    timed = {node for nodes in loops for node in nodes}
    groups: dict[Fraction, list[Node]] = {}
    for node in filter(timed.__contains__, part.nodes):
        groups.setdefault(node.step or setup.clock.step, []).append(node)
    return dict(sorted(groups.items()))


def _open(part: Part, nodes: list[Node], free: list[Node]) -> str:
    """The name of a sampled block that both reads from the host and acts only through it."""
    graph = nx.DiGraph((wire.source.node, wire.target.node) for wire in part.wires)
    graph.add_nodes_from(nodes)
    fed = {port.node for inlet in part.inlets for port, _, _ in inlet.feeds}
    return next((n.name for n in nodes[::-1] if n in fed and nx.descendants(graph, n).isdisjoint(free)), "")


def _wires(setup: Setup, part: Part, interface: ExportedVariables) -> list[tuple[str, str, bool]]:
    """One line for a whole vector."""
    if len(part.nodes) == 1 and not part.wires:
        return []
    inlets = zip(interface.inputs, part.inlets, strict=True)
    wires = [(entry.name, str(feed[0]), False) for entry, inlet in inlets for feed in inlet.feeds]
    wires += [(str(wire.source), str(wire.target), wire in setup.schedule.delayed) for wire in part.wires]
    return list(dict.fromkeys((a.partition("[")[0], b.partition("[")[0], delayed) for a, b, delayed in wires))


def _on_solver(continuous: list[Node]) -> list[str]:
    if not continuous:
        return []
    return [
        f"In Model Exchange, the host's solver integrates {_listed(continuous)}, with their events. In "
        "co-simulation a variable-step solver inside the FMU does, to the default experiment's tolerance or "
        "the host's if that is tighter, and inputs are held through each step."
    ]


def _on_time(setup: Setup, groups: dict[Fraction, list[Node]], free: list[Node]) -> list[str]:
    clock, remarks = setup.clock, []
    if clock.origin:
        remarks.append(
            f"Time 0 is {clock.show(0)}. Any time series inside covers the time from then to "
            f"{clock.show(clock.stop)} ({float(clock.stop):,.0f} s)."
        )
    if free:
        remarks.append(
            f"The host may take any step, and vary it. Steps are split at each multiple of "
            f"{show_duration(clock.step)} (the parameter step)."
        )
    for seconds, nodes in groups.items():
        remarks.append(
            f"The sample time of {_listed(nodes)} is {show_duration(seconds)}, whatever the host's step. "
            "A host step that divides it delivers every decision on time."
        )
    return remarks
