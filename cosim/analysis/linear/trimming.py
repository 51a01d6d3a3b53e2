"""Moves an operating point to a steady state."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.analysis.linear.operating_point import LocalEquations, OperatingPoint
from cosim.analysis.linear.steady_state import is_settled, steady_state
from cosim.analysis.signals import upstream
from cosim.diagram.graph import Port
from cosim.errors import SimulationError
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.symbolic.stand_ins import lacks_equations
from cosim.symbolic.symbols import flat, stacked
from fmus.declaration import Array
from fmus.wording import show_number

_MOST_ROUNDS = 40


def trim(point: OperatingPoint, outputs: Sequence[Port], targets: Mapping[Port, float]) -> None:
    """Finds a steady state of all that leads to the outputs. With `targets`, the excitations are free too.

    A block with hidden equations has only a local model, so the search is repeated until that stays put."""
    diagram = point.setup.diagram
    nodes = upstream(diagram, [*outputs, *targets])
    wires = [wire for wire in diagram.wires.values() if wire.target.node in nodes]
    point.is_trimmed = True
    for _ in range(_MOST_ROUNDS):
        equations = point.equations(nodes, wires, [*targets, *outputs], sections={})
        steady = _solved(equations, targets, len(point.excitations))
        needs_new_models = _move(point, equations, steady)
        if not needs_new_models:
            return
    names = ", ".join(sorted(f'"{node.name}"' for node in nodes if lacks_equations(node)))
    problem = f"no steady state was found, as the search through {names} does not settle"
    raise SimulationError(f"{problem}; start nearer one, with `at`")


def _solved(equations: LocalEquations, targets: Mapping[Port, float], excitations: int) -> Array:
    """The states and the excitations at which nothing moves, and the first outputs are at their targets."""
    symbolic = equations.symbolic
    states = len(equations.states)
    rates = stacked(symbolic.moves)
    if equations.period:
        rates = (rates - stacked(symbolic.x)) / equations.period
    misses = [symbolic.now[i] - value for i, value in enumerate(targets.values())]
    evaluate = equations.with_jacobian([rates, *misses])
    free = excitations if targets else 0
    fixed = np.zeros(excitations - free)

    def residuals(unknowns: Array) -> tuple[Array, Array]:
        errors, jacobian = evaluate(np.append(unknowns, fixed))
        return flat(errors), jacobian.full()[:, : states + free]

    unknowns, shares = steady_state(residuals, np.append(equations.states, np.zeros(free)), states)
    if is_settled(shares):
        return np.append(unknowns, fixed)
    worst = int(shares.argmax())
    error = residuals(unknowns)[0][worst]
    if worst < states:
        name = equations.state_names[worst]
        problem = f"the state {name} will not settle: it still changes by {show_number(error, 3)} a second"
    else:
        problem = f"{list(targets)[worst - states]} stays {show_number(abs(error), 3)} from its target"
    advice = "look for an integrator without feedback, or a limit that is reached"
    raise SimulationError(f"no steady state was found, as {problem}; {advice}")


def _move(point: OperatingPoint, equations: LocalEquations, steady: Array) -> bool:
    """Gives the point its values at this solution, and returns whether a block with a local model moved."""
    memory = equations.symbolic.memory
    places = [(block, name) for block, own in memory.items() for name in own]
    values = equations.function([memory[block][name] for block, name in places]).call([steady])
    least_change = 1e-10 * (1 + np.abs(steady).max(initial=0))
    has_moved = False
    for (block, name), value in zip(places, map(flat, values), strict=True):
        node = point.setup.diagram.nodes[block]
        is_fitted_state = name.startswith("state ") and node.model.interface_name != MODEL_EXCHANGE
        if lacks_equations(node) and not is_fitted_state:
            old = point.values[block].get(name)
            if old is None or not np.allclose(value, old, rtol=1e-8, atol=least_change):
                has_moved = True
        point.values[block][name] = value
    point.offsets += steady[len(equations.states) :]
    return has_moved
