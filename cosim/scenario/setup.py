"""From a scenario's tables to everything that a run needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from cosim.clock import Clock
from cosim.diagram.graph import Diagram, Port
from cosim.diagram.schedule import Schedule, make_schedule, require_rollback
from cosim.errors import InputError
from cosim.fmi.model import separate
from cosim.master.engine import Options
from cosim.master.ticks import require_few_steps
from cosim.processes.starting import CAN_FORK
from cosim.scenario.assembly import Assembly, Draft
from cosim.scenario.catalog import BlockType, Catalog, Recipe
from cosim.scenario.context import Context
from cosim.scenario.coupling import read_coupling, require_means_in_time, timing_notes
from cosim.scenario.diagnosis import Diagnosis
from cosim.scenario.hierarchy import Scope
from cosim.scenario.imported import FMU_TYPES
from cosim.scenario.machine import STATE_MACHINE
from cosim.scenario.model_based.ekf import EKF
from cosim.scenario.model_based.nmpc import NMPC
from cosim.scenario.neighbourhood import Neighbourhood
from cosim.scenario.networks.block import ONNX
from cosim.scenario.playback import SERIES
from cosim.scenario.sampling import choose_forms
from cosim.scenario.selection import all_outputs, select_signals
from cosim.scenario.signals import SIGNALS
from cosim.scenario.simulation_keys import SimulationKeys, SubsystemKeys
from cosim.scenario.table import Table
from cosim.scenario.times import read_clock, read_timezone, shorten_step

GENERAL: Catalog = {
    **FMU_TYPES,
    # Subsystems are flattened before any block is made.
    "subsystem": BlockType(
        "A scenario file used as a block.", FMU_TYPES["fmu"].make, {"": Recipe(declared=SubsystemKeys)}
    ),
    "series": SERIES,
    **SIGNALS,
    "state_machine": STATE_MACHINE,
    "onnx": ONNX,
    "nmpc": NMPC,
    "ekf": EKF,
}


@dataclass(frozen=True)
class Setup:
    """A checked diagram, with how it is to be run."""

    diagram: Diagram
    schedule: Schedule
    clock: Clock
    outputs: dict[str, Port]  # of all blocks and subsystems, by name
    recorded: dict[str, Port]  # the signals that the results hold, by name
    options: Options
    simulation: Table  # the table [simulation]
    scope: Scope
    method: str
    drafts: Mapping[str, Draft]  # how each block was made, by its name


def set_up(
    scenario: Table,
    catalog: Catalog,
    context: Context,
    file: Path | None,
    expand: Callable[[Table], Table],
    inspect: Callable[[Diagram], None],
    diagnosis: Diagnosis | None = None,
) -> Setup:
    """Makes, wires and orders the blocks of a scenario that has only plain blocks.

    `expand` turns the shorthand in a subsystem's file into blocks, as the caller did for `scenario`.
    `inspect` sees the blocks before they are wired."""
    scope = Scope(scenario, catalog, context, expand, (file.resolve(),) if file else ())
    keys = SimulationKeys.checked(scenario.table("simulation"))
    options = _read_settings(keys, context)
    method = keys.method
    leaves = list(scope.leaves())
    if not leaves:
        raise InputError(
            scenario.origin, "there is nothing to simulate; add a [blocks.NAME] or [home.load] table"
        )

    assembly = Assembly(leaves, catalog, context, Neighbourhood, diagnosis=diagnosis)
    context.clock = read_clock(keys.table, context, assembly.data(), assembly.experiment())
    if keys.step is None:
        shorten_step(context, assembly.switches)
    if keys.max_step:
        require_few_steps(keys.table.place("max_step"), keys.max_step, context.clock)
    diagram = assembly.blocks()
    _separate(diagram, context)
    inspect(diagram)
    assembly.wire()
    choose_forms(diagram, context)
    schedule = make_schedule(diagram, method)
    if diagnosis:
        diagnosis.clock, diagnosis.scope, diagnosis.schedule = context.clock, scope, schedule
        if diagnosis.problems:
            raise diagnosis.problems[0][1]

    require_rollback(schedule)
    require_means_in_time(diagram, schedule)
    context.notes += timing_notes(diagram, schedule, context.clock)
    if options.tolerance is not None:
        _require_error_control(diagram, context.clock, keys.table)
    outputs = all_outputs(diagram, schedule, scope)
    recorded = select_signals(diagram, outputs, scope, keys)
    if not outputs and not recorded:
        context.warnings.append('no block has an output; to record other variables give it record = ["*"]')
    return Setup(
        diagram,
        schedule,
        context.clock,
        outputs,
        recorded,
        options,
        keys.table,
        scope,
        method,
        assembly.drafts,
    )


def _read_settings(keys: SimulationKeys, context: Context) -> Options:
    """Puts into the context what makers of blocks need of [simulation], and returns what the master does."""
    context.timezone = read_timezone(keys.table)
    context.debug = keys.debug
    context.coupling = coupling = read_coupling(keys)
    context.shares_solver &= coupling.is_continuous
    return Options(
        tolerance=None if coupling.is_continuous else coupling.tolerance,
        loop_tolerance=keys.loop_tolerance,
        compiled=keys.compiled,
        timeout=keys.timeout,
    )


def _separate(diagram: Diagram, context: Context) -> None:
    """Gives FMUs whose libraries would clash a process each."""
    names = separate({name: node.model for name, node in diagram.nodes.items()})
    if names:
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
