"""From the batteries' planned inflows to what the controller asks for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.programme.site import SitePlan
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.band import commanded
from fmus.energy.mpc.command import command_for
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

_SLACK = 1e-6  # kW: a planned import or export of less counts as none


class Demand(NamedTuple):
    """What a battery meets in each step, in kW."""

    load: Array
    seen: Array  # that load without the batteries that come after this one, whose limits go by it
    spared: Array  # the part of it that the battery may not serve
    peaks: Array  # to keep

    def slots(self, run: Foresight, battery: ForeseenBattery, steps: slice = slice(None)) -> Slot:
        """Returns these steps as slots of NumPy arrays."""
        slots = run.horizon(battery, self.load, steps, self.spared)._replace(peak=self.peaks[steps])
        if np.array_equal(self.seen, self.load):
            return slots
        allowed = run.horizon(battery, self.seen, steps, self.spared)
        return slots._replace(
            lowest=np.maximum(slots.lowest, allowed.lowest),
            highest=np.minimum(slots.highest, allowed.highest),
        )


# Gives a battery's inflows, from the run, the battery, and what it meets.
BatteryPlanner = Callable[[Foresight, ForeseenBattery, Demand], Array]


class RunSchedule(NamedTuple):
    """Powers in kW for each step of the run."""

    outputs: dict[str, Array]  # of the controller, by their names
    grid: Array  # the import that they lead to


def schedule_of(run: Foresight, plan: SitePlan, replan: BatteryPlanner | None = None) -> RunSchedule:
    """Returns the schedule that carries a plan out. With `replan`, each battery is first planned anew
    against the others.

    The first battery comes last, as its inverter curtails what the others leave."""
    inflows = dict(zip(run.batteries, plan.inflows, strict=True))
    powers = dict(zip(run.devices, plan.device_powers, strict=True))
    spared = sum((np.maximum(powers[name], 0) for name in run.spared), np.zeros(len(run.load)))
    outputs = {f"{name}_request": power for name, power in powers.items()}
    main, *further = run.batteries
    in_turn = [*further, main]
    for name in [*reversed(further), main]:
        battery = run.batteries[name]
        drawn = {
            other: _drawn(run, run.batteries[other], inflows[other]) for other in in_turn if other != name
        }
        load = run.load + sum(plan.device_powers)
        seen = load + sum(drawn[other] for other in in_turn[: in_turn.index(name)])
        demand = Demand(load + sum(drawn.values()), seen, spared, plan.peaks)
        if replan and battery.problem.power:
            inflows[name] = replan(run, battery, demand)
        inflow = ca.DM(inflows[name])
        slots = _slots_along(run, battery, demand, inflow)
        commands = _commands(battery.problem, slots, inflow)
        outputs[name] = commands["request"]
    return RunSchedule(outputs | commands, run.problem.grid_power(slots, inflow).full().ravel())


def _commands(problem: DispatchProblem, slots: Slot, inflow: ca.DM) -> dict[str, Array]:
    """Returns a controller's outputs for a battery's plan."""
    command = command_for(problem, slots, inflow, None, _SLACK)
    outputs = commanded(command.band, slots.load, slots.pv, command.least, command.most)
    return {name: ca.DM(values).full().ravel() for name, values in outputs.items()}


def _drawn(run: Foresight, battery: ForeseenBattery, inflows: Array) -> Array:
    """Returns the battery's power on the AC side."""
    return battery.problem.drawn(ca.DM(inflows), ca.DM(run.pv), ca.DM(run.clipped)).full().ravel()


def _slots_along(run: Foresight, battery: ForeseenBattery, demand: Demand, inflow: ca.DM) -> Slot:
    """Returns the run's slots, each of which starts with the energy that the inflows before it leave."""
    slots = Slot(*map(ca.DM, demand.slots(run, battery)))
    gained = inflow * slots.kept_hours
    return slots._replace(idle=slots.idle + (ca.DM(np.cumsum(gained.full())) - gained))
