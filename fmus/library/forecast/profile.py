"""Causal forecasts from the time of day."""

from itertools import pairwise

import casadi as ca

from fmus.declaration import DataTable, Expression, Input, Parameter, Setting, State, Values
from fmus.library.arithmetic import DAY, clip, positive
from fmus.library.forecast.base import POWERS, PRICES, UNITS, Forecast, SiteForecast


class DailyProfile(Forecast):
    """Learns the usual value of inputs at each time of day."""

    days = Setting(28, "over which the profile is the mean", minimum=1, maximum=100)
    parts = Setting(96, "into which the day is divided", minimum=1)
    history = DataTable("what `seen` starts as")
    # By part of the day, then by day from the latest back: the seconds seen, then each signal's integral.
    seen = State(size=lambda block: block.history.size, hidden=True)

    def start(self) -> Values:
        return {"seen": self.history}

    def _tables(self) -> list[Expression]:
        return ca.horzsplit(ca.reshape(self.seen, self.parts, -1), self.days)

    def _profiles(self, names: tuple[str, ...]) -> Values:
        """A part of the day that has not been seen yet is expected to be like the present."""
        seconds, *integrals = map(ca.sum2, self._tables())
        return {
            name: ca.if_else(seconds > 0, integral / ca.fmax(seconds, 1e-9), getattr(self, name))
            for name, integral in zip(names, integrals, strict=True)
        }

    def _learn(self, names: tuple[str, ...], dt: Expression) -> Values:
        width = DAY / self.parts
        starts = width * ca.DM(range(self.parts))

        def spent(time: Expression) -> Expression:
            """Seconds in each part of the day, up to a time."""
            days = ca.floor(time / DAY)
            return days * width + clip(time - days * DAY - starts, 0, width)

        begun, before = (ca.ceil((time - starts) / DAY - 1e-12) for time in (self.time + dt, self.time))
        entered, added = begun > before, spent(self.time + dt) - spent(self.time)
        columns = []
        for value, table in zip([1, *(getattr(self, name) for name in names)], self._tables(), strict=True):
            days = ca.horzsplit(table)
            columns += [days[0] * (1 - entered) + added * value]
            columns += [ca.if_else(entered, newer, own) for newer, own in pairwise(days)]
        return {"seen": ca.vertcat(*columns)}

    def _means(self, profile: Expression) -> Expression:
        """Of a daily profile, over each slot."""
        parts = profile.shape[0]
        position = (self.time - DAY * ca.floor(self.time / DAY) + self.edges) * parts / DAY
        days = ca.floor(position / parts)
        part = clip(ca.floor(position - days * parts), 0, parts - 1)
        before = ca.cumsum(profile) - profile
        area = days * ca.sum1(profile) + before[part] + profile[part] * (position - days * parts - part)
        return (area[1:] - area[:-1]) / (position[1:] - position[:-1])

    def _fading(self, memory: Expression) -> Expression:
        """The share of the latest error that is left in each slot, after `memory` hours to fall to 1 / e."""
        lead = (self.edges[1:] + self.edges[:-1] - self.edges[1]) / 7200
        return ca.exp(-lead / ca.fmax(memory, 1e-9))


class ProfileForecast(DailyProfile, SiteForecast):
    """The usual value at each time of day, corrected by the latest error. It learns as it runs."""

    predicts_prices = Setting(False, "whether prices are predicted too, and not taken as published")
    load_memory = Parameter(
        2, "h", "over which the latest error of the load, or of a price, fades", minimum=0
    )
    pv_memory = Parameter(6, "h", "over which the latest error of PV fades", minimum=0)

    load, pv, buy, sell, carbon = (Input(unit, "measured in this step", default=0) for unit in UNITS.values())

    def step(self, dt: Expression) -> Values:
        names = POWERS + PRICES if self.predicts_prices else POWERS
        ahead = {name: self._from_series(name, self.time) for name in PRICES if name not in names}
        for name, profile in self._profiles(names).items():
            ahead[name] = self._corrected(name, self._means(profile), ca.mmax(profile))
        outputs = {f"{name}_ahead": values for name, values in ahead.items()}
        return self._lengths() | outputs | self._learn(names, dt)

    def _corrected(self, name: str, usual: Expression, highest: Expression) -> Expression:
        fading = self._fading(self.pv_memory if name == "pv" else self.load_memory)
        error = getattr(self, name) - usual[0]
        if name == "pv":  # clouds take a share of it; near dawn and dusk that share says little
            return usual * (1 + fading * clip(error / (positive(usual[0]) + 0.1 * highest + 1e-9), -1, 1))
        expected = usual + fading * error
        return ca.fmax(expected, ca.fmin(usual, 0)) if name == "load" else expected
