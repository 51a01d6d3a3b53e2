"""The linear battery model."""

from fmus import symbolic as ca
from fmus.arithmetic import clip, positive
from fmus.declaration import Expression, Parameter, Values
from fmus.energy.battery.pack import Pack


class LinearBattery(Pack):
    """A battery with constant efficiencies and leakage (Qi 2019, eq. 3.1 to 3.5).

    dE/dt = stored power - self_discharge E - leakage, solved exactly over the step.
    """

    charge_efficiency = Parameter(0.95, "1", "energy stored over energy taken in", above=0, maximum=1)
    discharge_efficiency = Parameter(0.95, "1", "energy delivered over energy drawn", above=0, maximum=1)
    self_discharge = Parameter(0, "1/h", 'share of the content lost per time, as "0.1 %/d"', minimum=0)
    leakage = Parameter(0, "kW", "constant loss while any energy is left", minimum=0)

    def advance(self, hours: Expression) -> Values:
        decay = ca.fmax(self.self_discharge * hours, 1e-200)
        kept_hours = hours * -ca.expm1(-decay) / decay  # what is left at the end, per kW stored throughout
        leaked = (self.self_discharge * self.energy + self.leakage) * kept_hours

        room = positive(self.max_soc * self.capacity - self.energy + leaked)
        most_charge = room / kept_hours / self.charge_efficiency
        most_discharge = positive(self.room_to_discharge() - leaked) / kept_hours * self.discharge_efficiency
        power = clip(self.request, -ca.fmin(most_discharge, self.rating), ca.fmin(most_charge, self.rating))

        stored = ca.if_else(power > 0, power * self.charge_efficiency, power / self.discharge_efficiency)
        change = ca.fmax(stored * kept_hours - leaked, -self.energy)
        return {
            "energy": self.snapped_energy(self.energy + change),
            "power": power,
            "loss": positive(power - change / hours),
            "running": ca.if_else(power == 0, 0, power / clip(self.request, -self.rating, self.rating)),
        }

    def planning_values(self) -> Values:
        return {
            "charge_efficiency": self.charge_efficiency,
            "discharge_efficiency": self.discharge_efficiency,
            "self_discharge": self.self_discharge,
            "leakage": self.leakage,
        }
