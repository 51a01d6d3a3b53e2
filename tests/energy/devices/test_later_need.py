"""The cost of a need after the MPC's horizon, against buying the cheapest minutes one by one."""

import numpy as np
import pytest

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.energy.devices.device import Need
from fmus.energy.mpc.later_need import later_cost
from fmus.energy.mpc.slot import Slot

POWER, LIMIT, SELL, VALUE, PENALTY = 3.0, 3.5, 0.05, 0.08, 20.0


@pytest.mark.parametrize("count", [5, 16, 30], ids=["under a day", "about a day", "two days"])
def test_it_is_the_cheapest_way_to_buy_from_the_last_day_repeated(count):
    random = np.random.default_rng(count)
    minutes = random.integers(30, 160, count)
    buy, load, pv = (random.uniform(*ends, count) for ends in ((0.06, 0.4), (0, 2), (0, 2)))
    opens, due = 700, 4000
    energies = np.array([0, 5, 60, 150, 400])

    prices, amounts = [PENALTY / 2], [np.inf]
    for slot in np.resize(np.repeat(np.arange(count), minutes)[-1440:], due)[opens:]:
        surplus = max(pv[slot] - load[slot], 0)
        prices += [SELL, buy[slot]]
        amounts += [surplus / 60, (min(POWER, LIMIT + pv[slot] - load[slot]) - surplus) / 60]
    order = np.argsort(prices)
    before = np.append(0, np.cumsum(np.array(amounts)[order][:-1]))
    bought = np.clip(energies[:, None] - before, 0, np.array(amounts)[order])
    expected = bought @ np.maximum(np.array(prices)[order] - VALUE, 0)

    fields = dict.fromkeys(Slot._fields, 0) | {"threshold": UNLIMITED, "peak": UNLIMITED}
    fields |= {"hours": minutes / 60, "buy": buy, "load": load, "pv": pv}
    fields |= {"sell": SELL, "import_limit": LIMIT, "value": VALUE, "penalty": PENALTY}
    slots = Slot(**{name: ca.DM(value * np.ones(count)) for name, value in fields.items()})
    found = later_cost(Need(ca.DM(energies).T, POWER, 60 * opens, 60 * due), slots)
    np.testing.assert_allclose(found.full().ravel(), expected, atol=1e-9)
