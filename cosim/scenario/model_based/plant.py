"""From the blocks that a table names as its plant to their equations."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cosim.diagram.graph import Node, Port
from cosim.errors import InputError
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source
from cosim.symbolic.integration import Flow, in_fixed_steps, time_constants_in, to_tolerance
from cosim.symbolic.opened import OpenDiagram, StateEquations, own_equations
from cosim.symbolic.stand_ins import Evaluator, knowns_of, lacks_equations
from cosim.symbolic.symbols import stacked, symbol, symbols_in
from fmus import symbolic as ca
from fmus.block import Block
from fmus.control.plant import PlantEquations, Quantity
from fmus.declaration import Array, Field, State
from fmus.errors import choose_from, quoted
from fmus.forms import declares
from fmus.packaging.layout import Layout
from fmus.signals.linear import Integrator
from fmus.units import UnitError, parse_unit, split_quantity

PLANT_KEYS = {
    "plant": "the block or subsystem whose equations it uses, or a list of them",
    "assume": 'where its model differs from the plant, as { "room.capacity" = "2 MJ/K" }',
    "substeps": "a fixed number of Runge-Kutta steps in each of its own; by default they are chosen by error",
}
_MOST_SUBSTEPS, _MOST_STATES = 200, 100
_TOLERANCE = 1e-5  # of each Runge-Kutta step of a prediction
_LEAST_SUBSTEPS, _MOST_UNROLLED = 2, 16  # of the quick way
_REACH = 0.5  # of one of its steps, in time constants of the fastest mode
_LOOP_DEPTH, _MOST_TIME_CONSTANTS = 12, 1000  # of the careful way, whose steps are stable up to 3.3 of those


def unit_in(values: Iterable[Any]) -> str | None:
    """That of the first value which has one."""
    return next(
        (unit for value in values if is_quantity(value) and (unit := split_quantity(str(value))[1])), None
    )


def is_quantity(value: Any) -> bool:
    try:
        return bool(parse_unit(split_quantity(str(value))[1] or "1"))
    except UnitError:
        return False


class ModelledPlant:
    """`controls` are the outputs of the block that is being made, and come first among the plant's inputs."""

    def __init__(self, table: Table, context: Context, controls: Sequence[Quantity] = ()) -> None:
        self._table, self._context, self._controls = table, context, list(controls)
        self._has_flows = False  # continuous states, in steps that are chosen by error
        self._cut = cut = context.wiring.cut_out(table, {name: unit for name, unit, _ in controls})
        for node in cut.nodes:
            if reason := lacks_equations(node):
                raise table.error(
                    "plant", f'"{node.name}" {reason}, and a plant must be written as equations'
                )
        inside = set(cut.nodes)
        self._wires = sorted((w for w in cut.diagram.wires.values() if w.target.node in inside), key=str)
        self._entering = [wire for wire in self._wires if wire.source.node not in inside]
        own = {
            w.source.element.name: w.source
            for w in self._entering
            if w.source.node.name == context.wiring.name
        }
        for name in (control.name for control in controls if control.name not in own):
            advice = f'wire "{context.wiring.name}.{name}" to it, and list any blocks on the way under plant'
            raise table.table("controls").error(name, f"this control reaches no input of the plant; {advice}")
        self._sources = list(
            dict.fromkeys([*(own[c.name] for c in controls), *(w.source for w in self._entering)])
        )
        self.ports: dict[str, Port] = {}  # by every name that a formula may use
        for node in cut.nodes:
            for variable in node.model.description.variables.values():
                if variable.causality in ("output", "local") and not variable.name.startswith("der("):
                    self._offer(f"{node.name}.{variable.name}", Port(node, next(variable.elements())))
        for name, port in cut.outputs.items():
            self._offer(name, port)

    def _offer(self, name: str, port: Port) -> None:
        name = name.removeprefix(self._cut.prefix).replace("/", ".")
        self.ports |= {name: port, self._short(self._cut.prefix + name): port}

    def _short(self, name: str) -> str:
        """Without the plant's name, if it has only one."""
        name = name.removeprefix(self._cut.prefix).replace("/", ".")
        entries = self._table.items("plant", str, "")
        return name if entries[1:] else name.removeprefix(entries[0].replace("/", ".") + ".")

    def field_name(self, name: str) -> str:
        name = re.sub(r"[^A-Za-z0-9]+", "_", self._short(name)).strip("_")
        return name + "_" * hasattr(Block, name)

    def port(self, table: Table, key: str) -> Port:
        if key not in self.ports:
            raise table.error(key, f"the plant has no such output or state; {choose_from(key, self.ports)}")
        return self.ports[key]

    def quantity(self, name: str, port: Port) -> Quantity:
        return Quantity(self.field_name(name), port.unit)

    @property
    def states(self) -> list[Port]:
        """Those that have names, unlike the long memory of a delay."""
        ports = dict.fromkeys(self.ports.values())
        fields = ((port, port.node.block._fields[port.variable.name.partition("[")[0]]) for port in ports)
        return [port for port, field in fields if isinstance(field, State)]

    def _opened(self, outputs: Sequence[Port]) -> OpenDiagram:
        inner = [wire for wire in self._wires if wire not in self._entering]
        inlets = [wire.target for wire in self._entering]
        delayed = [wire.target for wire in self._entering if wire.delayed]
        cut, context = self._cut, self._context
        return OpenDiagram(
            cut.diagram,
            context.clock,
            cut.nodes,
            inner,
            inlets,
            outputs,
            period=context.step,
            delayed=delayed,
        )

    def _knowns(self, node: Node, parameters: dict[Quantity, tuple[ca.MX, Array]]) -> ca.MX:
        layout, values, parts = Layout(node.block), knowns_of(node), []
        for slot in (*layout.parameters, *layout.inputs):
            parts.append(symbol(slot.size))
            name = self.field_name(f"{node.name}.{slot.name}")
            parameters[Quantity(f"plant_{name}", slot.unit, slot.size)] = parts[-1], values[slot.span]
        return stacked(parts)

    def _quickly(self, flow: Flow, at_point: Evaluator) -> ca.MX:
        """In as many equal steps as the start suggests. Unless the user gave their number, the result is NaN
        wherever they turn out too long."""
        share = at_point(flow.length)[0] / self._context.step
        if "substeps" in self._table:
            count = self._table.whole("substeps", 1, 1, _MOST_SUBSTEPS)
            return in_fixed_steps(flow, math.ceil(share * count - 1e-9))
        constants = time_constants_in(flow, at_point)
        if constants > _MOST_TIME_CONSTANTS:
            problem = f"its step lasts {constants:.0f} time constants of the plant's fastest mode"
            raise self._table.error(
                "plant", f"{problem}, and the limit is {_MOST_TIME_CONSTANTS}; shorten its step"
            )
        count = min(
            max(math.ceil(constants / _REACH), math.ceil(share * _LEAST_SUBSTEPS - 1e-9)), _MOST_UNROLLED
        )
        self._has_flows = True
        return in_fixed_steps(flow, count, _TOLERANCE)

    @staticmethod
    def _carefully(flow: Flow, at_point: Evaluator) -> ca.MX:
        return to_tolerance(flow, _TOLERANCE / 10, math.inf, _LOOP_DEPTH)

    def equations(self, outputs: Sequence[Port], initial: Sequence[float] = ()) -> PlantEquations:
        """With only the states that these outputs depend on. `initial` has the controls at the start."""
        context, parameters = self._context, dict[Quantity, tuple[ca.MX, Array]]()
        stand_ins = {
            n.name: own_equations(n, context.clock.step, self._knowns(n, parameters)) for n in self._cut.nodes
        }
        feeds = [(self._sources.index(wire.source), wire.factor, wire.offset) for wire in self._entering]
        resting = [
            initial[i] * factor + offset
            if i < len(initial)
            else knowns_of(w.target.node)[w.target.variable.reference]
            for (i, factor, offset), w in zip(feeds, self._entering, strict=True)
        ]
        integrated = partial(
            self._opened(outputs).equations,
            stand_ins,
            time=float(context.clock.start),
            inputs=np.array(resting),
            others=[*parameters.values()],
        )
        found = integrated(self._quickly)
        if not 0 < (count := stacked(found.x).numel()) <= _MOST_STATES:
            problem = f"the signals that are named depend on {count} states of the plant"
            raise self._table.error("plant", f"{problem}, and this block needs from 1 to {_MOST_STATES}")
        self._refuse_events(found)
        ways = [found, integrated(self._carefully)] if self._has_flows else [found]
        used = symbols_in(part for way in ways for part in (*way.moves, way.now, way.then, *way.first))
        parameters = {name: pair for name, pair in parameters.items() if pair[0].name() in used}
        p, s = stacked(each for each, _ in parameters.values()), symbol(len(self._sources))
        u = stacked(s[i] * factor + offset for i, factor, offset in feeds)

        def advance(way: StateEquations) -> ca.Function:
            x = stacked(way.x)
            whole = ca.Function("plant", [x, way.u, way.time, p], [stacked(way.moves), way.now, way.then])
            return ca.Function("advance", [x, s, way.time, p], whole(x, u, way.time, p))

        start = ca.Function("plant_start", [found.u, found.time, p], [stacked(found.first)])
        disturbances = [self.quantity(str(port), port) for port in self._sources[len(self._controls) :]]
        return PlantEquations(
            self._states(found),
            [*self._controls, *disturbances],
            {name: value for name, (_, value) in parameters.items()},
            context.step,
            [advance(way) for way in ways],
            ca.Function("start", [s, found.time, p], [start(u, found.time, p)]),
        )

    def _refuse_events(self, found: StateEquations) -> None:
        """The equations cannot follow a state that jumps in continuous time."""
        modelled = {block for block, _ in found.states}
        for node in self._cut.nodes:
            if node.name not in modelled or node.model.interface_name != MODEL_EXCHANGE:
                continue
            only_limits = isinstance(node.block, Integrator) and node.block.reset == "none"
            if declares(node.block, "zero_crossings") and not only_limits:
                advice = "sample that block, with a step of its own, or leave it out of the plant"
                raise self._table.error(
                    "plant", f'the events of "{node.name}" in continuous time cannot be predicted; {advice}'
                )

    def _states(self, found: StateEquations) -> list[Quantity]:
        self.measurable: dict[str, Source] = {}
        states = []
        for (block, name), x in zip(found.states, found.x, strict=True):
            node = self._cut.diagram.nodes.get(block)
            ports = [Port(node, element) for element in node.model.description.elements(name)] if node else []
            label = self.field_name(f"{block}.{name}" if node else f"wire.{name}")
            states.append(Quantity(label, ports[0].unit if ports else None, x.numel()))
            if ports and ports[0].variable.causality == "output":
                self.measurable[label] = Source(block, name)
        return states

    def block(
        self, kind: type[Block], equations: PlantEquations, fields: Sequence[tuple[str, Field]], **facts: Any
    ) -> type[Block]:
        """A class for this plant. The plant's other inputs are wired to it, unless the user has done that."""
        names = Counter([*kind._fields, *(name for name, _ in fields)])
        for name, _ in fields:
            if names[name] > 1 or hasattr(Block, name) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
                problem = f"{quoted(name)} would name two things in this block, or is no plain ASCII name"
                raise InputError(self._table.origin, f"{problem}; choose another")
        for quantity, port in list(zip(equations.inputs, self._sources, strict=True))[len(self._controls) :]:
            self._context.wiring.offer(quantity.name, Source(port.node.name, port.element.name))
        own = {
            "__doc__": kind.__doc__,
            "__module__": kind.__module__,
            "_plant": equations,
            "fixed_sample_time": equations.step,
        }
        return type(kind.__name__, (kind,), own | facts | dict(fields))
