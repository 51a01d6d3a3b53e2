"""A battery's variables and constraints. For the lower bound, no figure is worse than the plant's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.energy.control.optimum.foresight import ForeseenBattery, Foresight
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.control.optimum.programme.part_load import PartLoad
from cosim.energy.linear_programme import LinearProgramme, Terms, VariableFamily, less_previous
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot


class ConstantLossBattery(NamedTuple):
    """A battery and its inverter with constant efficiencies."""

    problem: DispatchProblem
    slot: Slot
    into: float  # the efficiency from the AC side to the store
    out_of: float  # and back
    most_in: Array  # kW on the AC side
    most_out: Array
    part_loads: tuple[PartLoad, ...]  # of charging and of discharging, or none
    extra_loss: float = 0  # kW that it may lose at will


class StoreVariables(NamedTuple):
    """What other families need of a battery's variables."""

    charge: VariableFamily  # kW on the AC side
    discharge: VariableFamily
    losses: list[VariableFamily]  # one for each of its part loads
    inflow: Terms
    is_lossless: bool

    def wasted(self, solution: Array) -> Array:
        """Returns the kW that flow both ways at once in each step, unless that changes nothing."""
        both_ways = np.minimum(self.charge.of(solution), self.discharge.of(solution))
        return np.zeros_like(both_ways) if self.is_lossless else both_ways


def linear_batteries(run: Foresight, devices: Sequence[LinearDevice]) -> list[ConstantLossBattery]:
    """Returns the run's batteries as the programme takes them."""
    batteries = list(run.batteries.values())
    strongest = [min(battery.problem.power, battery.problem.rating) for battery in batteries]
    found = []
    for number, battery in enumerate(batteries):
        slot = run.horizon(battery, run.load)
        # In the plant a battery sees only those before it, and the first of this list comes last.
        others = 1.1 * sum(strongest[1:number] if number else strongest[1:])  # kW, with their losses
        if devices or others:
            # A battery's limits follow from the load, so each is taken where the others leave it most room.
            least = run.load + sum(device.least for device in devices) - others
            most = run.load + sum(device.most for device in devices) + others
            slot = slot._replace(
                highest=run.horizon(battery, least).highest, lowest=run.horizon(battery, most).lowest
            )
        is_alone = len(batteries) == 1 and not devices
        has_part_load = is_alone and run.is_plants_step and _loses_at_part_load(battery)
        found.append(_with_constant_losses(battery, _at_its_best(battery, slot), has_part_load=has_part_load))
    return found


def _loses_at_part_load(battery: ForeseenBattery) -> bool:
    """Returns whether the cuts of `PartLoad` hold for it, and have a loss to count."""
    problem = battery.problem
    return problem.curve_constant < 0 < problem.power and not problem.shared and not battery.leaks()


def _at_its_best(battery: ForeseenBattery, slot: Slot) -> Slot:
    """Returns the slots with the benefit of the doubt for what is not linear."""
    problem = battery.problem
    if battery.leaks():  # it may fall below its floor at no cost, which a linear programme can only bound
        leaked = problem.min_soc * problem.capacity + problem.leakage * np.cumsum(slot.hours)
        slot = slot._replace(emptiest=slot.emptiest - leaked)
    if problem.shared:  # PV shares the no-load loss with the battery, so it too may reach the best efficiency
        best = problem.best_efficiencies()[1] / problem.discharge_efficiency
        _, pv_dc = problem.shared_pv(ca.DM(slot.pv))
        slot = slot._replace(pv=best * pv_dc.full().ravel())
    return slot


def _with_constant_losses(
    battery: ForeseenBattery, slot: Slot, *, has_part_load: bool
) -> ConstantLossBattery:
    problem = battery.problem
    into, out_of = problem.best_efficiencies()
    most_out = -slot.lowest * out_of
    if not has_part_load:
        return ConstantLossBattery(problem, slot, into, out_of, slot.highest / into, most_out, ())
    charging, discharging = PartLoad(problem, slot, 1), PartLoad(problem, slot, -1)
    most_in = problem.drawn(ca.DM(slot.highest), 0).full().ravel()
    into, out_of = charging.factor, 1 / discharging.factor
    return ConstantLossBattery(problem, slot, into, out_of, most_in, most_out, (charging, discharging))


def most_extra_loss(problem: DispatchProblem) -> float:
    """Returns the most kW that battery and inverter can lose beyond what their best efficiencies say."""
    into, out_of = problem.best_efficiencies()
    ac = ca.DM(np.linspace(0, min(problem.rating, 1.2 * problem.power), 200))
    charging = into * ac - problem.stored(problem.output_for(ac))
    discharging = -problem.stored(-problem.input_for(ac)) - ac / out_of
    loss = float(ca.mmax(ca.fmax(charging, discharging)))
    return loss if loss > 1e-9 else 0


