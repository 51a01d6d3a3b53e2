"""Rules from the literature."""

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, clip, positive
from fmus.declaration import Expression, Parameter, Values
from fmus.energy.rules.lookahead import Lookahead, Sized


class _Rule(Sized):
    efficiency = Parameter(0.95, "1", "one way, between the AC side and the store", above=0, maximum=1)

    def step(self, dt: Expression) -> Values:
        return {"request": self._request(dt / HOUR), "pv_limit": UNLIMITED}

    def _request(self, hours: Expression) -> Expression:
        raise NotImplementedError

    def _to_reach(self, level: Expression, hours: Expression) -> Expression:
        """The AC power that takes the state of charge to `level` in so many hours."""
        stored = (level - self.soc) * self.capacity / hours
        return ca.if_else(stored > 0, stored / self.efficiency, stored * self.efficiency)


class _Timed(_Rule, Lookahead):
    """Off-peak and peak are read from the prices of the coming day, so any tariff will do."""

    band = Parameter(
        0.25, "1", "share of the day's price range that counts as off-peak, and as peak", above=0, maximum=0.5
    )

    def _today(self) -> Expression:
        """How many of each slot's hours lie within a day from now."""
        return clip(24 - (ca.cumsum(self.hours) - self.hours), 0, self.hours)

    def _bands(self) -> tuple[Expression, Expression]:
        """For each slot, whether it is off-peak and whether it is peak. With a flat price neither is."""
        prices = self.over_horizon("buy")
        today = ca.if_else(self._today() > 0, prices, self.buy)
        lowest, highest = ca.mmin(today), ca.mmax(today)
        margin = self.band * (highest - lowest) - 1e-9
        return prices - lowest < margin, highest - prices < margin

    def _just_in_time(self, level: Expression, hours: Expression) -> Expression:
        """Charging power, so that `level` is reached as late as possible in the present off-peak period."""
        later = ca.dot(ca.cumsum(1 - self._bands()[0]) == 0, self.hours) - self.hours[0]
        return positive(self._to_reach(level, hours) - self.power * positive(later) / hours)


class TouArbitrage(_Timed):
    """Fills the battery just before off-peak ends, and empties it at the peak (Qi's RBC-T)."""

    def _request(self, hours: Expression) -> Expression:
        cheap, dear = self._bands()
        return cheap[0] * self._just_in_time(self.max_soc, hours) - dear[0] * self.power


class OffOn(_Timed):
    """One cycle a day: charges evenly through off-peak, and discharges evenly otherwise (Joshi's OFFON)."""

    def _request(self, hours: Expression) -> Expression:
        cheap, usable = self._bands()[0], (self.max_soc - self.min_soc) * self.capacity
        off_peak, day = ca.dot(cheap, self._today()), ca.sum1(self._today())
        charging = usable / self.efficiency / ca.fmax(off_peak, hours)
        discharging = usable * self.efficiency / ca.fmax(day - off_peak, hours)
        return ca.if_else(cheap[0], charging, -discharging * (off_peak > 0))


class _KeepsForTheDay(_Timed):
    """Kazhamiaka's Algorithm 2: self-consumption, but with a level X in store when off-peak ends."""

    def _level(self) -> Expression:
        raise NotImplementedError

    def _request(self, hours: Expression) -> Expression:
        level, surplus = clip(self._level(), self.min_soc, self.max_soc), self.pv - self.load
        top_up = self._just_in_time(level, hours)
        least = ca.if_else(top_up > 0, top_up, ca.fmin(self._to_reach(level, hours), 0))
        return ca.if_else(self._bands()[0][0], ca.fmax(surplus, least), surplus)


class StaticX(_KeepsForTheDay):
    """Self-consumption, with a fixed level in store when off-peak ends (Kazhamiaka's static X)."""

    level = Parameter(
        0.5, "1", 'X, as a state of charge; "tuned" finds the best on history', minimum=0, maximum=1
    )

    def _level(self) -> Expression:
        return self.level


class DayAheadX(_KeepsForTheDay):
    """Self-consumption, with the next dear period's forecast deficit in store (Kazhamiaka's day-ahead X)."""

    def _level(self) -> Expression:
        cheap = self._bands()[0]
        begun = ca.cumsum(1 - cheap) > 0
        coming = begun * (ca.cumsum(begun * cheap) == 0)
        deficit = ca.dot(coming * self.hours, self.over_horizon("load") - self.over_horizon("pv"))
        return self.min_soc + deficit / self.efficiency / self.capacity


class _KeepsForThePeak(_Rule):
    def _level(self) -> Expression:
        raise NotImplementedError

    def _request(self, hours: Expression) -> Expression:
        surplus = self.pv - self.load
        wanted = ca.fmax(surplus, self._to_reach(ca.fmin(self._level(), self.max_soc), hours))
        return ca.fmin(wanted, surplus + self.threshold)


class StaticY(_KeepsForThePeak):
    """Self-consumption above a reserve, which keeps imports under the threshold (Kazhamiaka's static Y)."""

    level = Parameter(
        0.5, "1", 'Y, as a state of charge; "tuned" finds the best on history', minimum=0, maximum=1
    )

    def _level(self) -> Expression:
        return self.level


class Backup(_KeepsForThePeak):
    """Keeps the battery full, and uses it only to keep imports under the tariff's threshold."""

    def _level(self) -> Expression:
        return self.max_soc
