"""Causal forecasts from the time of day."""

from typing import NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, UNLIMITED, clip, positive
from fmus.declaration import Expression, Input, Parameter, Setting, State, Values
from fmus.energy.forecast.base import POWERS, PRICES, UNITS, Forecast, SiteForecast
from fmus.energy.forecast.memory import DailyMemory
from fmus.lanes import row_sums


class _Usual(NamedTuple):
    """What a signal's daily profile says, and how far the latest value was from that."""

    ahead: Expression  # in each slot
    highest: Expression  # of the day
    then: Expression  # in the step that was measured last
    error: Expression


class DailyProfile(DailyMemory, Forecast):
    """Learns the usual value of inputs at each time of day."""

    sees_step = Setting(True, "whether it reads a step's own means, or only those of the step before")
    latest = State(
        size=lambda block: 0 if block.sees_step else block.signal_count(), start=UNLIMITED, hidden=True
    )

    def signal_count(self) -> int:
        """The number of signals that it learns."""
        return self.history.size // (self.days * self.parts) - 1

    def _outlook(self, signals: Values, dt: Expression) -> tuple[dict[str, _Usual], Values]:
        """What is usual for each signal, and the states after it has learned this step's values.

        A part of the day that it has not seen yet is taken to be as the latest value."""
        measured = list(signals.values())
        states = self._learn(measured, dt)
        latest, then = measured, self.edges[:2]
        if not self.sees_step:
            states["latest"] = ca.vertcat(*measured)
            latest, then = ca.vertsplit(self.latest), ca.vertcat(-dt, 0)
        seconds, *integrals = map(row_sums, self._tables())
        found = {}
        for name, integral, value in zip(signals, integrals, latest, strict=True):
            is_measured = value < UNLIMITED  # as nothing is before the first step
            profile = ca.if_else(seconds > 0, integral / ca.fmax(seconds, 1e-9), is_measured * value)
            usual_then = self._means(profile, then)
            error = is_measured * (value - usual_then)
            found[name] = _Usual(self._means(profile, self.edges), ca.mmax(profile), usual_then, error)
        return found, states

    def _means(self, profile: Expression, edges: Expression) -> Expression:
        """The mean of a daily profile between each two edges, which are in seconds from now."""
        parts = profile.shape[0]
        position = (self.time - DAY * ca.floor(self.time / DAY) + edges) * parts / DAY
        days = ca.floor(position / parts)
        part = clip(ca.floor(position - days * parts), 0, parts - 1)
        before = ca.cumsum(profile) - profile
        area = days * ca.sum1(profile) + before[part] + profile[part] * (position - days * parts - part)
        return (area[1:] - area[:-1]) / (position[1:] - position[:-1])

    def _fading(self, memory: Expression) -> Expression:
        """The share of the latest error that is left in each slot, after `memory` hours to fall to 1 / e."""
        # The hours from the middle of the step that was measured to the middle of each slot.
        measured = self.edges[1] if self.sees_step else -self.edges[1]
        lead = (self.edges[1:] + self.edges[:-1] - measured) / (2 * HOUR)
        return ca.exp(-lead / ca.fmax(memory, 1e-9))


class CorrectedProfile(DailyProfile):
    """A daily profile of powers or prices, which the latest error moves for a while."""

    load_memory = Parameter(
        2, "h", "over which the latest error of the load, or of a price, fades", minimum=0
    )
    pv_memory = Parameter(6, "h", "over which the latest error of PV fades", minimum=0)

    def _corrected(self, name: str, usual: _Usual) -> Expression:
        """A signal's usual values ahead, moved by what is left of its latest error."""
        fading = self._fading(self.pv_memory if name == "pv" else self.load_memory)
        if name == "pv":  # clouds take a share of it; near dawn and dusk that share says little
            share = usual.error / (positive(usual.then) + 0.1 * usual.highest + 1e-9)
            return usual.ahead * (1 + fading * clip(share, -1, 1))
        expected = usual.ahead + fading * usual.error
        return ca.fmax(expected, ca.fmin(usual.ahead, 0)) if name == "load" else expected


class ProfileForecast(CorrectedProfile, SiteForecast):
    """The usual value at each time of day, corrected by the latest error. It learns as it runs."""

    predicts_prices = Setting(False, "whether prices are predicted too, and not taken as published")

    load = Input(UNITS["load"], "measured in this step", default=0)
    pv = Input(UNITS["pv"], "measured in this step", default=0)
    buy = Input(UNITS["buy"], "measured in this step", default=0)
    sell = Input(UNITS["sell"], "measured in this step", default=0)
    carbon = Input(UNITS["carbon"], "measured in this step", default=0)

    def step(self, dt: Expression) -> Values:
        names = POWERS + PRICES if self.predicts_prices else POWERS
        ahead = {name: self._from_series(name, self.stored_time()) for name in PRICES if name not in names}
        usual, states = self._outlook({name: getattr(self, name) for name in names}, dt)
        ahead |= {name: self._corrected(name, each) for name, each in usual.items()}
        return self._outputs(ahead) | states
