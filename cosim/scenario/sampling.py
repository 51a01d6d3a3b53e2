"""Chooses, once a diagram is wired, the form of those blocks that could share the solver or take steps.

A *static* block, which is one without memory such as a gain, runs as its sources do. A series runs as the
blocks that read it need."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np

from cosim.clock import Clock
from cosim.diagram.components import components
from cosim.diagram.graph import Diagram, Node, Wire
from cosim.diagram.loops import edges_of, feedthrough_wires
from cosim.diagram.schedule import is_continuous
from cosim.fmi.model import BlockModel, Model
from cosim.scenario.context import Context
from cosim.scenario.playback import HeldSeries, InterpolatedSeries
from fmus.units import is_averaged

_MOST_STEPS_A_VALUE = 10  # to follow a series whose times lie on no coarser grid
_SPARE_STEPS = 100_000  # that any series may take besides, as so few cost little


def choose_forms(diagram: Diagram, context: Context) -> None:
    """Gives series and static blocks the models of their forms, in place. Held coupling leaves no choice."""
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
    """Returns the wires that leave these blocks, and that go on from each block on the way which `passes`."""
    wires: list[Wire] = []
    waiting = list(sources)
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
    if not series:
        return
    leaving = _leaving(diagram)
    models: dict[Node, Model] = {}
    for node in series:
        model = node.model
        wires = _onward([node], leaving)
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
    """Returns the model of a series of means, and may give its block a step or declare its output a mean.

    The series changes at its data's own times, so that the simulation's step does not blur it for the blocks
    that would notice. It does not if it leads to a block that needs its mean over a whole step."""
    takers = {wire.target.node for wire in wires}
    if any(_has_means(taker) and not taker.step and not is_continuous(taker) for taker in takers):
        return model
    if not any(is_continuous(taker) or taker.step for taker in takers):
        return model
    edges = model.steps.edges - float(clock.start)
    inside = edges[(edges > 0) & (edges < float(clock.stop - clock.start))]
    # The longest step that meets every time of the data, to the microsecond.
    step = Fraction(math.gcd(*map(int, np.round(inside * 1e6))), 10**6)
    if step % clock.step == 0:
        return model
    if all(map(is_continuous, takers)):  # any other would have to wait for the solver to find the mean
        node.means.add("value")
    elif (clock.stop - clock.start) / step <= _MOST_STEPS_A_VALUE * len(inside) + _SPARE_STEPS:
        node.set_step(step, clock.step)
        return model
    return model.in_continuous_time


def _has_means(node: Node) -> bool:
    return node.takes_means or any(map(node.declares_mean, node.model.description.with_causality("output")))


def _takes_simulation_step(node: Node) -> bool:
    return not is_continuous(node) and not node.step and not node.model.extrapolates


def _step_static_blocks(diagram: Diagram) -> None:
    """Gives the simulation's step to static blocks that read nothing which varies within that step.

    A block that reads only constants stays continuous if it leads to a block that does not take that step. A
    block in an algebraic loop with a stepping block takes the step whatever it reads, as only then can the
    loop be solved."""
    leaving = _leaving(diagram)
    nodes = set(diagram.nodes.values())
    static = set(filter(_is_static, nodes))
    stepping = set(filter(_takes_simulation_step, nodes))
    if not static or not stepping:
        return

    def behind(sources: set[Node]) -> set[Node]:
        return {wire.target.node for wire in _onward(sources, leaving)} & static

    flowing = behind(nodes - static - stepping) - _in_algebraic_loops(diagram, static, stepping)
    chosen = behind(stepping) - flowing
    for constant in static - flowing - chosen:
        wires = _onward([constant], leaving, lambda node: node in static and node not in chosen)
        takers = {wire.target.node for wire in wires}
        if takers & (stepping | chosen) and not takers & flowing and takers <= static | stepping:
            chosen.add(constant)
    diagram.replace_models(
        {node: node.model.in_steps for node in chosen if isinstance(node.model, BlockModel)}
    )


def _in_algebraic_loops(diagram: Diagram, static: set[Node], stepping: set[Node]) -> set[Node]:
    """Returns the static blocks that are in an algebraic loop with a stepping block."""
    members = static | stepping
    wires = [
        wire
        for wire in diagram.wires.values()
        if wire.source.node in members and wire.target.node in members and not wire.delayed
    ]
    edges = edges_of(filter(_may_close_loop, feedthrough_wires(wires)))
    found: set[Node] = set()
    for names in components(sorted({name for edge in edges for name in edge}), edges, by_name=False):
        loop = {diagram.nodes[name] for name in names}
        if loop & stepping:
            found |= loop & static
    return found


def _may_close_loop(wire: Wire) -> bool:
    """An FMU that can neither roll back nor says what its output depends on is taken to close no loop."""
    model = wire.source.node.model
    return model.interface.can_roll_back or wire.source.variable.name in model.description.feedthrough


def _average_powers(diagram: Diagram) -> None:
    """Makes a continuous power its mean over the step where a block balances energy with it.

    No energy is then lost. In a feedback loop that mean is not known in time, and the power is sampled."""
    leaving = _leaving(diagram)
    for wire in diagram.wires.values():
        source, taker = wire.source.node, wire.target.node
        unit = wire.target.variable.unit
        if not (is_continuous(source) and taker.takes_means and not taker.step and unit):
            continue
        if is_averaged(unit.name) and wire.source.variable.is_smooth and not wire.delayed:
            later = {each.target.node for each in _onward([taker], leaving, lambda _: True)}
            if source not in later:
                source.means.add(wire.source.variable.name)
