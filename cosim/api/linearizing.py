"""`cosim.linearize`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cosim.analysis.dead_times import DeadTime
from cosim.analysis.linear.linearization import Linearization
from cosim.analysis.linear.loops import PHASE_MARGIN, Tuning, closed_loop, margins, tuned_pid
from cosim.analysis.linear.page import linear_page
from cosim.analysis.linear.ports import excitation, wires_at
from cosim.analysis.linear_model import LinearModel
from cosim.analysis.trials import signal_named
from cosim.api.running import Folder
from cosim.errors import InputError, SimulationError
from cosim.fmi.process import CAN_FORK, Child
from cosim.master.run import Monitor
from cosim.reports.run import title_of
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.results.formats import csv_text, summary_text
from cosim.results.kinds import REPORT, SUMMARY
from cosim.scenario.table import Origin, Table
from cosim.scenario.times import run_time
from cosim.simulation.loading import Loaded, Scenario, load
from cosim.simulation.performing import provenance_of
from cosim.simulation.progress import monitoring
from fmus.units import quantity, split_quantity

FORMAT, FILE = 1, "bode.csv"
Names = str | Sequence[str]


def linearize(
    scenario: Scenario,
    inputs: Names = (),
    outputs: Names = (),
    *,
    at: str | datetime | None = None,
    trim: bool = False,
    targets: Mapping[str, Any] | None = None,
    open: Names = (),
    loop: str | None = None,
    bandwidth: str | None = None,
    phase_margin: str | float | None = None,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool | Monitor = False,
) -> LinearModel:
    """The linear model of a diagram between some ports, each as "block.port".

    inputs: where a small signal is added: at an input, or to all that an output is wired to.
    at: the time of the run, as "2 s" or a date; by default its start.
    trim: first find a steady state from there, with the sources held.
    targets: values of signals in that steady state, as {"tank.level": "2 m"}, for which the inputs are
        adjusted.
    open: ports at which wires are cut, once the operating point is found.
    loop: instead of inputs and outputs, a port in a feedback loop. The model is that loop's gain.
    bandwidth: as "20 rad/s" or "3 Hz", to propose a PID for the model as its plant.
    phase_margin: the least that this PID's loop may have, in degrees; by default 60.
    out: a folder for summary.json, bode.csv and report.html.

    Raises InputError, and SimulationError also where there is no steady state.
    """
    inputs, outputs, cuts = (
        [x] if isinstance(x, str) else list(dict.fromkeys(x)) for x in (inputs, outputs, open)
    )
    if bool(loop) == bool(inputs or outputs) or bool(inputs) != bool(outputs):
        raise InputError("--input", "give --input and --output, or else --loop, each as BLOCK.PORT")
    options = Table(
        {
            k: v
            for k, v in {"--at": at, "--bandwidth": bandwidth, "--phase-margin": phase_margin}.items()
            if v is not None
        },
        Origin("", Path()),
    )
    crossover = _angular(options, "--bandwidth") if bandwidth else None
    margin = options.number("--phase-margin", "deg", PHASE_MARGIN, 1, 120)
    if phase_margin is not None and not bandwidth:
        raise options.error("--phase-margin", "this is for the PID that --bandwidth proposes; give that too")
    with (
        guarded_if_wanted(out, kinds.LINEARIZATION) as destination,
        monitoring(progress) as monitor,
        load(scenario, set, monitor=monitor, linearizing=True) as loaded,
    ):
        work = partial(
            _found,
            loaded,
            inputs,
            outputs,
            cuts,
            loop,
            options,
            trim or bool(targets),
            targets or {},
            monitor,
        )
        found = (
            _apart(work)
            if any(node.model.can_crash for node in loaded.setup.diagram.nodes.values())
            else work()
        )
        sizes = [len(found[key]) for key in ("states", "inputs", "outputs")]
        shapes = {"A": (0, 0), "B": (0, 1), "C": (2, 0), "D": (2, 1)}
        matrices = (
            np.reshape(found[key], (sizes[i], sizes[j])).astype(float) for key, (i, j) in shapes.items()
        )
        model = LinearModel(*matrices, *(found[key] for key in ("dt", "inputs", "outputs", "states")))  # type: ignore[arg-type]
        model = replace(model, delays=tuple(DeadTime(**delay) for delay in found["delays"]))
        if crossover and model.D.size > 1:
            raise InputError(
                "--bandwidth", "a PID needs a plant with one input and one output; give one of each"
            )
        tuning = tuned_pid(model, crossover, margin) if crossover else None
        summary = {
            "format": FORMAT,
            **found,
            **_properties(model, tuning, bool(loop)),
            **provenance_of(loaded, files="files"),
        }
        for warning in summary["warnings"]:
            monitor.message(f"warning: {warning}")
    model = replace(model, summary=summary)
    if destination:
        page = linear_page(title_of(scenario), model, tuning)
        destination.write({FILE: csv_text(_bode(model)), REPORT: page, SUMMARY: summary_text(summary)})
    return model


def _angular(table: Table, key: str) -> float:
    given = str(table.get(key))
    with table.blaming(key):
        number, unit = split_quantity(given)
    if not unit.endswith(("Hz", "rad/s", "rad/min", "rad/h")) or number <= 0:
        raise table.error(key, f'"{given}" could be misread; give it above 0 and as "20 rad/s" or "3 Hz"')
    return 2 * np.pi * table.positive(key, "Hz") if unit.endswith("Hz") else table.positive(key, "rad/s")


def _apart(work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """In a process of its own, as an FMU may crash."""
    if not CAN_FORK:
        return work()

    def answer() -> dict[str, Any]:
        try:
            return work()
        except InputError as error:
            return {"refused": [error.place, error.problem]}

    child = Child(lambda _: SimpleNamespace(answer=answer), lambda _: None, SimulationError)
    try:
        found = child.call("answer")
    except SimulationError as error:
        raise SimulationError(str(error) if child.is_alive else f"a model failed: {error}") from None
    finally:
        child.kill()
    if "refused" in found:
        raise InputError(*found["refused"])
    return found


def _found(
    loaded: Loaded,
    inputs: list[str],
    outputs: list[str],
    cuts: list[str],
    loop: str | None,
    options: Table,
    trim: bool,
    targets: Mapping[str, Any],
    monitor: Monitor,
) -> dict[str, Any]:
    setup, clock = loaded.setup, loaded.plan.clock
    opened = [wire for name in cuts for wire in wires_at(setup, name, "--open")]
    if loop:
        opened += (wires := wires_at(setup, loop, "--loop"))
        added = replace(
            excitation(setup, loop, "--loop"), feeds={wire.target: -wire.factor for wire in wires}
        )
        excitations, ports, outputs = [replace(added, unit=wires[0].source.unit)], [wires[0].source], [loop]
    else:
        excitations = [excitation(setup, name, "--input") for name in inputs]
        ports = [signal_named(setup, name, "--output") for name in outputs]
    wanted = Table(targets, Origin("--target", Path()))
    goals = {}
    for name in wanted:
        with wanted.blaming(name):
            port = signal_named(setup, name, "--target")
            goals[port] = quantity(wanted.get(name), port.unit)
    time = clock.start if "--at" not in options else run_time(options, "--at", clock)
    if time is None or not clock.start <= time <= clock.stop:
        raise options.error(
            "--at",
            (
                f"the run lasts from {clock.show(clock.start)} to "
                f"{clock.show(clock.stop)}; choose a time in that"
            ),
        )
    linearization = Linearization(loaded, time, excitations, ports, monitor)
    if trim:
        linearization.trim(goals)
    found = asdict(linearization.matrices(opened))
    notes, warnings = [*loaded.notes, *linearization.notes], [*loaded.warnings, *linearization.warnings]
    if not (found["b"].any() or found["d"].any()):
        warnings.append("the outputs do not answer the inputs at this point, as behind a limit or a switch")
    if found["dt"] and not setup.diagram.coupling.is_continuous:
        notes.append("with held coupling the model is sampled; without simulation.coupling it is continuous")
    return {key.upper(): (found[key] + 0.0).tolist() for key in "abcd"} | {
        "dt": found["dt"],
        "inputs": [each.name for each in excitations],
        "outputs": outputs,
        "states": found["states"],
        "delays": found["delays"],
        "input_units": [each.unit for each in excitations],
        "output_units": [port.unit for port in ports],
        "operating_point": {
            "time": clock.show(linearization.run.time),
            "trimmed": trim,
            "states": dict(zip(found["states"], found["values"], strict=True)),
            "added_to_inputs": {
                each.name: float(x) for each, x in zip(excitations, linearization.offsets, strict=True)
            },
        },
        "loop": bool(loop),
        "notes": notes,
        "warnings": warnings,
    }


def _properties(model: LinearModel, tuning: Tuning | None, is_loop: bool) -> dict[str, Any]:
    poles = model.poles
    judged = closed_loop(model) if is_loop and model.D[0, 0] != -1 else model
    return {
        "poles": [[pole.real + 0.0, pole.imag + 0.0] for pole in poles.tolist()],
        "stable": judged.is_stable,
        "dc_gain": [[gain if np.isfinite(gain) else None for gain in row] for row in model.dc_gain.tolist()],
        **({"margins": margins(model)} if model.D.size == 1 else {}),
        **({"pid": tuning.gains | {"margins": margins(tuning.loop)}} if tuning else {}),
    }


def _bode(model: LinearModel) -> pd.DataFrame:
    frequencies = model.frequencies()
    gains = model.frequency_response(frequencies)
    return pd.concat(
        pd.DataFrame(
            {"input": model.inputs[j], "output": model.outputs[i], "frequency [rad/s]": frequencies}
            | {"gain": np.abs(gains[:, i, j]), "phase [deg]": np.degrees(np.unwrap(np.angle(gains[:, i, j])))}
        )
        for i, j in np.ndindex(model.D.shape)
    )
