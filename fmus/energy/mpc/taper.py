"""A battery's most power falls near its ends. For a planner it falls in a straight line with the energy."""

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, positive
from fmus.declaration import Expression, Parameter, Setting
from fmus.energy.rules.lookahead import Sized


class Tapering(Sized):
    tapers = Setting(False, "whether the battery's most power falls near an end")
    charge_taper = Parameter(0, "h", "time constant with which charging slows; 0 for none", minimum=0)
    discharge_taper = Parameter(0, "h", "likewise for discharging", minimum=0)
    full_power = Parameter(0, "kW", "to which charging has slowed at max_soc", minimum=0)
    empty_power = Parameter(0, "kW", "to which discharging has slowed at min_soc", minimum=0)

    def _sides(self, energy: Expression) -> list[tuple[Expression, Expression]]:
        """For discharging and charging, the time constant, and how far off the energy is that it tends to."""
        sides = (
            (self.discharge_taper, self.empty_power, energy - self.min_soc * self.capacity),
            (self.charge_taper, self.full_power, self.max_soc * self.capacity - energy),
        )
        return [
            (ca.fmax(lag, 1e-6), left + power * lag + UNLIMITED * (lag <= 0)) for lag, power, left in sides
        ]

    def tapered_range(self, energy: Expression, hours: Expression) -> tuple[Expression, Expression]:
        """The lowest and the highest mean power into the store over a slot that starts with this energy."""
        out, into = (positive(gap) * -ca.expm1(-hours / lag) / hours for lag, gap in self._sides(energy))
        return -out, into

    def hastened(self, x: Expression, energy: Expression, hours: Expression) -> Expression:
        """What to ask for so that the mean is x, where the taper will set in during the slot."""
        (out_lag, out_gap), (in_lag, in_gap) = self._sides(energy)
        lag, gap = ca.if_else(x > 0, in_lag, out_lag), ca.fmax(ca.if_else(x > 0, in_gap, out_gap), 1e-9)
        left = ca.fmax(gap - ca.fabs(x) * hours, 1e-9)
        # With w as the first limit over the request: w - 1 - ln(w) = slack. Newton's method solves that.
        slack = ca.fmax(ca.log(left / gap) + hours / lag, 1e-9)
        w = 1 + ca.sqrt(2 * slack) + slack
        for _ in range(3):
            w -= (w - 1 - ca.log(w) - slack) / (1 - 1 / w)
        return ca.if_else(ca.fabs(x) * lag > left, ca.sign(x) * ca.fmax(gap / lag / w, ca.fabs(x)), x)
