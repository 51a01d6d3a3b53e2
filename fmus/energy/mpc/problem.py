"""The problem that an MPC solves.

In each slot the decision is the power x that goes into the store, so energy is linear in x. What x costs is
not: it passes the battery's and the inverter's losses, then PV is curtailed or not, then the tariff applies.
"""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, clip, positive
from fmus.declaration import Expression, Input, Parameter, Setting, Values
from fmus.energy.battery.ageing import wear_rate
from fmus.energy.billing import energy_charge
from fmus.energy.inverter.curves import Curve
from fmus.energy.mpc.taper import Tapering
from fmus.energy.rules.lookahead import Lookahead, slot_count

# Both relative to the highest price: what a soft limit costs, and how much dearer it is to use the grid or
# spill PV now than at the horizon's end. That breaks ties towards waiting, while forecasts can still improve.
SOFT_LIMIT, TIE_BREAK = 50.0, 1e-3
_TRICKLE = 5  # times the standby power

# Those of a `DispatchProblem` that describe one battery with its inverter.
BATTERY_PARAMETERS = (
    *("capacity", "power", "min_soc", "max_soc", "charge_efficiency", "discharge_efficiency"),
    *("resistive_loss", "self_discharge", "leakage"),
    *("charge_taper", "discharge_taper", "full_power", "empty_power"),
    *("rating", "standby", "curve_constant", "curve_linear", "curve_square"),
)


class Slot(NamedTuple):
    """One slot's data or, with a vector in each field, the horizon's. Prices have the objective's weights."""

    hours: Any
    load: Any
    pv: Any
    clipped: Any  # DC power that a shared inverter cannot pass, and the battery could take
    buy: Any
    sell: Any
    tie_break: Any  # per kWh imported, exported or curtailed
    threshold: Any
    threshold_price: Any
    peak: Any
    peak_price: Any
    penalty: Any  # per kWh beyond a soft limit
    kept_hours: Any  # kWh left at the slot's end for each kW stored through it
    retention: Any  # share of the earlier energy left by then
    idle: Any  # energy by then, if the battery does nothing from now on
    lowest: Any  # x
    highest: Any
    emptiest: Any  # energy at the slot's end
    fullest: Any
    value: Any  # of each kWh in store then
    target_price: Any  # of each kWh by which it misses final_soc

    def matrix(self) -> Expression:
        """A column for each slot."""
        ones = ca.DM.ones(self.hours.shape[0])
        return ca.horzcat(*(field * ones for field in self)).T


def _charges(problem: Any) -> int:
    return max(problem.windows, 1)


