"""Connects a block's input to what the scenario gives for it: other blocks' ports, or constants."""

from itertools import islice

from cosim.diagram.graph import Diagram, Entrance, Node, Port
from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.table import Origin
from cosim.scenario.wiring import Source
from fmus.errors import quoted


def ports_of(source: Source, diagram: Diagram, place: str) -> list[Port]:
    """The scalar ports that a source stands for. A constant has none."""
    return diagram.nodes[source.block].find(source.port, "output", place) if source.block else []


def connect_input(
    diagram: Diagram, node: Node, name: str, sources: list[Source], origin: Origin, *, may_be_absent: bool
) -> None:
    """Wires one input, whose elements take the sources' in turn.

    A wire with a loose origin is only an offer. It is dropped where a port is missing or has a value.
    An input that `may_be_absent` is one that the block's maker has read ahead of the run."""
    place = str(origin)
    has_input = bool(node.model.description.elements(name))
    is_read_ahead = may_be_absent and not has_input
    has_ports = (has_input or is_read_ahead) and all(_exists(source, diagram) for source in sources)
    if not sources or (origin.loose and not has_ports):
        provenance.ignore((node.name, name))
        return
    feeds = [(source, ports_of(source, diagram, place)) for source in sources]
    if is_read_ahead:
        return
    targets = node.find(name, "input", place)
    if origin.loose and all(target.element.name in node.given for target in targets):
        provenance.ignore((node.name, name))
        return
    size = sum(len(ports) or 1 for _, ports in feeds)
    if size != len(targets):
        problem = f"{node.name}.{name} has size {len(targets)}, but its source has size {size}"
        raise InputError(place, f'{problem}; pick an element as in "block.y[1]", or list several sources')
    unfed = iter(targets)
    for source, ports in feeds:
        fed = list(islice(unfed, len(ports) or 1))
        _note_route(diagram, source, fed)
        _feed(diagram, source, ports, fed, place)


def _exists(source: Source, diagram: Diagram) -> bool:
    return not source.block or bool(diagram.nodes[source.block].model.description.elements(source.port))


def _note_route(diagram: Diagram, source: Source, fed: list[Port]) -> None:
    """Tells the diagram which inputs of files the signal has passed, for exports and linear models."""
    indices = [f"[{number}]" for number in range(1, len(fed) + 1)] if len(fed) > 1 else [""]
    elements = list(zip(indices, fed, strict=True))
    for passage, scale in source.passages:
        diagram.passages += [(passage + index, port, scale) for index, port in elements]
    if source.entrance:
        is_bare = not source.convert or isinstance(source.port, int | float)
        for index, port in elements:
            entrance = Entrance(source.entrance + index, port, source.scale, source.offset, is_bare)
            diagram.entrances.append(entrance)


def _feed(diagram: Diagram, source: Source, ports: list[Port], fed: list[Port], place: str) -> None:
    node = fed[0].node
    if source.port is None:  # the host of an export gives it
        node.given.add(fed[0].element.name)
    elif ports:
        diagram.connect(
            ports,
            fed,
            place,
            scale=source.scale,
            offset=source.offset,
            delayed=source.delayed,
            convert=source.convert,
        )
    elif (source.scale, source.offset) == (1, 0):
        node.set(fed, source.port, place)
    elif isinstance(source.port, int | float):
        node.set(fed, source.port * source.scale + source.offset, place)
    else:
        raise InputError(place, f"the constant {quoted(source.port)} cannot be scaled; give a number")
