"""Chooses, once a diagram is wired, the form of those blocks that could share the solver or take steps.

A block without memory, such as a gain, runs as its sources do. A series runs as its takers need."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np

from cosim.clock import Clock
from cosim.diagram.components import components
from cosim.diagram.graph import Diagram, Node, Wire
from cosim.diagram.schedule import is_continuous
from cosim.fmi.model import BlockModel, Model
from cosim.scenario.context import Context
from cosim.scenario.playback import HeldSeries, InterpolatedSeries
from fmus.units import is_averaged

_MOST_STEPS_A_VALUE = 10  # to follow a series whose times lie on no coarser grid


def choose_forms(diagram: Diagram, context: Context) -> None:
    """With held coupling there is nothing to choose."""
    if not diagram.coupling.is_continuous:
        return
    _choose_for_series(diagram, context)
    if any(map(is_continuous, diagram.nodes.values())):
        _step_static_blocks(diagram)
        _average_powers(diagram)


def _is_static(node: Node) -> bool:
    return isinstance(node.model, BlockModel) and node.model.is_static


def _leaving(diagram: Diagram) -> dict[Node, list[Wire]]:
    wires: dict[Node, list[Wire]] = {node: [] for node in diagram.nodes.values()}
    for wire in diagram.wires.values():
        wires[wire.source.node].append(wire)
    return wires


def _onward(
    sources: Iterable[Node], leaving: dict[Node, list[Wire]], passes: Callable[[Node], bool] = _is_static
) -> list[Wire]:
    """The wires that leave these blocks, and those that go on from any block on the way which `passes`."""
    waiting, wires = list(sources), list[Wire]()
    seen = set(waiting)
    while waiting:
        for wire in leaving[waiting.pop()]:
            wires.append(wire)
            if wire.target.node not in seen and passes(wire.target.node):
                seen.add(wire.target.node)
                waiting.append(wire.target.node)
    return wires


def _choose_for_series(diagram: Diagram, context: Context) -> None:
    series = [
        node for node in diagram.nodes.values() if isinstance(node.model, HeldSeries | InterpolatedSeries)
    ]
    leaving = _leaving(diagram) if series else {}
    models: dict[Node, Model] = {}
    for node in series:
        model, wires = node.model, _onward([node], leaving)
        if isinstance(model, InterpolatedSeries):
            model = _form_of_instants(model, wires, context)
        if isinstance(model, HeldSeries) and not node.step and context.shares_solver:
            model = _form_of_means(node, model, wires, context.clock)
        if model is not node.model:
            models[node] = model
    diagram.replace_models(models)


def _form_of_instants(model: InterpolatedSeries, wires: list[Wire], context: Context) -> Model:
    """A column without a unit is held if it is read as a power or a price, or as a whole number."""
    inputs = [wire.target.variable for wire in wires]
    is_amount = any(variable.unit and is_averaged(variable.unit.name) for variable in inputs)
    if model.may_be_held and (is_amount or any(variable.kind != "real" for variable in inputs)):
        return model.held
    if not context.shares_solver or any(wire.target.node.takes_means for wire in wires):
        return model.in_steps
    return model


def _form_of_means(node: Node, model: HeldSeries, wires: list[Wire], clock: Clock) -> Model:
    """It changes at its data's own times, so that the rows' step does not blur it for the blocks that would
    notice. It does not if it leads to one that needs its mean over a whole step."""
    takers = {wire.target.node for wire in wires}
    if any(_has_means(taker) and not taker.step and not is_continuous(taker) for taker in takers):
        return model
    if not any(is_continuous(taker) or taker.step for taker in takers):
        return model
    edges = model.steps.edges - float(clock.start)
    inside = edges[(edges > 0) & (edges < float(clock.stop - clock.start))]
    step = Fraction(math.gcd(*map(int, np.round(inside * 1e6))), 10**6)
    if step % clock.step == 0:
        return model
    if all(map(is_continuous, takers)):  # any other would have to wait for the solver to find the mean
        node.means.add("value")
    elif (clock.stop - clock.start) / step <= _MOST_STEPS_A_VALUE * len(inside) + 100_000:
        node.set_step(step, clock.step)
        return model
    return model.in_continuous_time


def _has_means(node: Node) -> bool:
    return node.takes_means or any(map(node.declares_mean, node.model.description.with_causality("output")))


def _takes_rows_step(node: Node) -> bool:
    return not is_continuous(node) and not node.step and not node.model.extrapolates


def _step_static_blocks(diagram: Diagram) -> None:
    """Static blocks take the simulation's step where nothing that they read varies within it, unless they
    read only constants and lead to a block that does not. They also do in an algebraic loop with a block that
    takes that step, as only then can the loop be solved."""
    leaving, nodes = _leaving(diagram), diagram.nodes.values()
    static, stepping = set(filter(_is_static, nodes)), set(filter(_takes_rows_step, nodes))
    if not static or not stepping:
        return

    def behind(sources: set[Node]) -> set[Node]:
        return {wire.target.node for wire in _onward(sources, leaving)} & static

    flowing = behind(set(nodes) - static - stepping) - _in_algebraic_loops(diagram, static, stepping)
    chosen = behind(stepping) - flowing
    for constant in static - flowing - chosen:
        takers = {wire.target.node for wire in _onward([constant], leaving, (static - chosen).__contains__)}
        if takers & (stepping | chosen) and not takers & flowing and takers <= static | stepping:
            chosen.add(constant)
    diagram.replace_models({n: n.model.in_steps for n in chosen if isinstance(n.model, BlockModel)})


def _in_algebraic_loops(diagram: Diagram, static: set[Node], stepping: set[Node]) -> set[Node]:
    """An FMU that can neither roll back nor says what its outputs depend on is taken to close none."""
    members = static | stepping
    wires = [w for w in diagram.wires.values() if {w.source.node, w.target.node} <= members and not w.delayed]
    fed: dict[Node, set[str]] = {}
    for wire in wires:
        fed.setdefault(wire.target.node, set()).add(wire.target.variable.name)

    def is_direct(wire: Wire) -> bool:
        node, output = wire.output
        is_known = node.model.interface.can_roll_back or output.name in node.model.description.feedthrough
        return is_known and node.reads(output, fed.get(node, set()))

    edges = [(wire.source.node.name, wire.target.node.name) for wire in wires if is_direct(wire)]
    names = sorted({name for edge in edges for name in edge})
    loops = ({diagram.nodes[name] for name in each} for each in components(names, edges, by_name=False))
    return {node for loop in loops if loop & stepping for node in loop & static}


def _average_powers(diagram: Diagram) -> None:
    """A continuous power that a device or a meter reads is its mean over the step, so that no energy is lost.
    In a feedback loop that mean is not known in time, and the power is sampled."""
    leaving = _leaving(diagram)
    for wire in diagram.wires.values():
        source, taker, unit = wire.source.node, wire.target.node, wire.target.variable.unit
        if not (is_continuous(source) and taker.takes_means and not taker.step and unit):
            continue
        if is_averaged(unit.name) and wire.source.variable.is_smooth and not wire.delayed:
            later = {each.target.node for each in _onward([taker], leaving, lambda _: True)}
            if source not in later:
                source.means.add(wire.source.variable.name)
