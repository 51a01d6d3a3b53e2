"""From yearly savings to return on investment, net present value and payback. Money moves at each year's
end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.energy.economics.terms import Investment, Terms
from fmus.declaration import Array
from fmus.energy.battery.ageing import capacity_loss

APPRAISED = ("cost", "yearly_saving", "npv", "roi", "payback_years", "discounted_payback_years")
_LEAST_HEALTH = 0.05


def health_by_year(
    part: Investment, years: int, yearly_wear: float = 0.0, calendar: tuple[float, float] = (0, 1)
) -> Array:
    """The share of its output or capacity that a part has at the start of each year. `calendar` is what time
    takes in the first year, and the power of time with which that grows."""
    age = np.arange(years) % (part.life or years)
    lost = capacity_loss(yearly_wear * age) + calendar[0] * age ** calendar[1]
    return np.maximum((1 - part.fade) ** age - lost, _LEAST_HEALTH)


def appraised(
    terms: Terms, bought: Sequence[tuple[Investment, float | None]], savings: Array
) -> dict[str, Any]:
    """`savings` has a row for each year, at the first year's prices: charges avoided, and exports earned."""
    years = np.arange(terms.years + 1)
    level = (1 + terms.inflation) ** years
    growth = (1 + np.array([terms.buy_growth, terms.sell_growth])) ** years[1:, None]
    flows, left = np.append(0.0, (savings * growth).sum(axis=1)), 0.0
    for part, size in bought:
        flows[0] -= part.paid(size)
        flows[1:] -= part.upkeep * part.cost(size) * level[1:]
        if part.life:
            new = part.replacement * part.cost(size) * level
            flows[part.life : -1 : part.life] -= new[part.life : -1 : part.life]
            left += new[-1] * (-terms.years % part.life) / part.life
    real, discounted = flows / level, flows / (1 + terms.discount) ** years
    cost = float(0.0 - flows[0])
    return {
        "cost": cost,
        "yearly_saving": float(savings[0].sum()),
        "npv": float(discounted.sum() + left / (1 + terms.discount) ** terms.years),
        "roi": float((real.sum() + left / level[-1]) / cost) if cost else None,
        "payback_years": _payback(real),
        "discounted_payback_years": _payback(discounted),
        "residual_value": float(left / level[-1]),
        "cash_flows": real.tolist(),
    }


def _payback(flows: Array) -> float | None:
    """When the balance turns positive for good, or None if it does not."""
    balance = np.cumsum(flows)
    if balance[-1] < 0:
        return None
    owing = np.flatnonzero(balance < 0)
    return float(owing[-1] - balance[owing[-1]] / flows[owing[-1] + 1]) if len(owing) else 0.0
