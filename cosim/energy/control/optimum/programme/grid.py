"""The variables and constraints of a site's bus and its connection to the grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.energy.control.optimum.programme.battery import ConstantLossBattery, StoreVariables
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.linear_programme import LinearProgramme, Terms, VariableFamily, negated
from fmus.declaration import Array
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot


class GridRoom(NamedTuple):
    """The most that each power can be in each step, in kW."""

    most_bought: Array
    most_sold: Array  # if there is a grid
    most_curtailed: Array
    most_unserved: Array
    sure_import: Array  # that the grid gives all through the step
    has_grid: Any  # for some of the step


class Exchange(NamedTuple):
    """The variables that balance the bus, in kW."""

    curtailed: VariableFamily
    bought: VariableFamily
    sold: VariableFamily
    unserved: VariableFamily


def room_of(
    problem: DispatchProblem,
    slot: Slot,
    batteries: Sequence[ConstantLossBattery],
    devices: Sequence[LinearDevice],
    outage: Array,
) -> GridRoom:
    """Returns the bounds that the grid's limits, the batteries and the devices set."""
    net = slot.load - slot.pv
    most_curtailed = np.maximum(slot.pv, 0) + np.maximum(-slot.load, 0)
    most_in = sum(battery.most_in for battery in batteries)
    most_out = sum(battery.most_out for battery in batteries)
    if problem.shared and len(batteries) == 1:
        most_in = np.minimum(most_in, problem.rating)
    most_wanted = net + most_curtailed + most_in + sum(device.most for device in devices)
    most_spare = most_out - net - sum(device.least for device in devices)
    has_grid = outage < 1
    sure_import = slot.import_limit * (outage <= 0)
    return GridRoom(
        most_bought=np.clip(most_wanted, 0, slot.import_limit) * has_grid,
        most_sold=np.clip(most_spare, 0, slot.export_limit),
        most_curtailed=most_curtailed,
        most_unserved=np.maximum(net + sum(device.firm for device in devices) - sure_import, 0),
        sure_import=sure_import,
        has_grid=has_grid,
    )


def add_exchange(
    programme: LinearProgramme, slot: Slot, room: GridRoom, penalty: Array, *, is_priced: bool
) -> Exchange:
    """Adds the variables. `penalty` is the price of a kWh unserved, and `is_priced` says whether imports and
    exports cost the slots' prices."""
    hours = slot.hours
    buy, sell = (slot.buy, slot.sell) if is_priced else (0, 0)
    most_sold = room.most_sold * room.has_grid
    return Exchange(
        programme.add_variables("curtailed", cost=hours * slot.tie_break, highest=room.most_curtailed),
        programme.add_variables("bought", cost=hours * (buy + slot.tie_break), highest=room.most_bought),
        programme.add_variables("sold", cost=hours * (slot.tie_break - sell), highest=most_sold),
        programme.add_variables("unserved", cost=hours * penalty, highest=room.most_unserved),
    )


def add_power_balance(
    programme: LinearProgramme,
    slot: Slot,
    exchange: Exchange,
    stores: Sequence[StoreVariables],
    device_powers: Sequence[Terms],
) -> None:
    """The grid and the batteries give what the load and the devices take beyond the PV power that is used."""
    terms = {exchange.bought: 1, exchange.sold: -1, exchange.curtailed: -1, exchange.unserved: 1}
    for store in stores:
        terms |= {store.charge: -1, store.discharge: 1}
    for power in device_powers:
        terms |= negated(power)
    programme.add_constraints("power balance", terms, equal_to=slot.load - slot.pv)


def add_unserved_only_at_limit(programme: LinearProgramme, exchange: Exchange, room: GridRoom) -> None:
    """Load goes unserved only while the grid gives all it can. This is the convex hull of that rule."""
    terms = {exchange.unserved: room.sure_import, exchange.bought: -room.most_unserved}
    where = (room.most_unserved > 0) & (room.sure_import > 0)
    programme.add_constraints("unserved only at the limit", terms, at_most=0, where=where)


def add_meter_direction(
    programme: LinearProgramme,
    exchange: Exchange,
    room: GridRoom,
    where: NDArray[np.bool_],
    is_whole: NDArray[np.bool_],
) -> VariableFamily:
    """The meter imports or exports. Returns the variables for the share of each step in which it imports."""
    importing = programme.add_variables("importing", highest=where, is_whole=is_whole)
    terms = {exchange.bought: 1, importing: -room.most_bought}
    programme.add_constraints("buy only if importing", terms, at_most=0, where=where)
    terms = {exchange.sold: 1, importing: room.most_sold}
    programme.add_constraints("sell only if exporting", terms, at_most=room.most_sold, where=where)
    return importing


def add_bans(
    programme: LinearProgramme,
    battery: ConstantLossBattery,
    store: StoreVariables,
    importing: VariableFamily,
    where: NDArray[np.bool_],
) -> None:
    """A battery may be banned from charging while the meter imports, or discharging while it exports."""
    if not battery.problem.battery_import:
        terms = {store.charge: 1, importing: battery.most_in}
        programme.add_constraints("no charging from the grid", terms, at_most=battery.most_in, where=where)
    if not battery.problem.battery_export:
        terms = {store.discharge: 1, importing: -battery.most_out}
        programme.add_constraints("no discharging to the grid", terms, at_most=0, where=where)


def add_spared_devices(
    programme: LinearProgramme,
    slot: Slot,
    exchange: Exchange,
    stores: Sequence[StoreVariables],
    served: Sequence[tuple[LinearDevice, Terms]],
) -> None:
    """The batteries give no more than is exported, curtailed, stored, or taken by what they may serve."""
    terms: dict[VariableFamily, Any] = {exchange.sold: -1, exchange.curtailed: -1}
    for store in stores:
        terms |= {store.discharge: 1, store.charge: -1}
    for _, power in served:
        terms |= negated(power)
    given = -sum(np.minimum(device.least, 0) for device, _ in served)
    programme.add_constraints("spared devices", terms, at_most=np.maximum(slot.load - slot.pv, 0) + given)


def add_part_load_cuts(
    programme: LinearProgramme, battery: ConstantLossBattery, store: StoreVariables, exchange: Exchange
) -> None:
    """A battery with part loads loses more at the home's own power, unless the grid lets it run faster."""
    if not battery.part_loads:
        return
    charging, discharging = battery.part_loads
    charging_loss, discharging_loss = store.losses
    outflow = {store.discharge: 1 / battery.out_of, discharging_loss: 1}
    charging.add_cuts(programme, store.charge, charging_loss, [exchange.bought], outflow)
    outlets = [exchange.sold, exchange.curtailed]
    discharging.add_cuts(programme, store.discharge, discharging_loss, outlets, {store.charge: battery.into})
