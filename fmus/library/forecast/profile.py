"""Causal forecasts from the time of day."""

from typing import Any

import casadi as ca

from fmus.declaration import Expression, Input, Parameter, Setting, State, Values
from fmus.library.arithmetic import clip, positive
from fmus.library.forecast.base import POWERS, PRICES, UNITS, Forecast

DAY = 86400.0


def _learned(block: Any) -> tuple[str, ...]:
    return POWERS + PRICES if block.predicts_prices else POWERS


class ProfileForecast(Forecast):
    """The usual value at each time of day, corrected by the latest error. It learns as it runs."""

    predicts_prices = Setting(False, "whether prices are predicted too, and not taken as published")
    days = Parameter(14, "1", "how many days the profile remembers; 1 repeats yesterday", minimum=1)
    load_memory = Parameter(
        2, "h", "over which the latest error of the load, or of a price, fades", minimum=0
    )
    pv_memory = Parameter(4, "h", "over which the latest error of PV fades", minimum=0)
    history = Parameter(None, None, "the profiles at the start: a row for each part of the day", dimensions=2)
    history_days = Parameter(0, "1", "how many days they stand for", minimum=0)

    load, pv, buy, sell, carbon = (Input(unit, "measured in this step", default=0) for unit in UNITS.values())
    sums = State(size=lambda block: block.history.size, hidden=True)
    weights = State("s", size=lambda block: len(block.history), hidden=True)

    def start(self) -> Values:
        weight = self.history_days * DAY / self.history.shape[0]
        return {"sums": self.history * weight, "weights": weight}

    def step(self, dt: Expression) -> Values:
        parts, names = self.history.shape[0], _learned(self)
        width = DAY / parts
        now = ca.vertcat(*(getattr(self, name) for name in names))
        sums = ca.reshape(self.sums, parts, len(names))
        ahead = {name: self._from_series(name, self.time) for name in PRICES if name not in names}
        for column, name in enumerate(names):
            # A part of the day that has not been seen yet is expected to be like the present.
            profile = ca.if_else(self.weights > 0, sums[:, column] / ca.fmax(self.weights, 1e-9), now[column])
            ahead[name] = self._corrected(name, self._means(profile), ca.mmax(profile))

        starts = width * ca.DM(range(parts))

        def spent(time: Expression) -> Expression:
            """Seconds in each part of the day, up to a time."""
            days = ca.floor(time / DAY)
            return days * width + clip(time - days * DAY - starts, 0, width)

        entered = ca.ceil((self.time + dt - starts) / DAY - 1e-12) > ca.ceil(
            (self.time - starts) / DAY - 1e-12
        )
        kept, seen = 1 - entered / self.days, spent(self.time + dt) - spent(self.time)
        learned = {
            "sums": sums * ca.repmat(kept, 1, len(names)) + seen @ now.T,
            "weights": self.weights * kept + seen,
        }
        return self._lengths() | learned | {f"{name}_ahead": values for name, values in ahead.items()}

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
