"""Causal forecasts from the time of day."""

from itertools import pairwise
from typing import Any

import casadi as ca

from fmus.declaration import DataTable, Expression, Input, Parameter, Setting, State, Values
from fmus.library.arithmetic import DAY, clip, positive
from fmus.library.forecast.base import POWERS, PRICES, UNITS, Forecast


def _learned(block: Any) -> tuple[str, ...]:
    return POWERS + PRICES if block.predicts_prices else POWERS


class ProfileForecast(Forecast):
    """The usual value at each time of day, corrected by the latest error. It learns as it runs."""

    predicts_prices = Setting(False, "whether prices are predicted too, and not taken as published")
    days = Setting(28, "over which the profile is the mean", minimum=1, maximum=100)
    parts = Setting(96, "into which the day is divided", minimum=1)
    load_memory = Parameter(
        2, "h", "over which the latest error of the load, or of a price, fades", minimum=0
    )
    pv_memory = Parameter(6, "h", "over which the latest error of PV fades", minimum=0)
    history = DataTable("what `seen` starts as")

    load, pv, buy, sell, carbon = (Input(unit, "measured in this step", default=0) for unit in UNITS.values())
    # By part of the day, then by day from the latest back: the seconds seen, then each signal's integral.
    seen = State(size=lambda block: block.history.size, hidden=True)

    def start(self) -> Values:
        return {"seen": self.history}

    def step(self, dt: Expression) -> Values:
        names, width = _learned(self), DAY / self.parts
        starts = width * ca.DM(range(self.parts))
        now = [1, *(getattr(self, name) for name in names)]
        tables = ca.horzsplit(ca.reshape(self.seen, self.parts, -1), self.days)
        seconds, *integrals = map(ca.sum2, tables)
        ahead = {name: self._from_series(name, self.time) for name in PRICES if name not in names}
        for name, integral in zip(names, integrals, strict=True):
            # A part of the day that has not been seen yet is expected to be like the present.
            profile = ca.if_else(seconds > 0, integral / ca.fmax(seconds, 1e-9), getattr(self, name))
            ahead[name] = self._corrected(name, self._means(profile), ca.mmax(profile))

        def spent(time: Expression) -> Expression:
            """Seconds in each part of the day, up to a time."""
            days = ca.floor(time / DAY)
            return days * width + clip(time - days * DAY - starts, 0, width)

        begun, before = (ca.ceil((time - starts) / DAY - 1e-12) for time in (self.time + dt, self.time))
        entered, added = begun > before, spent(self.time + dt) - spent(self.time)
        columns = []
        for value, table in zip(now, tables, strict=True):
            days = ca.horzsplit(table)
            columns += [days[0] * (1 - entered) + added * value]
            columns += [ca.if_else(entered, newer, own) for newer, own in pairwise(days)]
        outputs = {f"{name}_ahead": values for name, values in ahead.items()}
        return self._lengths() | outputs | {"seen": ca.vertcat(*columns)}

    def _means(self, profile: Expression) -> Expression:
        """Of a daily profile, over each slot."""
        parts = profile.shape[0]
        position = (self.time - DAY * ca.floor(self.time / DAY) + self.edges) * parts / DAY
        days = ca.floor(position / parts)
        part = clip(ca.floor(position - days * parts), 0, parts - 1)
        before = ca.cumsum(profile) - profile
        area = days * ca.sum1(profile) + before[part] + profile[part] * (position - days * parts - part)
        return (area[1:] - area[:-1]) / (position[1:] - position[:-1])

    def _corrected(self, name: str, usual: Expression, highest: Expression) -> Expression:
        lead = (self.edges[1:] + self.edges[:-1] - self.edges[1]) / 7200
        fading = ca.exp(-lead / ca.fmax(self.pv_memory if name == "pv" else self.load_memory, 1e-9))
        error = getattr(self, name) - usual[0]
        if name == "pv":  # clouds take a share of it; near dawn and dusk that share says little
            return usual * (1 + fading * clip(error / (positive(usual[0]) + 0.1 * highest + 1e-9), -1, 1))
        expected = usual + fading * error
        return ca.fmax(expected, ca.fmin(usual, 0)) if name == "load" else expected
