"""The places in a diagram that a user names for a linear model."""

from cosim.analysis.linear.linearization import Excitation
from cosim.diagram.graph import Port, Wire
from cosim.errors import InputError
from cosim.scenario.setup import Setup
from fmus.errors import choose_from


def _inputs(setup: Setup) -> dict[str, Port]:
    variables = ((n, v) for n in setup.diagram.nodes.values() for v in n.model.description.variables.values())
    ports = (Port(node, element) for node, v in variables if v.takes_wire for element in v.elements())
    return {str(port): port for port in ports}


def excitation(setup: Setup, name: str, place: str) -> Excitation:
    """An input of a block, a subsystem or the file; or an output, which stands for all that it feeds."""
    inputs, wires = _inputs(setup), setup.diagram.wires
    passages: dict[str, dict[Port, float]] = {}
    for passage, port, scale in setup.diagram.passages:
        passages.setdefault(passage, {})[port] = scale
    if name in inputs:
        like, feeds = inputs[name], {inputs[name]: 1.0}
    elif name in passages:
        first = next(iter(feeds := passages[name]))
        like = wires[first].source if first in wires else first
        feeds = {port: scale * _conversion(like, port) for port, scale in feeds.items()}
    elif name in setup.outputs:
        like = setup.outputs[name]
        feeds = {wire.target: wire.factor for wire in wires.values() if wire.source == like}
        if not feeds:
            raise InputError(
                place, f'the output "{name}" is wired to nothing; name an input, or an output that is wired'
            )
    else:
        raise InputError(
            place, f'there is no port "{name}"; {choose_from(name, [*passages, *inputs, *setup.outputs])}'
        )
    for port in (port for port in (like, *feeds) if port.variable.kind != "real"):
        raise InputError(
            place, f"{port} is no real number, so it cannot be varied a little; choose another port"
        )
    return Excitation(name, like.unit, feeds)


def _conversion(source: Port, target: Port) -> float:
    a, b = source.variable.unit, target.variable.unit
    return a.factor / b.factor if a and b and a.exponents == b.exponents else 1.0


def wires_at(setup: Setup, name: str, place: str) -> list[Wire]:
    wires = [
        setup.diagram.wires[port]
        for port in excitation(setup, name, place).feeds
        if port in setup.diagram.wires
    ]
    if not wires:
        raise InputError(place, f'no wire ends at "{name}", so there is nothing to open')
    return wires
