"""Kazhamiaka's linear programme for unserved energy (2019, eq. 4.1 to 4.10 and 4.15).

The simple policy is optimal for that metric, so it must need the same array as the simulation.
"""

import numpy as np

from cosim.studies.sizing.plant import OffGrid
from fmus.declaration import Array
from fmus.library.battery.derived import CLCBattery, CLLBattery
from fmus.library.battery.planning import as_planned


def least_pv(plant: OffGrid, data: Array, target: float, pv_kw: float, battery_kwh: float) -> float | None:
    """For one window's load and PV. What is not linear takes its mean efficiency at the size `pv_kw`."""
    from scipy import sparse
    from scipy.optimize import linprog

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

    # The variables: the array's size, and in each step charging, discharging, unserved load and the content.
    n = len(load)
    one, none = sparse.identity(n), sparse.csr_array((n, n))
    column, row = sparse.csr_array((n, 1)), sparse.csr_array((1, n))
    balance = sparse.hstack(
        [column, -stored * hours * one, drawn * hours * one, none, one - kept * sparse.eye(n, k=-1)]
    )
    limits = sparse.block_array(
        [
            [-pv[:, None] / pv_kw, one, -one, -one, none],
            [column, none, lower * one, none, -one],
            [column, -upper * one, none, none, one],
            [np.zeros((1, 1)), row, row, np.ones((1, n)), row],
        ]
    )
    least, most = min(first, model["min_soc"] * capacity), max(first, model["max_soc"] * capacity)
    ceilings = [np.minimum(power, np.maximum(sign * asked, 0).max()) for sign in (1, -1)]
    highest = [
        np.full(1, np.inf),
        np.full(n, ceilings[0] / into),
        np.full(n, ceilings[1] / out_of),
        np.maximum(load, 0),
        np.full(n, np.inf),
    ]
    result = linprog(
        np.eye(1, 1 + 4 * n)[0],
        limits,
        np.concatenate([-load, np.full(n, -least), np.full(n, most), [target * np.maximum(load, 0).sum()]]),
        balance,
        np.eye(1, n)[0] * first * kept,
        np.column_stack([np.zeros(1 + 4 * n), np.concatenate(highest)]),
    )
    return float(result.x[0]) if result.success else None
