"""Causal forecasts from the time of day."""

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, clip, positive
from fmus.declaration import Expression, Input, Parameter, Setting, Values
from fmus.energy.forecast.base import POWERS, PRICES, UNITS, Forecast, SiteForecast
from fmus.energy.forecast.memory import DailyMemory


class DailyProfile(DailyMemory, Forecast):
    """Learns the usual value of inputs at each time of day."""

    def _profiles(self, names: tuple[str, ...]) -> Values:
        """Each signal's mean in each part of the day. A part not yet seen is taken to be as now."""
        seconds, *integrals = map(ca.sum2, self._tables())
        return {
            name: ca.if_else(seconds > 0, integral / ca.fmax(seconds, 1e-9), getattr(self, name))
            for name, integral in zip(names, integrals, strict=True)
        }

    def _means(self, profile: Expression) -> Expression:
        """The mean of a daily profile over each slot."""
        parts = profile.shape[0]
        position = (self.time - DAY * ca.floor(self.time / DAY) + self.edges) * parts / DAY
        days = ca.floor(position / parts)
        part = clip(ca.floor(position - days * parts), 0, parts - 1)
        before = ca.cumsum(profile) - profile
        area = days * ca.sum1(profile) + before[part] + profile[part] * (position - days * parts - part)
        return (area[1:] - area[:-1]) / (position[1:] - position[:-1])

    def _fading(self, memory: Expression) -> Expression:
        """The share of the latest error that is left in each slot, after `memory` hours to fall to 1 / e."""
        # The hours from the middle of the first slot to the middle of each.
        lead = (self.edges[1:] + self.edges[:-1] - self.edges[1]) / (2 * HOUR)
        return ca.exp(-lead / ca.fmax(memory, 1e-9))


class ProfileForecast(DailyProfile, SiteForecast):
    """The usual value at each time of day, corrected by the latest error. It learns as it runs."""

    predicts_prices = Setting(False, "whether prices are predicted too, and not taken as published")
    load_memory = Parameter(
        2, "h", "over which the latest error of the load, or of a price, fades", minimum=0
    )
    pv_memory = Parameter(6, "h", "over which the latest error of PV fades", minimum=0)

    load = Input(UNITS["load"], "measured in this step", default=0)
    pv = Input(UNITS["pv"], "measured in this step", default=0)
    buy = Input(UNITS["buy"], "measured in this step", default=0)
    sell = Input(UNITS["sell"], "measured in this step", default=0)
    carbon = Input(UNITS["carbon"], "measured in this step", default=0)

    def step(self, dt: Expression) -> Values:
        names = POWERS + PRICES if self.predicts_prices else POWERS
        ahead = {name: self._from_series(name, self.time) for name in PRICES if name not in names}
        for name, profile in self._profiles(names).items():
            ahead[name] = self._corrected(name, self._means(profile), ca.mmax(profile))
        return self._outputs(ahead) | self._learn([getattr(self, name) for name in names], dt)

    def _corrected(self, name: str, usual: Expression, highest: Expression) -> Expression:
        """A signal's usual values ahead, moved by what is left of its latest error."""
        fading = self._fading(self.pv_memory if name == "pv" else self.load_memory)
        error = getattr(self, name) - usual[0]
        if name == "pv":  # clouds take a share of it; near dawn and dusk that share says little
            return usual * (1 + fading * clip(error / (positive(usual[0]) + 0.1 * highest + 1e-9), -1, 1))
        expected = usual + fading * error
        return ca.fmax(expected, ca.fmin(usual, 0)) if name == "load" else expected
