"""Plans what happens inside a partition: between events, in an event, and when its outputs are wanted."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from cosim.diagram.graph import Coupling, Node, Wire
from cosim.diagram.stages import Stage
from cosim.fmi.description import MODEL_EXCHANGE, Variable
from cosim.master.plan import Do, Link, Method, Operation, Partition, iteration, needed
from cosim.master.slots import Slots

DEFAULT_TOLERANCE = 1e-6  # of the shared solver


def _is_smooth(wire: Wire) -> bool:
    return wire.source.variable.is_smooth and wire.target.variable.is_smooth


def _unclocked(variable: Variable) -> bool:
    return not variable.clocks


def _smooth(variable: Variable) -> bool:
    return variable.is_smooth


class _Pass:
    """One walk through the stages. Outside an event, only what varies between events is passed on."""

    def __init__(self, slots: Slots, inner: Iterable[Wire], fed: Iterable[Node], in_event: bool) -> None:
        self._slots, self._in_event = slots, in_event
        self._waiting: dict[Node, list[Wire]] = {}
        for wire in (wire for wire in inner if in_event or _is_smooth(wire)):
            self._waiting.setdefault(wire.target.node, []).append(wire)
        self._unwritten = set(fed)  # blocks with inputs from outside
        self._known: set[tuple[Node, Variable]] = set()
        self._updated: set[Node] = set()
        self._only: Callable[[Variable], bool] = _unclocked if in_event else _smooth

    def program(self, nodes: Sequence[Node], stages: Sequence[Stage]) -> tuple[Operation, ...]:
        operations: list[Operation] = []
        for stage in stages:
            torn = tuple(wire for wire in stage.torn if self._in_event or _is_smooth(wire))
            for wire in torn:
                self._waiting[wire.target.node].remove(wire)
                self._unwritten.add(wire.target.node)
            body = [o for visit in stage.visits for o in self._visit(*visit, may_update=not stage.torn)]
            links = [self._slots.link(wire, self._slots.instant(wire.source)) for wire in torn]
            operations += (
                [iteration(body, torn, links, f"the algebraic loop {stage.cycle}")] if torn else body
            )
        return needed([*operations, *(o for node in nodes for o in self._visit(node, (), may_update=True))])

    def _visit(self, node: Node, outputs: tuple[Variable, ...], may_update: bool) -> list[Operation]:
        slots, waiting = self._slots, self._waiting.get(node, [])
        ready = [wire for wire in waiting if wire.output in self._known]
        waiting[:] = [wire for wire in waiting if wire not in ready]
        operations = [Operation(Do.COPY, links=tuple(slots.link(w, slots.instant(w.source)) for w in ready))]
        if ready or node in self._unwritten:
            operations += slots.calls(node, Do.WRITE, only=self._only)
            self._unwritten.discard(node)
        if self._in_event and may_update and not waiting and node not in self._updated:
            clocked = slots.calls(node, Do.WRITE, Do.READ, Do.PEEK, only=lambda v: bool(v.clocks))
            operations.append(Operation(Do.UPDATE, slots.numbers[node], body=tuple(clocked)))
            self._updated.add(node)
        self._known.update((node, variable) for variable in outputs)
        return operations + slots.calls(node, Do.READ, Do.PEEK, only=lambda v: v in outputs and self._only(v))


def _means(slots: Slots, nodes: Sequence[Node]) -> tuple[Link, ...]:
    own = set(nodes)
    return tuple(
        Link(slot + i, slots.read[node, variable] + i)
        for (node, variable), slot in slots.averaged.items()
        if node in own
        for i in range(variable.size)
    )


def solved(
    slots: Slots, nodes: Sequence[Node], inner: Sequence[Wire], stages: Sequence[Stage], coupling: Coupling
) -> Partition:
    """Blocks under a solver, with the `inner` wires between them."""
    inside = set(inner)
    outer = [wire for node in nodes for wire in slots.wires[node] if wire not in inside]
    fed = {wire.target.node for wire in outer}
    evaluate = _Pass(slots, inner, fed if coupling.is_continuous else (), in_event=False).program(
        nodes, stages
    )
    staged = {(node, v) for stage in stages for node, variables in stage.visits for v in variables}
    watched = (w for w in inner if w.source.variable.is_smooth and not _is_smooth(w))
    models = [node.model for node in nodes]
    tolerances = [model.solver_tolerance if coupling.is_continuous else model.tolerance for model in models]
    tolerances += [coupling.tolerance or DEFAULT_TOLERANCE] * coupling.is_continuous
    passed = [v for node, v in staged] + [w.target.variable for node in nodes for w in slots.wires[node]]
    return Partition(
        members=tuple(slots.numbers[node] for node in nodes),
        method=Method[coupling.solver.upper()],
        evaluate=evaluate,
        event=_Pass(slots, inner, fed, in_event=True).program(nodes, stages),
        observe=tuple(
            operation
            for node in nodes
            for operation in slots.calls(node, Do.READ, Do.PEEK, only=_unclocked)
            if operation.group and (node, operation.group.variables[0]) not in staged
        ),
        inputs=tuple(slots.target(wire) for wire in outer if _unclocked(wire.target.variable)),
        watched=tuple(slots.link(wire, slots.instant(wire.source)) for wire in watched),
        means=_means(slots, nodes),
        tolerance=min(filter(None, tolerances)),
        longest=min(filter(None, [coupling.max_step, *(model.max_step for model in models)]), default=None),
        has_tangents=all(model.has_tangents for model in models)
        and not any(operation.do == Do.ITERATE for operation in evaluate)
        and all(v.causality != "local" and v.type != "Float32" for v in passed if v.is_smooth),
    )


def alone(slots: Slots, node: Node, ramps: Sequence[Link], coupling: Coupling) -> Partition:
    """A block that steps like any other, with held inputs or `ramps`."""
    model = node.model
    if model.interface_name == MODEL_EXCHANGE:
        sampled = tuple(variable for owner, variable in slots.averaged if owner is node)
        stages = [Stage(((node, sampled),))] * bool(sampled)
        return solved(slots, [node], (), stages, replace(coupling, is_continuous=False))
    # In event mode, only smooth inputs may be set outside an event.
    discrete = (
        w for w in slots.wires[node] if not w.target.variable.is_smooth and not w.target.variable.clocks
    )
    return Partition(
        members=(slots.numbers[node],),
        method=Method.OWN_STEPS_AND_EVENTS if model.uses_event_mode else Method.OWN_STEPS,
        evaluate=tuple(slots.calls(node, Do.WRITE, only=_smooth if model.uses_event_mode else bool)),
        event=_Pass(slots, (), [node], in_event=True).program([node], ()) if model.uses_event_mode else (),
        observe=tuple(slots.calls(node, Do.READ, Do.PEEK, only=_unclocked)),
        inputs=tuple(map(slots.target, discrete)),
        means=_means(slots, [node]),
        ramps=tuple(ramps),
        longest=model.max_step,
    )