def with_extra_loss(battery: ConstantLossBattery) -> ConstantLossBattery:
    """Returns the battery free to lose as much as a real one can, which gains where imports earn money."""
    loss = most_extra_loss(battery.problem)
    more = loss / battery.into * (battery.slot.buy < 0) * (battery.most_in > 0)
    return battery._replace(most_in=battery.most_in + more, extra_loss=loss)


def add_battery(
    programme: LinearProgramme, battery: ConstantLossBattery, wasting_pays: NDArray[np.bool_]
) -> StoreVariables:
    """Adds a battery's variables, and all constraints that concern it alone."""
    problem, slot = battery.problem, battery.slot
    wear = slot.hours * problem.typical_wear_price()
    charge = programme.add_variables("charge", cost=wear * battery.into, highest=battery.most_in)
    discharge = programme.add_variables("discharge", cost=wear / battery.out_of, highest=battery.most_out)
    energy = programme.add_variables("energy", cost=-slot.value, lowest=slot.emptiest, highest=slot.fullest)
    losses = [part_load.add_loss(programme) for part_load in battery.part_loads]

    inflow = {charge: battery.into, discharge: -1 / battery.out_of} | dict.fromkeys(losses, -1.0)
    if battery.extra_loss:
        inflow[programme.add_variables("extra loss", highest=battery.extra_loss)] = -1
    if slot.clipped.any():
        inflow[_add_rescue(programme, battery, charge, wear)] = 1
    _add_energy_balance(programme, slot, energy, inflow)
    if problem.reserve > 0:
        _add_reserve(programme, battery, energy)
    if (slot.target_price > 0).any():
        _add_final_target(programme, battery, energy)
    if wasting_pays.any():
        _add_direction(programme, battery, charge, discharge, wasting_pays)
    return StoreVariables(charge, discharge, losses, inflow, is_lossless=battery.into * battery.out_of >= 1)


def _add_rescue(
    programme: LinearProgramme, battery: ConstantLossBattery, charge: VariableFamily, wear: Array
) -> VariableFamily:
    """The store can take what a shared inverter clips, within the same limit as its other inflow."""
    slot = battery.slot
    most = slot.clipped * battery.problem.charge_efficiency
    rescued = programme.add_variables("rescued", cost=wear, highest=most)
    terms = {charge: battery.into, rescued: 1}
    programme.add_constraints("inflow limit", terms, at_most=slot.highest, where=slot.clipped > 0)
    return rescued


def _add_energy_balance(
    programme: LinearProgramme, slot: Slot, energy: VariableFamily, inflow: Terms
) -> None:
    """The store gains what an idle one would, which is negative, and what is left of its inflow."""
    gain = less_previous(slot.retention)
    terms = {energy: gain} | {family: -slot.kept_hours * factor for family, factor in inflow.items()}
    programme.add_constraints("energy balance", terms, equal_to=gain @ slot.idle)


def _add_reserve(programme: LinearProgramme, battery: ConstantLossBattery, energy: VariableFamily) -> None:
    """Each kWh below the reserve has a price for each hour."""
    problem, slot = battery.problem, battery.slot
    short = programme.add_variables("below reserve", cost=slot.hours * slot.penalty / 10)
    programme.add_constraints("reserve", {energy: 1, short: 1}, at_least=problem.reserve * problem.capacity)


def _add_final_target(
    programme: LinearProgramme, battery: ConstantLossBattery, energy: VariableFamily
) -> None:
    """Each kWh by which the run's end misses `final_soc` has a price, either way."""
    prices = battery.slot.target_price
    target = battery.problem.final_soc * battery.problem.capacity
    miss = programme.add_variables("off target", cost=prices)
    programme.add_constraints("below target", {energy: 1, miss: 1}, at_least=target, where=prices > 0)
    programme.add_constraints("above target", {energy: -1, miss: 1}, at_least=-target, where=prices > 0)


def _add_direction(
    programme: LinearProgramme,
    battery: ConstantLossBattery,
    charge: VariableFamily,
    discharge: VariableFamily,
    wasting_pays: NDArray[np.bool_],
) -> None:
    """Charging and discharging share a step's time. At a negative price both would run at full power."""
    share = programme.add_variables("share of time charging", highest=wasting_pays)
    terms = {charge: 1, share: -battery.most_in}
    programme.add_constraints("time to charge", terms, at_most=0, where=wasting_pays)
    terms = {discharge: 1, share: battery.most_out}
    programme.add_constraints("time to discharge", terms, at_most=battery.most_out, where=wasting_pays)
