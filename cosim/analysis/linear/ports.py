"""Finds the places in a diagram that a user names for a linear model."""

from collections.abc import Sequence
from dataclasses import dataclass

from cosim.diagram.graph import Port, Wire
from cosim.errors import InputError
from cosim.scenario.setup import Setup
from fmus.errors import choose_from


@dataclass(frozen=True)
class Excitation:
    """An input of a linear model: a small signal that is added at some inputs of blocks."""

    name: str
    unit: str | None
    feeds: dict[Port, float]  # the factor with which it reaches each input


def excitation(setup: Setup, name: str, place: str) -> Excitation:
    """The excitation at an input of a block, a subsystem or the file, or at all that an output feeds.

    `place` says in an error where the name was given."""
    wires = setup.diagram.wires
    inputs = _block_inputs(setup)
    passages = _passages(setup)
    if name in inputs:
        measure = inputs[name]  # the port in whose unit the signal is
        feeds = {measure: 1.0}
    elif name in passages:
        first = next(iter(passages[name]))
        measure = wires[first].source if first in wires else first
        feeds = {port: scale * _conversion(measure, port) for port, scale in passages[name].items()}
    elif name in setup.outputs:
        measure = setup.outputs[name]
        feeds = {wire.target: wire.factor for wire in wires.values() if wire.source == measure}
        if not feeds:
            problem = f'the output "{name}" is wired to nothing'
            raise InputError(place, f"{problem}; name an input, or an output that is wired")
    else:
        choices = choose_from(name, [*passages, *inputs, *setup.outputs])
        raise InputError(place, f'there is no port "{name}"; {choices}')
    for port in (measure, *feeds):
        if port.variable.kind != "real":
            problem = f"{port} is no real number, so it cannot be varied a little"
            raise InputError(place, f"{problem}; choose another port")
    return Excitation(name, measure.unit, feeds)


def loop_excitation(name: str, wires: Sequence[Wire]) -> Excitation:
    """The excitation that replaces these wires of a loop. By the convention for loops it is negative."""
    return Excitation(name, wires[0].source.unit, {wire.target: -wire.factor for wire in wires})


def wires_at(setup: Setup, name: str, place: str) -> list[Wire]:
    """The wires that end at the named input, or that start at the named output."""
    wires = setup.diagram.wires
    found = [wires[port] for port in excitation(setup, name, place).feeds if port in wires]
    if not found:
        raise InputError(place, f'no wire ends at "{name}", so there is nothing to open')
    return found


def _block_inputs(setup: Setup) -> dict[str, Port]:
    ports: list[Port] = []
    for node in setup.diagram.nodes.values():
        for variable in node.model.description.variables.values():
            if variable.takes_wire:
                ports += [Port(node, element) for element in variable.elements()]
    return {str(port): port for port in ports}


def _passages(setup: Setup) -> dict[str, dict[Port, float]]:
    """For each input of a subsystem or the file, the blocks' inputs that it reaches, with their scales."""
    passages: dict[str, dict[Port, float]] = {}
    for name, port, scale in setup.diagram.passages:
        passages.setdefault(name, {})[port] = scale
    return passages


def _conversion(source: Port, target: Port) -> float:
    """The factor from one port's unit to the other's, or 1 where they do not measure the same thing."""
    given, wanted = source.variable.unit, target.variable.unit
    if given and wanted and given.exponents == wanted.exponents:
        return given.factor / wanted.factor
    return 1.0
