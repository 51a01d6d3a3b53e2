"""Kazhamiaka's linear programme for unserved energy (2019, eq. 4.1 to 4.10 and 4.15).

The simple policy is optimal for that metric, so it must need the same array as the simulation.
"""

import numpy as np

from cosim.energy.sizing.plant import OffGrid
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.battery.derived import CLCBattery, CLLBattery
from fmus.energy.battery.planning import as_planned


def least_pv(plant: OffGrid, data: Array, target: float, pv_kw: float, battery_kwh: float) -> float | None:
    """For one window's load and PV. What is not linear takes its mean efficiency at the size `pv_kw`."""
    (asked, pv), load, hours = plant.flows(data, pv_kw, battery_kwh), data[0], plant.dt / 3600
    model, battery, surplus = as_planned(plant.battery), plant.battery, pv - load
    capacity, power = (model[name] * battery_kwh / battery.capacity for name in ("capacity", "power"))
    # From the AC side to the terminals, in the steps in which the inverter is not at its limit.
    is_free = (np.abs(asked) < 0.999 * np.abs(asked).max(initial=0)) | (np.abs(asked) >= np.abs(surplus))
    into, out_of = (
        float(asked[steps].sum() / surplus[steps].sum()) if steps.any() else 1.0
        for steps in (is_free & (surplus > 0), is_free & (surplus < 0))
    )
    stored, drawn = into * model.get("charge_efficiency", 1), out_of / model.get("discharge_efficiency", 1)
    is_sloped = isinstance(battery, CLCBattery | CLLBattery)
    lower, upper = (battery.lower_slope * out_of, battery.upper_slope * into) if is_sloped else (0, 0)
    first, kept = model["initial_soc"] * capacity, np.exp(-model.get("self_discharge", 0) * hours)

    least, most = min(first, model["min_soc"] * capacity), max(first, model["max_soc"] * capacity)
    charging, discharging = (min(power, np.maximum(sign * asked, 0).max()) for sign in (1, -1))

    # The columns: the array's size, and in each step charging, discharging, unserved load and the content.
    n, demand = len(load), np.maximum(load, 0)
    one, none, column, row = ca.DM.eye(n), ca.DM(n, n), ca.DM(n, 1), ca.DM(1, n)
    earlier, start = ca.DM(ca.Sparsity.band(n, 1), kept), np.eye(1, n)[0] * first * kept
    rows = [
        ([ca.sparsify(ca.DM(-pv / pv_kw)), one, -one, -one, none], -np.inf, -load),
        ([column, -stored * hours * one, drawn * hours * one, none, one - earlier], start, start),
        ([column, none, -lower * one, none, one], least, np.inf),
        ([column, -upper * one, none, none, one], -np.inf, most),
        ([ca.DM(1, 1), row, row, ca.DM.ones(1, n), row], -np.inf, target * demand.sum()),
    ]
    matrix = ca.blockcat([blocks for blocks, _, _ in rows])
    lowest = np.concatenate([np.broadcast_to(low, blocks[0].size1()) for blocks, low, _ in rows])
    highest = np.concatenate([np.broadcast_to(high, blocks[0].size1()) for blocks, _, high in rows])
    ceilings = np.append(np.inf, np.broadcast_arrays(charging / into, discharging / out_of, demand, np.inf))
    options = {"highs": {"output_flag": False}, "error_on_fail": False}
    solver = ca.conic("programme", "highs", {"a": matrix.sparsity()}, options)
    solution = solver(g=np.eye(1, 1 + 4 * n)[0], a=matrix, lba=lowest, uba=highest, lbx=0, ubx=ceilings)
    return float(solution["x"][0]) if solver.stats()["success"] else None
