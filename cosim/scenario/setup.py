"""From a scenario's tables to everything that a run needs."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from cosim.clock import Clock
from cosim.diagram.graph import Diagram, Port
from cosim.diagram.schedule import GAUSS_SEIDEL, JACOBI, Schedule, make_schedule, require_rollback
from cosim.errors import InputError
from cosim.fmi.model import separate
from cosim.fmi.process import CAN_FORK
from cosim.master.engine import Options
from cosim.master.ticks import require_few_steps
from cosim.scenario.assembly import Assembly
from cosim.scenario.catalog import BlockType, Catalog, Recipe
from cosim.scenario.context import Context
from cosim.scenario.coupling import read_coupling, require_means_in_time, timing_notes
from cosim.scenario.hierarchy import SUBSYSTEM_KEYS, Scope
from cosim.scenario.imported import FMU_TYPES
from cosim.scenario.machine import STATE_MACHINE
from cosim.scenario.model_based.ekf import EKF
from cosim.scenario.model_based.nmpc import NMPC
from cosim.scenario.neighbourhood import Neighbourhood
from cosim.scenario.playback import SERIES
from cosim.scenario.sampling import choose_forms
from cosim.scenario.selection import all_outputs, select_signals
from cosim.scenario.signals import SIGNALS
from cosim.scenario.diagnosis import Diagnosis
from cosim.scenario.table import Table
from cosim.scenario.times import read_clock, read_timezone

METHODS = (GAUSS_SEIDEL, JACOBI)
SIMULATION_KEYS = {
    "start": 'a time such as "0 s", or a date; by default where the data starts',
    "stop": 'a time, a date, or a length such as "30 d"; by default where the data ends',
    "step": "the communication step, and the spacing of result rows",
    "timezone": 'as "Europe/Berlin" or "+01:00"; needed wherever local time matters',
    "record": 'signals to record, as ["plant.y", "battery.*"]; by default every output',
    "coupling": '"auto" (default); "continuous" also extrapolates co-simulation; "held" shares no solver',
    "solver": '"auto" (default), "nonstiff", "stiff" or "euler"',
    "max_step": "the solver's longest step",
    "method": '"gauss-seidel" (default) or "jacobi"',
    "tolerance": "of the solver; with held coupling it turns on error control",
    "loop_tolerance": "for algebraic loops; default 1e-9",
    "compiled": "false calls the models through Python",
    "timeout": "wall time allowed for one call to an FMU; default 10 min",
    "debug": "true calls Python blocks directly",
}
GENERAL: Catalog = {
    **FMU_TYPES,
    # Subsystems are flattened before any block is made.
    "subsystem": BlockType(
        "A scenario file used as a block.", FMU_TYPES["fmu"].make, {"": Recipe(keys=SUBSYSTEM_KEYS)}
    ),
    "series": SERIES,
    **SIGNALS,
    "state_machine": STATE_MACHINE,
    "nmpc": NMPC,
    "ekf": EKF,
}


@dataclass(frozen=True)
class Setup:
    diagram: Diagram
    schedule: Schedule
    clock: Clock
    outputs: dict[str, Port]
    recorded: dict[str, Port]
    options: Options
    simulation: Table
    scope: Scope
    method: str


def set_up(
    scenario: Table,
    catalog: Catalog,
    context: Context,
    file: Path | None,
    expand: Callable[[Table], Table],
    inspect: Callable[[Diagram], None],
    diagnosis: Diagnosis | None = None,
) -> Setup:
    """`expand` turns the shorthand in a subsystem's file into blocks, as the caller did for `scenario`.
    `inspect` sees the blocks before they are wired."""
    scope = Scope(scenario, catalog, context, expand, (file.resolve(),) if file else ())
    simulation = scenario.table("simulation").allow(SIMULATION_KEYS)
    context.timezone, context.debug = read_timezone(simulation), simulation.flag("debug", False)
    coupling = context.coupling = read_coupling(simulation)
    context.shares_solver &= coupling.is_continuous
    options = Options(
        tolerance=None if coupling.is_continuous else coupling.tolerance,
        loop_tolerance=simulation.number("loop_tolerance", "1", Options.loop_tolerance, 1e-14, 1),
        compiled=simulation.flag("compiled", True),
        timeout=simulation.positive("timeout", "s", Options.timeout),
    )
    method = simulation.choice("method", METHODS, GAUSS_SEIDEL)
    leaves = list(scope.leaves())
    if not leaves:
        raise InputError(
            scenario.origin, "there is nothing to simulate; add a [blocks.NAME] or [home.load] table"
        )
    assembly = Assembly(leaves, catalog, context, Neighbourhood, diagnosis=diagnosis)
    context.clock = read_clock(simulation, context, assembly.data(), assembly.experiment())
    if coupling.max_step:
        require_few_steps(simulation.place("max_step"), Fraction(coupling.max_step), context.clock)
    diagram = assembly.blocks()
    _separate(diagram, context)
    inspect(diagram)
    assembly.wire()
    choose_forms(diagram, context)
    schedule = make_schedule(diagram, method)
    if diagnosis:
        diagnosis.clock, diagnosis.scope, diagnosis.schedule = context.clock, scope, schedule
        for _, problem in diagnosis.problems:
            raise problem
    require_rollback(schedule)
    require_means_in_time(diagram, schedule)
    context.notes += timing_notes(diagram, schedule, context.clock)
    if options.tolerance is not None:
        _require_error_control(diagram, context.clock, simulation)
    outputs = all_outputs(diagram, schedule, scope)
    recorded = select_signals(diagram, outputs, scope, simulation)
    if not outputs and not recorded:
        context.warnings.append('no block has an output; to record other variables give it record = ["*"]')
    return Setup(diagram, schedule, context.clock, outputs, recorded, options, simulation, scope, method)


def _separate(diagram: Diagram, context: Context) -> None:
    if names := separate({name: node.model for name, node in diagram.nodes.items()}):
        problem = f"the FMUs {', '.join(names)} bring libraries of one name, which they cannot share"
        if not CAN_FORK or any(diagram.nodes[name].model.description.clocks for name in names):
            advice = "that needs a process for each, which works neither on Windows nor with clocks"
            raise InputError(diagram.nodes[names[0]].place, f"{problem}; {advice}")
        context.notes.append(f"{problem}, so each runs in a process of its own")


def _require_error_control(diagram: Diagram, clock: Clock, simulation: Table) -> None:
    for node in diagram.nodes.values():
        needs = {
            "cannot roll back its state": node.model.interface.can_roll_back,
            "cannot vary its step": node.model.interface.can_vary_step,
            "has a step of its own": node.step in (None, clock.step),
        }
        for problem, met in needs.items():
            if not met:
                advice = "remove the tolerance to run at fixed steps"
                raise simulation.error(
                    "tolerance", f'the step cannot be controlled: "{node.name}" {problem}; {advice}'
                )