class DispatchProblem(Lookahead, Tapering, Curve):
    """The plant as the MPC sees it, and its objective. A home fills the plant's part in."""

    shared = Setting(False, "whether PV and battery share the inverter")
    squared = Setting(False, "square the cost of imports, as Sun does; it flattens them")
    ages = Setting(False, "whether ageing has a price")
    demand = Setting(False, "whether the tariff has a demand charge")
    windows = Setting(0, "of time that have such a charge each; 0 for one that always applies", minimum=0)

    charge_efficiency = Parameter(1, "1", "of the battery", above=0, maximum=1)
    discharge_efficiency = Parameter(1, "1", "of the battery", above=0, maximum=1)
    resistive_loss = Parameter(0, "1/kW", "the battery loses this times its power squared", minimum=0)
    self_discharge = Parameter(0, "1/h", "of the battery", minimum=0)
    leakage = Parameter(0, "kW", "of the battery", minimum=0)
    curve_constant = Parameter(0, "kW", "the inverter's output is a quadratic in its input", maximum=0)
    curve_linear = Parameter(1, "1", "that quadratic's slope at zero", above=0)
    curve_square = Parameter(0, "1/kW", "that quadratic's curvature")
    import_limit = Parameter(UNLIMITED, "kW", "of the grid", minimum=0)
    export_limit = Parameter(UNLIMITED, "kW", "of the grid", minimum=0)
    battery_export = Parameter(1, "1", "0 if only PV may be exported", minimum=0, maximum=1)

    bill_weight = Parameter(1, "1", "multiplies the bill in the objective", minimum=0)
    carbon_price = Parameter(0, None, "per kg of carbon dioxide in imports", minimum=0)
    ageing_price = Parameter(0, None, "per kWh of a new battery, which is worn out at 20 % loss", minimum=0)
    stored_value = Parameter(
        0.85, "1", "of energy left at the horizon, over the lowest import price", minimum=0
    )
    reserve = Parameter(0, "1", "state of charge to keep; a soft limit", minimum=0, maximum=1)
    final_soc = Parameter(-1, "1", "to reach at the horizon's end, if not negative; a soft target", maximum=1)

    sell_ahead = Input("1/kWh", "export price in each slot", size=slot_count)
    carbon = Input("kg/kWh", "of imports", default=0)
    carbon_ahead = Input("kg/kWh", "of imports in each slot", default=0, size=slot_count)
    threshold_price = Input("1/kWh", "on top of the import price", default=0)
    demand_charge = Input("1/kW", "on the month's highest import", default=0, size=_charges)
    peak = Input("kW", "the highest import so far this month", default=0, size=_charges)
    windows_ahead = Input("1", "1 in each window's slots", size=lambda mpc: mpc.windows * mpc.slots)

    def curve_coefficients(self) -> tuple[Expression, Expression, Expression]:
        return self.curve_constant, self.curve_linear, self.curve_square

    # The plant

    def stored(self, terminal: Expression) -> Expression:
        """x for a power at the battery's terminals."""
        inner = ca.if_else(
            terminal > 0, terminal * self.charge_efficiency, terminal / self.discharge_efficiency
        )
        return inner - self.resistive_loss * inner**2

    def terminal(self, x: Expression) -> Expression:
        inner = 2 * x / (1 + ca.sqrt(positive(1 - 4 * self.resistive_loss * x)))
        return inner * ca.if_else(x > 0, 1 / self.charge_efficiency, self.discharge_efficiency)

    def shared_pv(self, pv: Expression) -> tuple[Expression, Expression]:
        """The PV power that passes the battery's inverter, on its AC and its DC side."""
        return (pv, self.input_for(positive(pv))) if self.shared else (0, 0)

    def split_pv(self, pv: Expression) -> tuple[Expression, Expression]:
        """With a shared inverter, the input `pv` counts on beyond its rating with what that clips."""
        return (ca.fmin(pv, self.rating), positive(pv - self.rating)) if self.shared else (pv, 0 * pv)

    def drawn(self, x: Expression, pv: Expression, clipped: Expression = 0) -> Expression:
        """The request, on the AC side, that stores x."""
        (ac, dc), terminal = self.shared_pv(pv), self.terminal(x)
        return ac - self.ac_for_dc(dc - terminal + (clip(terminal, 0, clipped) if self.shared else 0))

    def rescued(self, slot: Slot) -> Expression:
        """Of the clipped power, what is worth storing: none while imports are paid for."""
        return slot.clipped * (slot.buy >= 0)

    def added_load(self, slot: Slot, x: Expression) -> Expression:
        """The request, and standby. A trickle counts as standby too, or plans would use one to escape it."""
        rests = (ca.fabs(x) < _TRICKLE * self.standby) * (slot.pv <= 0 if self.shared else 1)
        return self.drawn(x, slot.pv, self.rescued(slot)) + self.standby * rests

    def x_range(self, load: Expression, pv: Expression, clipped: Expression) -> tuple[Expression, Expression]:
        """Doing nothing is always within these hard limits, so the problem is never infeasible."""
        ac, dc = self.shared_pv(pv)
        most_in = ca.fmin(positive(self.import_limit - load + pv), ac + self.rating)
        most_out = ca.fmin(positive(load + self.battery_export * self.export_limit), self.rating - ac)
        lowest, highest = (dc - self.dc_for_ac(ac - request) for request in (-most_out, most_in))
        return self.stored(clip(lowest, -self.power, 0)), self.stored(clip(highest + clipped, 0, self.power))

    # The objective

    def exchange_cost(
        self, slot: Slot, bought: Expression, sold: Expression, above: list[Expression]
    ) -> Expression:
        """Per hour. `above` has the parts of the import beyond each of `self.levels`."""
        buy = slot.buy * bought * ca.fabs(slot.buy) * SOFT_LIMIT / slot.penalty if self.squared else slot.buy
        prices = slot.threshold_price, slot.penalty, slot.peak_price
        charges = sum(price * part for price, part in zip(prices, above, strict=False))
        return energy_charge(buy, slot.sell, bought, sold) + slot.tie_break * (bought + sold) + charges

    def levels(self, slot: Slot) -> list[Expression]:
        return [slot.threshold, self.import_limit, slot.peak][: 2 + self.demand]

    def wear_cost(self, magnitude: Expression) -> Expression:
        """Per hour, for the magnitude of x."""
        return self.ageing_price * self.capacity * wear_rate(magnitude / self.capacity) if self.ages else 0

    def settle(
        self, slot: Slot, drawn: Expression, *, is_battery: bool = True
    ) -> tuple[Expression, Expression]:
        """The least cost per hour with this request, and the PV power curtailed for it. What a battery takes
        beyond a shared inverter's rating has to come from PV."""
        least = slot.load + drawn - slot.pv
        most = ca.fmax(
            least, slot.load + (ca.fmin(drawn, self.rating) if self.shared and is_battery else drawn)
        )
        # The cost is least at one of two grid powers, or as near to it as curtailing gets.
        exporting = ca.if_else(slot.sell >= 0, -self.export_limit, 0)
        importing = ca.if_else(
            slot.buy + slot.threshold_price < 0, UNLIMITED, slot.threshold * (slot.buy < 0)
        )
        for level in self.levels(slot)[1:]:
            importing = ca.fmin(importing, level)
        low, high = clip(exporting, least, most), clip(importing, least, most)
        # Only being paid to import makes the second the better one.
        earned = positive(-slot.buy) * (positive(high) - positive(low))
        grid = ca.if_else(earned > positive(slot.sell) * positive(-low), high, low)
        above = [positive(grid - level) for level in self.levels(slot)]
        cost = self.exchange_cost(slot, positive(grid), positive(-grid), above)
        return cost + slot.tie_break * (grid - least), grid - least

    def grid_power(self, slot: Slot, x: Expression) -> Expression:
        added = self.added_load(slot, x)
        return slot.load + added - slot.pv + self.settle(slot, added)[1]

    def slot_cost(self, slot: Slot, x: Expression) -> Expression:
        return slot.hours * (self.settle(slot, self.added_load(slot, x))[0] + self.wear_cost(ca.fabs(x)))

    def kinks(self, slot: Slot) -> Expression:
        """The values of x at which `slot_cost` bends most, and its bounds."""
        ac, dc = self.shared_pv(slot.pv)
        level = ca.fmin(ca.fmin(slot.threshold, slot.peak), self.import_limit)
        level = ca.if_else(slot.load - slot.pv < -self.export_limit, -self.export_limit, level)
        grid = ca.vertcat(0, ca.if_else(slot.sell < 0, -slot.pv, level))  # before any curtailing
        request = clip(grid - slot.load + slot.pv, ac - self.rating, ac + self.rating)
        terminal = dc - self.dc_for_ac(ac - request)
        if self.shared:
            paid = dc - self.dc_for_ac(ac - self.rating)  # the most that imports alone can give
            rescued = self.rescued(slot)
            terminal = ca.vertcat(terminal + rescued * (request > 0), ca.if_else(slot.buy < 0, paid, rescued))
        x = clip(self.stored(terminal), slot.lowest, slot.highest)
        return ca.densify(ca.vertcat(0, x, slot.lowest, slot.highest))

    def energy_cost(self, slot: Slot, energy: Expression) -> Expression:
        """Of what is in store at the slot's end."""
        short, off = (
            positive(self.reserve * self.capacity - energy),
            ca.fabs(energy - self.final_soc * self.capacity),
        )
        return slot.penalty / 10 * slot.hours * short + slot.target_price * off - slot.value * energy

    # The horizon's data

    def horizon(self) -> Slot:
        hours, load, (pv, clipped) = (
            self.hours,
            self.over_horizon("load"),
            self.split_pv(self.over_horizon("pv")),
        )
        buy = self.bill_weight * self.over_horizon("buy") + self.carbon_price * self.over_horizon("carbon")
        sell, elapsed = self.bill_weight * self.over_horizon("sell"), ca.cumsum(hours)
        surcharge, is_open = self.bill_weight * self.threshold_price, self._open()
        demand_charge = self.bill_weight * ca.sum1(self.demand_charge)
        kept_peaks = self._peaks_to_keep(load - pv) if self.demand else UNLIMITED + 0 * self.peak
        scale = ca.fmax(ca.fmax(ca.norm_inf(buy), ca.norm_inf(sell)), 1e-3)
        penalty = SOFT_LIMIT * (scale + surcharge + demand_charge / ca.mmin(hours))
        last = ca.DM([0] * (self.slots - 1) + [1])

        def kept(span: Expression) -> Expression:
            decay = ca.fmax(self.self_discharge * span, 1e-200)
            return span * -ca.expm1(-decay) / decay

        start = self.soc * self.capacity
        idle = start - (self.self_discharge * start + self.leakage) * kept(elapsed)
        lowest, highest = self.x_range(load, pv, clipped)
        return Slot(
            *(hours, load, pv, clipped, buy, sell),
            tie_break=TIE_BREAK * scale * (1 - elapsed / elapsed[-1]),
            threshold=self.threshold,
            threshold_price=surcharge,
            **self._demand_in(is_open, kept_peaks, hours),
            penalty=penalty,
            kept_hours=kept(hours),
            retention=ca.exp(-self.self_discharge * hours),
            idle=idle,
            lowest=lowest,
            highest=highest,
            emptiest=ca.fmin(self.min_soc * self.capacity, idle),
            fullest=ca.fmax(self.max_soc * self.capacity, start),
            value=last * self.stored_value * positive(ca.mmin(buy)),
            target_price=last * penalty / 10 * (self.final_soc >= 0),
        )

    def _open(self) -> Expression:
        """A column for each demand charge, with 1 in the slots to which it applies."""
        return ca.reshape(self.windows_ahead, self.slots, -1) if self.windows else ca.DM.ones(self.slots)

    def _demand_in(self, is_open: Expression, peaks: Expression, hours: Expression) -> Values:
        """A slot's `peak` and `peak_price`. Where windows overlap, all count from the lowest peak on."""
        each = zip(ca.horzsplit(is_open), ca.vertsplit(peaks), strict=True)
        return {
            "peak": reduce(ca.fmin, (ca.if_else(share > 0, peak, UNLIMITED) for share, peak in each)),
            "peak_price": self.bill_weight * ca.mtimes(is_open > 0, self.demand_charge) / hours,
        }

    def _peaks_to_keep(self, net: Expression) -> Expression:
        """The month's peaks, or the lowest that the battery could hold through every stretch of the horizon.

        A demand charge couples all slots. Charging each for its import above this level keeps them apart.
        """
        strongest, levels = ca.fmin(self.power, self.rating), []
        efficiency = -self.drawn(-strongest / 2, 0) / ca.fmax(strongest / 2, 1e-9)
        for share, peak in zip(ca.horzsplit(self._open()), ca.vertsplit(self.peak), strict=True):
            drawn = (net * share - strongest * (1 - share)) * self.hours  # outside its window it can charge
            energy, time = (ca.cumsum(ca.vertcat(0, each)) for each in (drawn, share * self.hours))
            level = ca.fmax(peak, ca.mmax(net * share) - strongest)
            for first in range(self.slots):
                usable = ((self.max_soc if first else self.soc) - self.min_soc) * self.capacity * efficiency
                needed = energy[first + 1 :] - energy[first] - positive(usable)
                level = ca.fmax(level, ca.mmax(needed / ca.fmax(time[first + 1 :] - time[first], 1e-9)))
            levels.append(level)
        return ca.vertcat(*levels)

    def commands(self, slot: Slot, x: Expression) -> tuple[Expression, Expression]:
        """The request and the PV limit for a slot's x, which starts from the energy `slot.idle`."""
        x = ca.if_else(ca.fabs(x) > 1e-5 * self.capacity, x, 0)
        asked = clip(self.hastened(x, slot.idle, slot.hours), slot.lowest, slot.highest) if self.tapers else x
        clipped = self.rescued(slot)
        planned = ca.if_else(x != 0, self.drawn(x, slot.pv, clipped), 0)
        allowed = slot.pv - self.settle(slot, planned)[1]
        # At the export limit the plant curtails by itself, and knows better how much.
        chosen = ca.logic_or(ca.fmin(slot.buy, slot.sell) < 0, planned < 0)
        limits = ca.logic_and(chosen, allowed < slot.pv - 1e-9)
        if self.shared:
            # Under a limit nothing is clipped. It passes the DC power that keeps the flow on the AC side.
            allowed = self.output_for(positive(self.terminal(x) + self.dc_for_ac(allowed - planned)))
            limits = ca.logic_and(limits, allowed < self.rating)
        # Any request to charge, however small, lets the battery take what is clipped.
        request = self.drawn(asked, slot.pv, clipped) + 1e-9 * (x * clipped > 0)
        request = ca.if_else(limits, self.drawn(asked, allowed), request) if self.shared else request
        return ca.if_else(x != 0, request, 0), ca.if_else(limits, allowed, UNLIMITED)

    def on_symbols(self) -> tuple[DispatchProblem, ca.SX, Slot]:
        """A view of this problem with symbols for its parameters, those symbols, and a symbolic slot."""
        symbols = {field.name: ca.SX.sym(field.name) for field in DispatchProblem.fields(Parameter)}
        return self.with_values(symbols), ca.vertcat(*symbols.values()), Slot(*map(ca.SX.sym, Slot._fields))

    def parameters(self) -> Expression:
        return ca.vertcat(*(getattr(self, field.name) for field in DispatchProblem.fields(Parameter)))
