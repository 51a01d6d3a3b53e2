"""A signal's forecast inside an exported controller, whose host may differ from its scenario."""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import DAY, UNLIMITED
from fmus.declaration import Expression, Input, Output, Series, Setting, State, Values
from fmus.energy.forecast.base import POWERS, UNITS, slots_of
from fmus.energy.forecast.profile import CorrectedProfile

GRID_LIMITS = ("most_import", "most_export")
HOSTED_UNITS = UNITS | dict.fromkeys(GRID_LIMITS, "kW")
_WEEK = 7  # days
HOSTED_DAYS = _WEEK + 1  # that it must remember, to compare a day with the same day of the week before
_NOT_GIVEN = -UNLIMITED
# A host's value agrees with the scenario's within this share of it plus this amount, as it may be rounded.
_RELATIVE_SLACK = 1e-3
_ABSOLUTE_SLACK = 1e-4


def _unit(block: Any) -> str:
    return HOSTED_UNITS[block.signal]


def _differ(value: Expression, expected: Expression) -> Expression:
    return ca.fabs(value - expected) > _RELATIVE_SLACK * ca.fabs(expected) + _ABSOLUTE_SLACK


class HostedForecast(CorrectedProfile):
    """Forecast: the host's; else the scenario's while the host agrees with it; else what is usual."""

    signal = Setting("buy", "what it forecasts", choices=tuple(HOSTED_UNITS))
    known_present = Series("what the signal is in the scenario")

    present = Input(_unit, "the value in this step", default=_NOT_GIVEN)
    given = Input(_unit, "the host's forecast for each slot", default=_NOT_GIVEN, size=slots_of)
    stored = Input(_unit, "the scenario's forecast for each slot", size=slots_of)
    ahead = Output(_unit, "mean in each slot", mean=True, size=slots_of, recorded=False)

    differed_at = State("s", "when the host last differed from the scenario", start=-UNLIMITED, hidden=True)

    def step(self, dt: Expression) -> Values:
        now = self.stored_time()
        expected = self.known_present.mean(now, now + dt)
        present = ca.if_else(self.present > _NOT_GIVEN, self.present, expected)
        differed_at = ca.if_else(_differ(present, expected), self.time, self.differed_at)
        # Two tariffs can agree all night, and two arrays do, so agreement counts only after a whole day.
        agrees = self.time - (differed_at if self.sees_step else self.differed_at) > DAY

        usual, states = self._outlook({self.signal: present}, dt)
        own = ca.if_else(agrees, self.stored, self._corrected(self.signal, usual[self.signal]))
        if self.signal not in POWERS:
            has_differed = differed_at > -UNLIMITED
            own = ca.if_else(has_differed, self._as_last_week(present, otherwise=own), own)
        ahead = ca.if_else(self.given > _NOT_GIVEN, self.given, own)
        return states | {"ahead": ahead, "differed_at": differed_at}

    def _as_last_week(self, present: Expression, otherwise: Expression) -> Expression:
        """What the slots held a week ago, if the last day went as it did a week before, as timetables do."""
        seconds, integral = self._tables()
        means = integral / ca.fmax(seconds, 1e-9)
        is_unlike = ca.logic_or(seconds[:, _WEEK] == 0, _differ(means[:, 0], means[:, _WEEK]))
        later = self._means(means[:, _WEEK - 1], self.edges[1:])
        return ca.if_else(ca.mmax(is_unlike), otherwise, ca.vertcat(present, later))
