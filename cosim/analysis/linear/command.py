"""The work of `cosim.linearize`: from a scenario to a linear model, its summary and its files."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cosim.analysis.dead_times import DeadTime
from cosim.analysis.linear.linearization import matrices
from cosim.analysis.linear.loops import Tuning, closed_loop, margins, tuned_pid
from cosim.analysis.linear.operating_point import OperatingPoint
from cosim.analysis.linear.page import linear_page
from cosim.analysis.linear.ports import excitation, loop_excitation, wires_at
from cosim.analysis.linear.request import LinearRequest
from cosim.analysis.linear.trimming import trim
from cosim.analysis.linear_model import LinearModel
from cosim.analysis.signals import signal_named
from cosim.diagram.graph import Port
from cosim.errors import InputError, SimulationError
from cosim.master.run import Monitor
from cosim.processes.child import Child
from cosim.processes.starting import CAN_FORK
from cosim.reports.run import title_of
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.results.formats import csv_text, summary_text
from cosim.results.kinds import REPORT, SUMMARY
from cosim.scenario.setup import Setup
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded, Scenario, load
from cosim.simulation.performing import provenance_of
from cosim.simulation.progress import monitoring
from fmus.declaration import Array
from fmus.units import quantity

FORMAT = 1  # of summary.json
BODE_FILE = "bode.csv"

Entries = dict[str, Any]  # of summary.json, in plain values that can pass between processes


def linearize_scenario(
    scenario: Scenario,
    request: LinearRequest,
    overrides: Mapping[str, Any] | None,
    out: str | os.PathLike[str] | None,
    progress: bool | Monitor,
) -> LinearModel:
    """Returns the model with its summary, and writes its files if `out` names a folder."""
    with (
        guarded_if_wanted(out, kinds.LINEARIZATION) as destination,
        monitoring(progress) as monitor,
        load(scenario, overrides, monitor=monitor, linearizing=True, boundary=request.boundary) as loaded,
    ):
        work = partial(_linearized, loaded, request, monitor)
        # One step under a solver may take any time, and Ctrl-C must be able to end that too.
        models = [member.node.model for member in loaded.plan.members]
        is_risky = bool(loaded.plan.partitions) or any(model.can_crash for model in models)
        entries = _in_child_process(work) if is_risky and CAN_FORK else work()
        model = _model_from(entries)
        tuning = _tuning(model, request)
        summary = {
            "format": FORMAT,
            **entries,
            **_properties(model, tuning, is_loop=bool(request.loop)),
            **provenance_of(loaded, files="files"),
        }
        for warning in summary["warnings"]:
            monitor.message(f"warning: {warning}")
    model = replace(model, summary=summary)
    if destination:
        page = linear_page(title_of(scenario), model, tuning)
        bode = csv_text(_bode_table(model))
        destination.write({BODE_FILE: bode, REPORT: page, SUMMARY: summary_text(summary)})
    return model


def _in_child_process(work: Callable[[], Entries]) -> Entries:
    """Does the work where a crash of another tool's FMU becomes a SimulationError."""
    child = Child(lambda _: SimpleNamespace(work=work))
    try:
        return child.call("work")
    except SimulationError as error:
        raise SimulationError(str(error) if child.is_alive else f"a model failed: {error}") from None
    finally:
        child.kill()


def _target_values(setup: Setup, targets: Table) -> dict[Port, float]:
    """Each target in the unit of its port."""
    values = {}
    for name in targets:
        with targets.blaming(name):
            port = signal_named(setup, name, "`targets`")
            values[port] = quantity(targets.get(name), port.unit)
    return values


