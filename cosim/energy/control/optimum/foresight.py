"""All that the optimum knows of a run before it starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import show_duration
from cosim.energy.control.device_forecast import conditions_ahead
from cosim.energy.control.optimum.intervals import DemandIntervals
from cosim.energy.control.optimum.netting_periods import NettingPeriods
from cosim.energy.control.optimum.whole_bill import CarryOver, DemandCharge, WholeBill
from cosim.energy.control.plant import BatteryValues, DeviceKeys, Plant, problem_of, reserve_of
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from cosim.scenario.wiring import Wiring
from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED
from fmus.declaration import Array
from fmus.energy.devices.planning import DeviceModel
from fmus.energy.grid import GridMeter
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

_MOST_STEPS = 1_100_000  # two years of minutes


class ForeseenBattery(NamedTuple):
    """A battery, and its state of charge when planning starts."""

    problem: DispatchProblem
    soc: float
    outage_soc: float  # to which an outage may empty it
    # For each step, if they vary: its charge_rating, discharge_rating and health.
    condition: Mapping[str, Array] = MappingProxyType({})

    def leaks(self) -> bool:
        """Returns whether it can fall below its least state of charge by itself."""
        problem = self.problem
        return problem.leakage > 0 or (problem.self_discharge > 0 and problem.min_soc > 0)


class ForeseenDevice(NamedTuple):
    """A device, and a column for each step with the situation that its `DeviceModel` takes."""

    model: DeviceModel
    situations: Array


@dataclass(frozen=True)
class Foresight:
    """A whole run. Each array has a value for each step, in kW or per kWh."""

    edges: Array  # of the steps, in seconds
    step: Fraction
    is_plants_step: bool  # the controller's step is that of the run
    batteries: dict[str, ForeseenBattery]  # by the output that commands each, with `request` first
    devices: dict[str, ForeseenDevice]  # by the name that their output starts with

    load: Array  # without the devices'
    pv: Array
    clipped: Array  # DC power that a shared inverter cannot pass
    outage: Array  # the share of the step without a grid
    import_limit: Array
    export_limit: Array
    spared: Sequence[str]  # the devices that no battery may serve

    buy: Array
    sell: Array
    fixed: Array  # per hour
    threshold: float
    threshold_price: float
    demand_charges: list[DemandCharge]
    intervals: DemandIntervals
    nets_steps: bool  # the meter sets one of the plant's steps against another
    month_ends: Array
    netting: NettingPeriods | None
    whole_bill: WholeBill | None  # if the tariff is settled by the month
    carry_over: CarryOver | None

    @property
    def hours(self) -> Array:
        """The length of each step."""
        return np.diff(self.edges) / HOUR

    @property
    def problem(self) -> DispatchProblem:
        """The problem of the first battery, which has the site's bans too."""
        return self.batteries["request"].problem

    @property
    def is_paid_to_import(self) -> bool:
        """Whether the import price is ever below zero."""
        return bool((self.buy < 0).any())

    def at_prices(self, buy: Array, sell: Array) -> "Foresight":
        """Returns the same run with other prices."""
        return replace(self, buy=buy, sell=sell)

    def horizon(
        self, battery: ForeseenBattery, load: Array, steps: slice = slice(None), spared: Array | None = None
    ) -> Slot:
        """Returns these steps as slots of NumPy arrays, for a battery that meets this load and may not serve
        the part `spared` of it."""
        problem, hours = battery.problem, self.hours[steps]
        demand_prices = sum((charge.prices for charge in self.demand_charges), np.zeros(len(load)))
        inputs: dict[str, Any] = {
            "slots": len(hours),
            "hours": ca.DM(hours),
            "soc": battery.soc,
            "threshold": self.threshold,
            "threshold_price": self.threshold_price,
            "demand_charge": demand_prices.max(),  # for the price of passing a soft limit
            "demand": False,  # as the linear programme finds the peaks to keep
            "peak": 0,
        }
        pv = self.pv + self.clipped if problem.shared else self.pv
        series = {"load": load, "pv": pv, "buy": self.buy, "sell": self.sell, "carbon": np.zeros(len(load))}
        for name, values in series.items():
            inputs[name] = values[steps][0]
            inputs[f"{name}_ahead"] = ca.DM(values[steps])
        limits = {"most_import": self.import_limit, "most_export": self.export_limit, **battery.condition}
        health = limits.pop("health", np.ones(len(load)))[steps]
        inputs["varying"] = " ".join(limits)
        inputs |= {f"{name}_ahead": ca.DM(values[steps]) for name, values in limits.items()}
        unserved = 0 if spared is None else ca.DM(spared[steps])
        fields = problem.with_values(inputs).horizon(spared=unserved)
        slot = Slot(*(ca.DM(field).full().ravel() + np.zeros(len(hours)) for field in fields))
        if "health" in battery.condition:  # which takes its share of what is in store too
            slot = slot._replace(fullest=np.maximum(slot.fullest * health, slot.emptiest))
        # With the future known, waiting gains nothing, so the tie-break can be slight.
        return slot._replace(peak_price=demand_prices[steps] / hours, tie_break=1e-4 * slot.tie_break)


