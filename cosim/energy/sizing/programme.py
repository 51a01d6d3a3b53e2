"""Kazhamiaka's linear programme for unserved energy (2019, eq. 4.1 to 4.10 and 4.15).

The simple policy is optimal for that metric, so it must need the same array as the simulation.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.energy.linear_programme import LinearProgramme, VariableFamily, less_previous
from cosim.energy.sizing.plant import OffGrid
from fmus.arithmetic import HOUR
from fmus.declaration import Array
from fmus.energy.battery.derived import CLCBattery, CLLBattery
from fmus.energy.battery.planning import as_planned


class _Store(NamedTuple):
    """A battery and its inverter with constant efficiencies. Powers are on the AC side, energies in kWh."""

    most_charge: float
    most_discharge: float
    stored: float  # for each kWh charged
    drawn: float  # for each kWh discharged
    retention: float  # the share of its energy that a step leaves
    first: float
    emptiest: float
    fullest: float
    lower_slope: float  # by which `emptiest` rises with each kW discharged
    upper_slope: float  # by which `fullest` changes with each kW charged


class _Unknowns(NamedTuple):
    array: VariableFamily  # its size in kW
    charge: VariableFamily
    discharge: VariableFamily
    unserved: VariableFamily
    energy: VariableFamily


def least_pv(plant: OffGrid, data: Array, target: float, pv_kw: float, battery_kwh: float) -> float | None:
    """Returns the kW of the smallest array that leaves at most the share `target` of the load unserved.

    `data` has one window's load and PV. What is not linear takes its mean efficiency at the size `pv_kw`.
    Returns None if no array is enough."""
    load, hours = data[0], plant.dt / HOUR
    asked, pv = plant.flows(data, pv_kw, battery_kwh)
    store = _linear_store(plant, battery_kwh, asked, pv - load)
    demand = np.maximum(load, 0)

    programme = LinearProgramme(len(load))
    unknowns = _Unknowns(
        array=programme.add_run_variables("array", 1, cost=1),
        charge=programme.add_variables("charge", highest=store.most_charge),
        discharge=programme.add_variables("discharge", highest=store.most_discharge),
        unserved=programme.add_variables("unserved", highest=demand),
        energy=programme.add_variables("energy"),
    )
    _add_power_balance(programme, unknowns, load, pv / pv_kw)
    _add_energy_balance(programme, unknowns, store, hours)
    _add_energy_limits(programme, unknowns, store)
    _add_target(programme, unknowns, target * demand.sum())
    solution = programme.solve()
    return None if solution is None else float(unknowns.array.of(solution)[0])


def _linear_store(plant: OffGrid, battery_kwh: float, asked: Array, surplus: Array) -> _Store:
    """`asked` is the power at the battery's terminals when the AC side has this `surplus`."""
    battery = plant.battery
    model = as_planned(battery)
    capacity = model["capacity"] * battery_kwh / battery.capacity
    power = model["power"] * battery_kwh / battery.capacity
    first = model["initial_soc"] * capacity

    # The terminals' power over the AC side's, in the steps in which the inverter is not at its limit.
    is_free = (np.abs(asked) < 0.999 * np.abs(asked).max(initial=0)) | (np.abs(asked) >= np.abs(surplus))
    into, out_of = (
        float(asked[steps].sum() / surplus[steps].sum()) if steps.any() else 1.0
        for steps in (is_free & (surplus > 0), is_free & (surplus < 0))
    )
    lower_slope = upper_slope = 0.0
    if isinstance(battery, CLCBattery | CLLBattery):
        lower_slope = battery.lower_slope * out_of
        upper_slope = battery.upper_slope * into
    return _Store(
        most_charge=min(power, np.maximum(asked, 0).max()) / into,
        most_discharge=min(power, np.maximum(-asked, 0).max()) / out_of,
        stored=into * model.get("charge_efficiency", 1),
        drawn=out_of / model.get("discharge_efficiency", 1),
        retention=np.exp(-model.get("self_discharge", 0) * (plant.dt / HOUR)),
        first=first,
        emptiest=min(first, model["min_soc"] * capacity),
        fullest=max(first, model["max_soc"] * capacity),
        lower_slope=lower_slope,
        upper_slope=upper_slope,
    )


def _add_power_balance(
    programme: LinearProgramme, unknowns: _Unknowns, load: Array, pv_per_kw: Array
) -> None:
    """Load and charging take no more than PV and discharging give, unless load goes unserved."""
    pv = sparse.csr_array(pv_per_kw[:, None])
    terms = {unknowns.array: -pv, unknowns.charge: 1, unknowns.discharge: -1, unknowns.unserved: -1}
    programme.add_constraints("power balance", terms, at_most=-load)


def _add_energy_balance(programme: LinearProgramme, unknowns: _Unknowns, store: _Store, hours: float) -> None:
    """The store holds what is left of its earlier energy, plus what goes in, less what comes out."""
    terms = {
        unknowns.charge: -store.stored * hours,
        unknowns.discharge: store.drawn * hours,
        unknowns.energy: less_previous(np.full(programme.steps, store.retention)),
    }
    from_start = np.zeros(programme.steps)
    from_start[0] = store.first * store.retention
    programme.add_constraints("energy balance", terms, equal_to=from_start)


def _add_energy_limits(programme: LinearProgramme, unknowns: _Unknowns, store: _Store) -> None:
    """The energy stays within limits that narrow as the power rises."""
    lower = {unknowns.discharge: -store.lower_slope, unknowns.energy: 1}
    programme.add_constraints("lower energy limit", lower, at_least=store.emptiest)
    upper = {unknowns.charge: -store.upper_slope, unknowns.energy: 1}
    programme.add_constraints("upper energy limit", upper, at_most=store.fullest)


def _add_target(programme: LinearProgramme, unknowns: _Unknowns, most: float) -> None:
    """The unserved power of all steps adds up to no more than `most`."""
    total = sparse.csr_array(np.ones((1, programme.steps)))
    programme.add_constraints("target", {unknowns.unserved: total}, at_most=most, rows=1)