def _linearized(loaded: Loaded, request: LinearRequest, monitor: Monitor) -> Entries:
    """The matrices and the operating point. This is all the work that calls the diagram's FMUs."""
    setup = loaded.setup
    clock = loaded.plan.clock
    opened = [wire for name in request.cuts for wire in wires_at(setup, name, "`open`")]
    if request.loop:
        loop_wires = wires_at(setup, request.loop, "`loop`")
        opened += loop_wires
        inputs = [loop_excitation(request.loop, loop_wires)]
        outputs = [loop_wires[0].source]
    else:
        inputs = [excitation(setup, name, "`inputs`") for name in request.inputs]
        outputs = [signal_named(setup, name, "`outputs`") for name in request.outputs]
    targets = _target_values(setup, request.targets)

    point = OperatingPoint(loaded, request.time(clock), inputs, monitor)
    if request.trim:
        trim(point, outputs, targets)
    found = matrices(point, outputs, opened)

    warnings = [*loaded.warnings, *point.warnings]
    if not (found.b.any() or found.d.any()):
        warnings.append("the outputs do not answer the inputs at this point, as behind a limit or a switch")
    notes = [*loaded.notes, *dict.fromkeys(point.notes), *found.notes]
    if found.dt and not setup.diagram.coupling.is_continuous:
        notes.append("with held coupling the model is sampled; without simulation.coupling it is continuous")
    input_names = [each.name for each in inputs]
    return {
        "A": _as_lists(found.a),
        "B": _as_lists(found.b),
        "C": _as_lists(found.c),
        "D": _as_lists(found.d),
        "dt": found.dt,
        "inputs": input_names,
        "outputs": [request.loop] if request.loop else request.outputs,
        "states": found.states,
        "delays": [asdict(delay) for delay in found.delays],
        "input_units": [each.unit for each in inputs],
        "output_units": [port.unit for port in outputs],
        "operating_point": {
            "time": clock.show(point.time),
            "trimmed": request.trim,
            "states": dict(zip(found.states, found.values, strict=True)),
            "added_to_inputs": dict(zip(input_names, point.offsets.tolist(), strict=True)),
        },
        "loop": bool(request.loop),
        "notes": notes,
        "warnings": warnings,
    }


def _as_lists(matrix: Array) -> list[list[float]]:
    return (matrix + 0.0).tolist()  # the sum turns -0.0 into 0.0


def _model_from(entries: Entries) -> LinearModel:
    def matrix(name: str, rows: str, columns: str) -> Array:
        """Lists do not keep the shape of a matrix without entries."""
        return np.reshape(entries[name], (len(entries[rows]), len(entries[columns]))).astype(float)

    return LinearModel(
        A=matrix("A", "states", "states"),
        B=matrix("B", "states", "inputs"),
        C=matrix("C", "outputs", "states"),
        D=matrix("D", "outputs", "inputs"),
        dt=entries["dt"],
        inputs=entries["inputs"],
        outputs=entries["outputs"],
        states=entries["states"],
        delays=tuple(DeadTime(**delay) for delay in entries["delays"]),
    )


def _tuning(plant: LinearModel, request: LinearRequest) -> Tuning | None:
    if not request.bandwidth:
        return None
    if plant.D.size > 1:
        raise InputError("`bandwidth`", "a PID needs a plant with one input and one output; give one of each")
    return tuned_pid(plant, request.bandwidth, request.phase_margin)


def _properties(model: LinearModel, tuning: Tuning | None, *, is_loop: bool) -> Entries:
    """What follows from the matrices. A loop's gain counts as stable if the closed loop is."""
    can_be_closed = is_loop and model.D[0, 0] != -1
    entries: Entries = {
        "poles": [[pole.real + 0.0, pole.imag + 0.0] for pole in model.poles.tolist()],
        "stable": closed_loop(model).is_stable if can_be_closed else model.is_stable,
        "dc_gain": [[gain if np.isfinite(gain) else None for gain in row] for row in model.dc_gain.tolist()],
    }
    if model.D.size == 1:
        entries["margins"] = asdict(margins(model))
    if tuning:
        entries["pid"] = tuning.gains | {"margins": asdict(margins(tuning.loop))}
    return entries


def _bode_table(model: LinearModel) -> pd.DataFrame:
    frequencies = model.frequencies()
    gains = model.frequency_response(frequencies)
    parts = []
    for i, j in np.ndindex(model.D.shape):
        columns = {
            "input": model.inputs[j],
            "output": model.outputs[i],
            "frequency [rad/s]": frequencies,
            "gain": np.abs(gains[:, i, j]),
            "phase [deg]": np.degrees(np.unwrap(np.angle(gains[:, i, j]))),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)
