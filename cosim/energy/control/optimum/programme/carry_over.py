"""The variables and constraints of net metering by the month and the period of use, with a surplus carried
over."""

from collections.abc import Sequence

import numpy as np

from cosim.energy.control.optimum.programme.charges import Months
from cosim.energy.control.optimum.programme.grid import Exchange
from cosim.energy.control.optimum.whole_bill import CarryOver
from cosim.energy.linear_programme import LinearProgramme, VariableFamily, less_previous, sums_by


def add_carry_over(programme: LinearProgramme, terms: CarryOver, months: Months, exchange: Exchange) -> None:
    """Adds for each period and month the kWh that are billed and those that are left as a surplus."""
    firsts = months.firsts
    billed = [programme.add_run_variables("billed", len(firsts), cost=price[firsts]) for price in terms.buy]
    earned = np.minimum(terms.sell, terms.buy)  # or buying to have a surplus would pay without end
    surplus = [programme.add_run_variables("surplus", len(firsts), cost=-price[firsts]) for price in earned]
    _add_period_balances(programme, terms, months, exchange, billed, surplus)
    _add_tiers(programme, terms, months, billed)


def _add_period_balances(
    programme: LinearProgramme,
    terms: CarryOver,
    months: Months,
    exchange: Exchange,
    billed: Sequence[VariableFamily],
    surplus: Sequence[VariableFamily],
) -> None:
    """A period's net import, less the surplus that it takes over, is what is billed less its own surplus."""
    count = len(months.firsts)
    heirs_of_month_before = np.roll(terms.heirs[:, months.firsts], 1, axis=1)
    for period, hours in enumerate(terms.hours):
        energy = sums_by(months.of_step, hours, count)
        balance = {exchange.bought: energy, exchange.sold: -energy, billed[period]: -1}
        for other, family in enumerate(surplus):
            is_taken_over = heirs_of_month_before[other] == period
            balance[family] = less_previous(is_taken_over.astype(float), own=1 if other == period else 0)
        programme.add_constraints("period's balance", balance, equal_to=0, rows=count)


def _add_tiers(
    programme: LinearProgramme, terms: CarryOver, months: Months, billed: Sequence[VariableFamily]
) -> None:
    """What all periods of a month are billed beyond a tier's start pays that tier's price."""
    firsts = months.firsts
    for start, price in zip(terms.tier_starts, terms.tier_prices, strict=True):
        above = programme.add_run_variables("above tier", len(firsts), cost=price[firsts])
        below = dict.fromkeys(billed, 1) | {above: -1}
        programme.add_constraints("tier", below, at_most=start[firsts], rows=len(firsts))
