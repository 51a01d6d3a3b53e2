"""What a level's picture is to show: its boxes with their ports, and the wires between them."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from cosim.drawing.facts import Facts, RealWire, stem
from cosim.drawing.lettering import show_value
from cosim.drawing.level import (
    BLOCK,
    ELSEWHERE,
    INPORT,
    INPORT_OUTPUT,
    MADE_UP,
    OUTPORT,
    OUTPORT_INPUT,
    SITE,
    Box,
    ImpliedWire,
    Level,
    WrittenWire,
)
from cosim.scenario.plain_values import table_at, value_at
from fmus.signals.gates import GATE

Ports = dict[str, dict[str, Any]]  # by name, each as `port` makes it
PortFinder = Callable[[Box], tuple[Ports, Ports]]  # gives a box's inputs and outputs


def port(name: str, **facts: Any) -> dict[str, Any]:
    """Returns a port as the editor's page is told of it."""
    return {"name": name, "label": name, "unit": "", "size": 1, "help": "", "optional": True, **facts}


def known_ports(box: Box, level: Level, found: dict[str, Any]) -> tuple[Ports, Ports] | None:
    """Returns a box's inputs and outputs, unless it is a block of which loading has `found` none."""
    if box.kind == INPORT:
        return {}, {INPORT_OUTPUT: port(INPORT_OUTPUT, label="")}
    if box.kind == OUTPORT:
        return {OUTPORT_INPUT: port(OUTPORT_INPUT, label="", optional=False)}, {}
    inner = level.subsystem(box)
    if inner:
        inputs, outputs = (table_at(inner.values, (side,)) for side in ("inputs", "outputs"))
        return (
            {name: port(name, optional=given != "required") for name, given in inputs.items()},
            {name: port(name) for name in outputs},
        )
    if "inputs" not in found:
        return None
    inputs, outputs = ({each["name"]: port(**each) for each in found[side]} for side in ("inputs", "outputs"))
    return inputs, outputs


@dataclass(frozen=True)
class SchematicBox:
    """A box with what is known of it."""

    box: Box
    inputs: Ports
    outputs: Ports
    step: str | None = None
    opens: bool = False


@dataclass(frozen=True)
class SchematicWire:
    """A wire between two boxes, which are named by their ids. A `fixed` one is not written anywhere."""

    id: str
    source: str
    output: str
    target: str
    input: str
    title: str
    signals: list[str]
    delayed: bool = False
    loop: bool = False
    fixed: bool = False
    bus: bool = False  # it joins others on its way to their common input


class Schematic:
    """`parts` has the boxes by their ids, with one for each source that is not written at this level."""

    def __init__(self, level: Level, facts: Facts, ports_of: PortFinder) -> None:
        self.level, self._facts = level, facts
        self._wired = {link.key for link in level.links.values()}
        self.parts = {name: self._part(box, *ports_of(box)) for name, box in level.boxes.items()}
        self.connections = [self._written(link) for link in level.links.values()]
        implied = [wire for extension in level.extensions for wire in extension.wires(level, facts)]
        implied += self._implied_by_blocks()
        counts = Counter((wire.target, wire.input) for wire in implied)
        self.connections += (
            self._implied(wire, is_bus=counts[wire.target, wire.input] > 1) for wire in implied
        )

    def _part(self, box: Box, inputs: Ports, outputs: Ports) -> SchematicBox:
        level = self.level
        for name, key in box.inputs().items():
            given = value_at(level.values, key)
            own = inputs.setdefault(name, port(name))
            if show_value(given) != "[]" and key not in self._wired:
                own["value"] = show_value(given)
        for name, own in outputs.items():
            own["signals"] = self._signals(box.output(name))
        for extension in level.extensions:
            for name, signal in extension.outputs(level, box).items():
                outputs[name] = port(name, signals=[signal], fixed=True)
        step = None if box.kind in (INPORT, OUTPORT) else self._facts.step(level.prefix + box.name)
        return SchematicBox(box, inputs, outputs, step, opens=box.kind == SITE or bool(level.subsystem(box)))

    def _signals(self, source: str) -> list[str]:
        """Returns what a run calls a source. A site's wires can name blocks of the file around it."""
        level, prefix = self.level, self.level.prefix
        if level.site and source.partition(".")[0] not in level.sources:
            prefix = prefix.removesuffix(f"{level.site[-1]}/")
        return self._facts.signals(prefix + source)

    def _written(self, link: WrittenWire) -> SchematicWire:
        level, signals = self.level, self._signals(link.source)
        box = level.sources.get(link.source_block)
        if box is None:
            box = Box(level.scoped(ELSEWHERE, link.source_block), ELSEWHERE, {})
            self.parts.setdefault(box.id, SchematicBox(box, {}, {}))
        outputs = self.parts[box.id].outputs
        output = INPORT_OUTPUT if box.kind == INPORT else link.source.partition(".")[2]
        output = output if output in outputs else stem(output)
        outputs.setdefault(output, port(output, signals=signals))
        reader = level.prefix + link.target.name
        if link.target.type != "subsystem":
            reader += f".{link.input}"
        real = [wire for signal in signals for wire in self._facts.wires_between(signal, reader)]
        title = f"{link.source} to {link.target.name}.{link.input}"
        return SchematicWire(
            link.id, box.id, output, link.target.id, link.input, title, signals, **_timing(real)
        )

    def _implied_by_blocks(self) -> Iterator[ImpliedWire]:
        """Yields the wires that a block such as `nmpc` makes by itself, from the plant that it names."""
        level = self.level
        for box in (box for box in level.boxes.values() if box.kind == BLOCK):
            known = {GATE, *map(stem, box.inputs())}
            for wire in self._facts.wires_into(level.prefix + box.name):
                name, _, output = stem(wire.source).removeprefix(level.prefix).partition(".")
                own = stem(wire.target).partition(".")[2]
                if own not in known and name in level.sources:
                    known.add(own)
                    yield ImpliedWire(level.sources[name], output, box, own, stem(wire.source))

    def _implied(self, wire: ImpliedWire, *, is_bus: bool) -> SchematicWire:
        source, target = self.parts[wire.source.id], self.parts[wire.target.id]
        for ports, name in ((source.outputs, wire.output), (target.inputs, wire.input)):
            ports.setdefault(name, port(name, label=name.removeprefix(MADE_UP), fixed=True, signals=[]))
        if (
            source.outputs[wire.output].get("fixed")
            and wire.signal not in source.outputs[wire.output]["signals"]
        ):
            source.outputs[wire.output]["signals"].append(wire.signal)
        real = self._facts.wires_between(wire.signal, self.level.prefix + wire.target.name)
        return SchematicWire(
            f"{wire.target.id}<{wire.input}<{wire.source.name}",
            source=wire.source.id,
            output=wire.output,
            target=wire.target.id,
            input=wire.input,
            title=wire.signal,
            signals=[wire.signal],
            fixed=True,
            bus=is_bus,
            **_timing(real),
        )


def _timing(real: list[RealWire]) -> dict[str, bool]:
    return {"delayed": any(wire.is_delayed for wire in real), "loop": any(wire.is_in_loop for wire in real)}
