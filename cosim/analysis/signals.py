"""Finds the signals that an analysis is about, and the blocks that they depend on."""

from collections.abc import Sequence

import networkx as nx

from cosim.diagram.graph import Diagram, Node, Port
from cosim.errors import InputError
from cosim.master.planner import make_plan
from cosim.scenario.setup import Setup
from cosim.simulation.endings import declared_outputs
from fmus.errors import choose_from


def signal_named(setup: Setup, name: str, place: object) -> Port:
    """The port of an output, of an entry of [outputs], or of any other variable of a block.

    It must be one number. `place` says in an error where the name was given."""
    unscaled = {key: port for key, (port, *scaling) in declared_outputs(setup).items() if scaling == [1, 0]}
    known = setup.outputs | unscaled
    block, _, variable = name.partition(".")
    if name in known:
        ports = [known[name]]
    elif block in setup.diagram.nodes:
        ports = setup.diagram.nodes[block].find(variable, None, str(place))
    else:
        raise InputError(place, f'there is no signal "{name}"; {choose_from(name, known)}')
    if len(ports) > 1:
        raise InputError(place, f'"{name}" is not one number; pick an element, as "{ports[0]}"')
    if ports[0].variable.kind == "string":
        raise InputError(place, f'"{name}" is not one number')
    return ports[0]


def is_mean(setup: Setup, port: Port) -> bool:
    """Whether a run records this port as its mean over each step, and not as its value at an instant."""
    plan = make_plan(setup.diagram, setup.schedule, setup.clock, {"": port})
    return plan.columns[0].is_mean


def upstream(diagram: Diagram, ports: Sequence[Port]) -> set[Node]:
    """The blocks of these ports, and all from which wires lead to them."""
    graph = nx.DiGraph((wire.source.node, wire.target.node) for wire in diagram.wires.values())
    ends = {port.node for port in ports}
    return ends.union(*(nx.ancestors(graph, node) for node in ends if node in graph))
