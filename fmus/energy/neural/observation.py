"""What a policy sees.

Powers are shares of the capacity per hour and prices are relative, so that a policy suits homes of any size.
The first entry is always the state of charge. The others, its features, do not depend on the plant.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement, pairwise
from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import DAY, clip, positive
from fmus.declaration import Expression

_BINS = (0, 2 / 24, 5 / 24, 9 / 24, 15 / 24, 1)  # shares of the horizon


def _outlook(controller: Any) -> dict[str, Expression]:
    """The forecast, boiled down to the levels, times and price differences on which a good plan turns."""
    hours = controller.hours
    ends = ca.cumsum(hours)
    efficiency = controller.efficiency
    round_trip = efficiency**2
    rate, discharge_rate = (power / controller.capacity for power in controller.most_powers())
    net = (controller.over_horizon("pv") - controller.over_horizon("load")) / controller.capacity
    buy = controller.over_horizon("buy")
    sell = controller.over_horizon("sell")
    scale = ca.fmax(ca.fmax(ca.norm_inf(buy), ca.norm_inf(sell)), 1e-3)
    buy = buy / scale
    sell = sell / scale
    dearer = buy > buy[0] + 1e-6
    cheaper = buy < buy[0] - 1e-6
    begun = ca.cumsum(dearer) > 0  # from the first dearer slot on
    # The hours of each slot, until the next chance to charge for no more than now.
    stretch = hours * (ca.cumsum(ca.logic_or(cheaper, begun * (1 - dearer))) == 0)

    def level(worth: Expression) -> Expression:
        """The state of charge that would cover the load in those slots, helped by the PV before them."""
        needed = clip(-net, 0, discharge_rate) * worth / efficiency - clip(net, 0, rate) * efficiency
        most_needed = positive(ca.mmax(ca.cumsum(stretch * needed)))
        return ca.fmin(controller.min_soc + most_needed, controller.max_soc)

    wait = positive(ca.dot(1 - begun, hours) - hours[0])
    worth_buying = level(buy * round_trip > buy[0])
    soon = hours * (ends < ends[-1] / 3)
    seen = {
        "level_worth_keeping": level(dearer),
        "level_worth_buying": worth_buying,
        "level_to_buy_now": ca.fmax(worth_buying - rate * efficiency * wait, controller.min_soc),
        "surplus_to_come": clip(ca.mmax(ca.cumsum(hours * net)), 0, 2),
        "surplus": clip(net[0], -2, 2),
        "above_threshold": clip(-net[0] - controller.threshold / controller.capacity, -0.25, 2),
        "hours_until_dearer": ca.fmin(wait, 6),
        "cheaper_soon": ca.fmin(ca.dot(soon, cheaper) * rate, 2),
        "dearer_soon": ca.fmin(ca.dot(soon, dearer) * discharge_rate, 2),
        "buy_above_lowest": buy[0] - ca.mmin(buy),
        "buy_below_highest": ca.mmax(buy) - buy[0],
        "buy": buy[0],
        "sell": sell[0],
        "sell_above_lowest": sell[0] - ca.mmin(sell),
        "sell_below_highest": ca.mmax(sell) - sell[0],
        "gain_from_selling_later": ca.mmax(sell) * round_trip - buy[0],
    }
    for number, (begin, end) in enumerate(pairwise(_BINS), 1):
        inside = positive(ca.fmin(ends, end * ends[-1]) - ca.fmax(ends - hours, begin * ends[-1]))
        seen[f"surplus_{number}"] = clip(ca.dot(inside, net), -2, 2)
        seen[f"buy_{number}"] = ca.dot(inside, buy) / ca.fmax(ca.sum1(inside), 1e-9) - buy[0]
    return seen


def _present(controller: Any) -> dict[str, Expression]:
    """The present powers and prices (Joshi et al., eq. 13)."""
    return {
        "load": controller.load / controller.capacity,
        "pv": controller.pv / controller.capacity,
        "buy": controller.buy,
        "sell": controller.sell,
    }


def _calendar(controller: Any) -> dict[str, Expression]:
    """The present powers, and the time of day, week and year (Qi 2019, section 4.4, without weather)."""
    days = (controller.time + controller.calendar_offset) / DAY
    seen = {
        "load": controller.load / controller.capacity,
        "pv": controller.pv / controller.capacity,
        "weekend": ca.fmod(days + 3, 7) >= 5,
    }
    for name, turns in (("day", days), ("half_day", 2 * days), ("year", days / 365.2425)):
        seen |= {f"{name}_sine": ca.sin(2 * ca.pi * turns), f"{name}_cosine": ca.cos(2 * ca.pi * turns)}
    return seen


FEATURES: dict[str, Callable[[Any], dict[str, Expression]]] = {
    "outlook": _outlook,
    "present": _present,
    "calendar": _calendar,
}


class _AnyController:
    """Stands for a controller with two slots and every value 1, so that the features' names can be listed."""

    def over_horizon(self, name: str) -> Expression:
        return ca.DM.ones(2)

    def most_powers(self) -> tuple[float, float]:
        return 1, 1

    def __getattr__(self, name: str) -> Expression:
        return ca.DM.ones(2 if name == "hours" else 1)


@cache
def names_of(observes: str) -> list[str]:
    """The names of an observation's entries, in order."""
    return ["soc", *FEATURES[observes](_AnyController())]


def pairs_of(size: int) -> list[tuple[int, int]]:
    """The pairs of entries whose products a quadratic policy has as further inputs."""
    return list(combinations_with_replacement(range(size), 2))
