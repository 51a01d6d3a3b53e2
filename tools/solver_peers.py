"""Runs PyFMI or OMSimulator for benchmark_solver.py, in the Python of OpenModelica's environment.

Each line of input is a request in JSON. The file that it names gets the seconds and the rows of x.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np


def in_pyfmi(fmu: str, stop: float, rows: int, tolerance: float) -> tuple[float, np.ndarray, np.ndarray]:
    import pyfmi

    model = pyfmi.load_fmu(fmu, kind="ME")
    options = model.simulate_options()
    options.update(ncp=rows, filter=["x"], result_handling="memory")
    options["CVode_options"].update(rtol=tolerance, verbosity=50, store_event_points=False)
    model.setup_experiment(tolerance=tolerance, start_time=0, stop_time=stop)
    model.initialize()
    model.event_update()
    model.enter_continuous_time_mode()
    options["initialize"] = False
    began = time.perf_counter()
    result = model.simulate(final_time=stop, options=options)
    return time.perf_counter() - began, result["time"], result["x"]


def in_omsimulator(
    fmu: str, stop: float, rows: int, tolerance: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Two masses in a strongly coupled system, under CVODE."""
    sys.path.append(str(Path(sys.prefix) / "lib/omc"))
    from OMSimulator import OMSimulator

    oms = OMSimulator()
    oms.newModel("m")
    oms.addSystem("m.s", oms.system_sc)
    for name in ("left", "right"):
        oms.addSubModel(f"m.s.{name}", fmu)
    oms.addConnection("m.s.left.x", "m.s.right.other")
    oms.addConnection("m.s.right.x", "m.s.left.other")
    oms.setReal("m.s.left.x0", 1)
    oms.setStopTime("m", stop)
    oms.setTolerance("m.s", tolerance, tolerance)
    oms.setVariableStepSize("m.s", 1e-6, 1e-12, stop / rows)
    oms.setResultFile("m", "rows.csv", 1000)
    oms.removeSignalsFromResults("m", ".*")
    oms.addSignalsToResults("m", r".*left\.x$")
    oms.instantiate("m")
    oms.initialize("m")
    began = time.perf_counter()
    oms.simulate("m")
    seconds = time.perf_counter() - began
    oms.terminate("m")
    oms.delete("m")
    return seconds, *np.loadtxt("rows.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T


for line in sys.stdin:
    peer, answer, *request = json.loads(line)
    seconds, times, x = {"PyFMI": in_pyfmi, "OMSimulator": in_omsimulator}[peer](*request)
    np.savez(answer, seconds=seconds, times=times, x=x)
    print("answered", flush=True)
