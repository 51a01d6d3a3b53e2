"""The problems that an MPC met during a run, for solving them again."""

import casadi as ca
import numpy as np

import cosim
from cosim.simulation.loading import load
from fmus.energy.mpc.slot import Slot

AHEAD = ("load", "pv", "buy", "sell", "carbon")


def sampled_problems(scenario, overrides, count):
    """The run's result, and for evenly spread steps the MPC with its inputs, its data and its request."""
    overrides = overrides | {"home.controller.type": "mpc", "home.forecast.record": ["hours", "*_ahead*"]}
    result = cosim.run(scenario, set=overrides)
    with load(scenario, overrides) as loaded:
        block = loaded.setup.diagram.nodes["controller"].model.package.block
    problems = []
    for step in np.linspace(0, result.summary["steps"] - 1, count).astype(int):
        row = result.timeseries.iloc[step]
        values = {
            name: ca.DM(row.filter(like=f"forecast.{name}[").to_numpy())
            for name in ("hours", *(f"{n}_ahead" for n in AHEAD))
        }
        values |= {
            "load": row["load.power"],
            "pv": row["pv.power"],
            "buy": row["tariff.buy"],
            "sell": row["tariff.sell"],
        }
        values |= {
            "soc": row["battery.soc"],
            "carbon": 0,
            "threshold": 1e9,
            "threshold_price": 0,
            "demand_charge": 0,
            "peak": 0,
        }
        problem = block.with_values(values)
        problems.append((problem, problem.horizon().matrix(), row["controller.request"]))
    return result, problems


def objective(problem, data, x):
    """A plan's cost, and the money that changes hands in it, which is the scale for a relative error."""
    slot, x = Slot(*ca.horzsplit(data.T)), ca.vec(ca.DM(x))
    energy = slot.idle + ca.cumsum(x * slot.kept_hours)
    assert ca.mmax(slot.emptiest - energy) < 1e-4 and ca.mmax(energy - slot.fullest) < 1e-4
    terms = ca.vertcat(problem.slot_cost(slot, x), problem.energy_cost(slot, energy))
    return float(ca.sum1(terms)), float(ca.norm_1(terms))