def foresee(
    plant: Plant, table: Table, inputs: Mapping[str, str], step: Fraction, context: Context
) -> Foresight:
    """Runs what feeds the optimum's `inputs`, which are given with their units, through the whole run."""
    _require_few_steps(table, step, context)
    wiring = context.wiring.at_step(step)
    future = wiring.presimulate({name: (wiring.source(name), unit) for name, unit in inputs.items()})

    def values(name: str) -> Array:
        return future.staircase(name).values

    bill = _whole_bill(table, wiring)
    threshold_price = values("threshold_price")[0]
    netting = None
    demand_charges = []
    if bill:  # whose slopes take the place of net metering
        threshold_price *= 1 + bill.tax[0]
        demand_charges = bill.demand_charges()
    else:
        if "netting_end" in future.values:
            netting = NettingPeriods(_ends(future, "netting_end"), values("surplus_price"))
        if "demand_charge" in future.values:
            price = values("demand_charge")[0]
            demand_charges = [DemandCharge.always(np.full(len(future.edges) - 1, price))]

    batteries = _batteries(plant, table, has_demand_charge=bool(demand_charges))
    pv, clipped = batteries["request"].problem.split_pv(ca.DM(values("pv")))
    problem = batteries["request"].problem
    unlimited = np.full(len(future.edges) - 1, UNLIMITED)
    return Foresight(
        edges=future.edges,
        step=step,
        is_plants_step=step == context.clock.step,
        batteries=batteries,
        devices=_devices(plant, future.edges, wiring),
        load=values("load"),
        pv=pv.full().ravel(),
        clipped=clipped.full().ravel(),
        outage=values("outage"),
        import_limit=np.minimum(future.values.get("most_import", unlimited), problem.import_limit),
        export_limit=np.minimum(future.values.get("most_export", unlimited), problem.export_limit),
        spared=DeviceKeys(table).spared,
        buy=values("buy"),
        sell=values("sell"),
        fixed=values("fixed"),
        threshold=future.values.get("threshold", [UNLIMITED])[0],
        threshold_price=threshold_price,
        demand_charges=demand_charges,
        intervals=DemandIntervals(future.edges, values("demand_interval")[0], values("interval_origin")[0]),
        nets_steps=round(values("netting_interval")[0]) > context.clock.step,
        month_ends=_ends(future, "month_end"),
        netting=netting,
        whole_bill=bill,
        carry_over=bill.carry_over() if bill else None,
    )


def _require_few_steps(table: Table, step: Fraction, context: Context) -> None:
    steps = math.ceil((context.clock.stop - context.clock.start) / step)
    if steps > _MOST_STEPS:
        problem = f"the optimum would plan {steps:,} steps, and the limit is {_MOST_STEPS:,}"
        enough = step * math.ceil(steps / _MOST_STEPS)
        advice = f'give the controller a step of "{show_duration(enough)}" or more, or shorten the run'
        raise table.error("step", f"{problem}; {advice}")


def _whole_bill(table: Table, wiring: Wiring) -> WholeBill | None:
    """Returns the bill of the meter that the table names, if that is settled by the month."""
    if "meter" not in table:
        return None
    meter_wiring = wiring.neighbour(table, "meter")
    meter = meter_wiring.block()
    if not isinstance(meter, GridMeter):
        raise table.error("meter", 'this must name a block of the type "grid"')
    return WholeBill(meter, meter_wiring, wiring) if meter.periods else None


def _batteries(plant: Plant, table: Table, *, has_demand_charge: bool) -> dict[str, ForeseenBattery]:
    """The table's keys describe the first battery. Only those that concern the site apply to the others."""

    def foreseen(battery: BatteryValues, keys: Table) -> ForeseenBattery:
        ages = bool(table.get("ageing_price", 0))
        # A battery that starts below its reserve is first refilled.
        reserve = reserve_of(battery) if battery["initial_soc"] < reserve_of(battery) else 0
        problem = problem_of(
            battery, keys, stored_value=0, demand=has_demand_charge, ages=ages, reserve=reserve
        )
        return ForeseenBattery(problem, battery["initial_soc"], battery.get("outage_soc", 0))

    batteries = {"request": foreseen(plant.battery, table)}
    site_keys = table.only(("final_soc", "import_limit", "export_limit", "ageing_price"))
    return batteries | {f"{name}_request": foreseen(each, site_keys) for name, each in plant.further.items()}


def _devices(plant: Plant, edges: Array, wiring: Wiring) -> dict[str, ForeseenDevice]:
    devices = {}
    for name, (device_wiring, model) in plant.devices.items():
        ports = [port.name for port in model.conditions]
        conditions = conditions_ahead(device_wiring, model, ports, wiring)
        rows = [edges[:-1], np.diff(edges), *(conditions.staircase(port).values for port in ports)]
        devices[name] = ForeseenDevice(model, np.array(rows))
    return devices


def _ends(future: Signals, name: str) -> Array:
    """Returns for each step the end of the month or period in which it starts.

    As the meter does, it reads an end in a period's first step, since a step that passes one has a blend."""
    starts = future.edges[:-1]
    stated_ends = future.values.get(name, np.full(len(starts), np.inf))
    ends = []
    end = -np.inf
    for start, stated in zip(starts, stated_ends, strict=False):
        if start >= end:
            end = stated
        ends.append(end)
    return np.array(ends)
