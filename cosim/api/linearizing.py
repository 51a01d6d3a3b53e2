"""The public function `cosim.linearize`."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from cosim.analysis.linear.command import linearize_scenario
from cosim.analysis.linear.request import Names, read_request
from cosim.analysis.linear_model import LinearModel
from cosim.api.running import Folder
from cosim.master.run import Monitor
from cosim.scenario.table import arguments_table
from cosim.simulation.loading import Scenario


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
    outputs: the signals that are observed.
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
    options = arguments_table(at=at, bandwidth=bandwidth, phase_margin=phase_margin)
    request = read_request(inputs, outputs, loop, open, trim, targets, options)
    return linearize_scenario(scenario, request, set, out, progress)
