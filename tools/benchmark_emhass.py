"""The MPC beside EMHASS's, in closed loop on the same plant, forecast and bill: Haessig's bench.

EMHASS brings many packages of its own, so give it an environment, and name that one's Python:

    python3 -m venv emhass && emhass/bin/pip install emhass==0.18.7
    python tools/benchmark_emhass.py emhass/bin/python

Needs the measured data (COSIM_DATA) with its cases beside it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import cosim
from fmus import Input, Output, PythonBlock

TOOLS = Path(__file__).parent
CASE = Path(os.environ.get("COSIM_DATA", TOOLS / "../../shared/data")).resolve().parent / "cases/bench30.toml"
PLANT = {
    "set_use_battery": True,
    "number_of_deferrable_loads": 0,
    "compute_curtailment": True,
    "maximum_power_from_grid": 3000,
    "maximum_power_to_grid": 0,
    "battery_nominal_energy_capacity": 8000,
    "battery_charge_power_max": 100_000,
    "battery_discharge_power_max": 100_000,
    "battery_charge_efficiency": 1,
    "battery_discharge_efficiency": 1,
    "battery_minimum_state_of_charge": 0,
    "battery_maximum_state_of_charge": 1,
    "num_threads": 1,
}


def with_emhass(worker: subprocess.Popen[str], final_soc: float | None) -> tuple[float, float]:
    """The bill, and the seconds that a decision takes."""

    class Emhass(PythonBlock):
        load, pv, soc = Input("kW"), Input("kW"), Input("1")
        load_ahead, pv_ahead = Input("kW", size=48), Input("kW", size=48)
        buy_ahead, sell_ahead = Input("1/kWh", size=48), Input("1/kWh", size=48)
        request = Output("kW", mean=True)
        seconds = Output("s", mean=True)

        def step(self, dt: float) -> dict[str, Any]:
            assert worker.stdin and worker.stdout
            ahead = {name: list(getattr(self, f"{name}_ahead")) for name in ("load", "pv", "buy", "sell")}
            ahead["load"][0], ahead["pv"][0] = self.load, self.pv
            asked = {"ahead": ahead, "soc": min(max(self.soc, 0), 1), "final_soc": final_soc}
            print(json.dumps(asked), file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

    given = {"home.controller": {"type": Emhass}, "home.forecast.type": "profile"}
    result = cosim.run(CASE, set=given)
    return result.summary["bill"], result.timeseries["controller.seconds"].mean()


def main(python: str) -> None:
    print(f"self_consumption: bill {cosim.run(CASE).summary['bill']:.2f}")
    times = {}
    for method in ("stochastic", "deterministic"):
        summary = cosim.run(CASE, set={"home.controller": {"type": "mpc", "method": method}}).summary
        times[method] = summary["seconds"]["simulate"] / summary["decisions"]
        print(f"mpc, {method}: bill {summary['bill']:.2f}, {1e3 * times[method]:.2f} ms a decision")
    command = [python, TOOLS / "emhass_worker.py"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as worker:
        print(json.dumps(PLANT), file=worker.stdin, flush=True)
        for final_soc in (None, 0.5):  # by default it plans to end as it starts
            bill, seconds = with_emhass(worker, final_soc)
            print(
                f"EMHASS, soc_final {final_soc}: bill {bill:.2f}, {1e3 * seconds:.0f} ms a decision, ", end=""
            )
            print(f"{seconds / times['stochastic']:.0f} x the stochastic MPC")


if __name__ == "__main__":
    main(*sys.argv[1:])
