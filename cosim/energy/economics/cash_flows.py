"""From yearly savings to return on investment, net present value and payback.

Money moves at the end of each year.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.energy.economics.terms import Investment, Terms
from fmus.declaration import Array
from fmus.energy.battery.ageing import capacity_loss

APPRAISED = ("cost", "yearly_saving", "npv", "roi", "payback_years", "discounted_payback_years")
_LEAST_HEALTH = 0.05


class YearlyAgeing(NamedTuple):
    """How a battery ages, beside the fade in its terms."""

    wear: float  # by the cycles of one year
    calendar_loss: float  # the share of its capacity that time takes in the first year
    exponent: float  # the power of time with which that share grows


_NO_AGEING = YearlyAgeing(wear=0.0, calendar_loss=0.0, exponent=1.0)


def health_by_year(part: Investment, years: int, ageing: YearlyAgeing = _NO_AGEING) -> Array:
    """The share of its output or capacity that a part has at the start of each year."""
    age = np.arange(years) % (part.life or years)
    lost = capacity_loss(ageing.wear * age) + ageing.calendar_loss * age**ageing.exponent
    return np.maximum((1 - part.fade) ** age - lost, _LEAST_HEALTH)


def appraised(
    terms: Terms, bought: Sequence[tuple[Investment, float | None]], savings: Array
) -> dict[str, Any]:
    """The figures of `APPRAISED`, the residual value and the cash flows, for buying these parts and sizes.

    `savings` has a row for each year, at the first year's prices: charges avoided, and exports earned."""
    years = np.arange(terms.years + 1)
    price_level = (1 + terms.inflation) ** years
    growth = (1 + np.array([terms.buy_growth, terms.sell_growth])) ** years[1:, None]
    flows = np.append(0.0, (savings * growth).sum(axis=1))  # in each year's own money, from the purchase
    residual = 0.0  # what the parts' remaining years of life are worth at the end
    for part, size in bought:
        flows[0] -= part.paid(size)
        flows[1:] -= part.upkeep * part.cost(size) * price_level[1:]
        if part.life:
            replacement = part.replacement * part.cost(size) * price_level
            when_replaced = slice(part.life, -1, part.life)
            flows[when_replaced] -= replacement[when_replaced]
            years_left = -terms.years % part.life
            residual += replacement[-1] * years_left / part.life
    real = flows / price_level
    discounted = flows / (1 + terms.discount) ** years
    cost = float(0.0 - flows[0])  # which is never -0.0
    return {
        "cost": cost,
        "yearly_saving": float(savings[0].sum()),
        "npv": float(discounted.sum() + residual / (1 + terms.discount) ** terms.years),
        "roi": float((real.sum() + residual / price_level[-1]) / cost) if cost else None,
        "payback_years": _payback(real),
        "discounted_payback_years": _payback(discounted),
        "residual_value": float(residual / price_level[-1]),
        "cash_flows": real.tolist(),
    }


def _payback(flows: Array) -> float | None:
    """After how many years the balance turns positive for good, or None if it does not."""
    balance = np.cumsum(flows)
    if balance[-1] < 0:
        return None
    in_debt = np.flatnonzero(balance < 0)
    if not len(in_debt):
        return 0.0
    last = in_debt[-1]
    return float(last - balance[last] / flows[last + 1])
