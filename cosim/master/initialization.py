"""Plans how the blocks find their start values."""

from dataclasses import replace

from cosim.diagram.graph import Diagram, Node, Wire
from cosim.diagram.schedule import Schedule, make_schedule
from cosim.master.plan import Do, Flag, Link, Operation, copying, iteration
from cosim.master.slots import Slots


def initialization(diagram: Diagram, schedule: Schedule, slots: Slots) -> tuple[Operation, ...]:
    """Returns the operations of initialization mode, which go in signal order whatever the method.

    Wires that run against that order are iterated on, from the user's start values or else from what their
    sources say before they have inputs. A wire that is delayed on request in a cycle keeps its start
    value."""
    order = make_schedule(diagram, joined=False)
    body: list[Operation] = []
    backward: list[Wire] = []
    done: set[Node] = set()
    for node in order.nodes:
        wires = [wire for wire in slots.wires[node] if not (wire.delayed and schedule.in_cycle(wire))]
        backward += [wire for wire in wires if wire.source.node not in done]
        body.append(copying(slots.instant_link(wire) for wire in wires if wire.source.node in done))
        body += slots.calls(node, Do.WRITE, Do.READ)
        done.add(node)

    sources = {slots.numbers[wire.source.node] for wire in backward}
    readings = (operation for operation in body if operation.do == Do.READ and operation.member in sources)
    # Without its inputs a block may give NaN, which only READ would refuse.
    guesses = [replace(reading, do=Do.PEEK) for reading in readings]
    links = [_torn_link(wire, slots) for wire in backward]
    loops = [f", in the algebraic loop {group.cycle}" for group in order.groups if group.torn]
    return (*guesses, iteration(body, backward, links, "the start values" + ",".join(loops)))


def _torn_link(wire: Wire, slots: Slots) -> Link:
    link = slots.instant_link(wire)
    has_start_value = wire.target.variable in wire.target.node.settings
    return link._replace(flags=Flag.GIVEN) if has_start_value else link
