"""Forecasts that are played from series: perfect, noisy, or predicted before the run."""

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, positive
from fmus.declaration import Expression, Parameter, Series, Setting, Values
from fmus.energy.forecast.base import PRICES, SiteForecast


class PlayedForecast(SiteForecast):
    """Plays the future from series, with uniform random errors of a set size."""

    predicts_prices = Setting(False, "whether the prices have pages too")
    page = Parameter(
        HOUR, "s", "what is predicted in each hour takes this much of the series' time", minimum=HOUR
    )
    error = Parameter(
        0, "1", "root mean square error of load and PV, as a share of the true value", minimum=0
    )
    load_error = Parameter(0, "kW", "root mean square error of the load, as a power", minimum=0)
    price_error = Parameter(0, "1", "root mean square error of prices, as a share", minimum=0)
    seed = Parameter(0, "1", "another number gives other errors")
    known_load = Series("measured, or predicted beforehand")
    known_pv = Series("measured, or predicted beforehand")

    def step(self, dt: Expression) -> Values:
        # In the series, each hour's predictions lie on a page of their own.
        now = self.stored_time()
        paged = now + ca.floor(now / HOUR + 1e-9) * (self.page - HOUR)
        load = self._from_series("load", paged)
        pv = self._from_series("pv", paged)
        noisy = load * (1 + self.error * self._noise(1)) + self.load_error * self._noise(2)
        ahead = {
            "load": ca.fmax(noisy, ca.fmin(load, 0)),
            "pv": pv * positive(1 + self.error * self._noise(3)),
        }
        for name in PRICES:
            price = self._from_series(name, paged if self.predicts_prices else now)
            ahead[name] = price * (1 + self.price_error * self._noise(4))
        return self._outputs(ahead)

    def _noise(self, stream: int) -> Expression:
        """Noise of unit variance, fresh in each step and slot. As a hash of the time, it needs no state."""
        mixed = ca.sin(0.7548776662 * self.time + 0.5698402910 * self.edges[1:] + 17.3 * self.seed + stream)
        spread = 43758.5453 * ca.sin(1e3 * mixed + ca.DM(range(self.edges.shape[0] - 1)))
        return 12**0.5 * (spread - ca.floor(spread) - 0.5)
