"""The blocks of thermostat.toml: one written as equations, one as plain Python."""

import casadi as ca

from fmus import Block, Input, Parameter, PythonBlock, State


class Room(Block):
    """One heat capacity, which loses heat to the outside."""

    capacity = Parameter(2e6, "J/K", above=0)
    insulation = Parameter(None, "W/K", "heat lost per kelvin", above=0)
    heat = Input("W")
    outside = Input("degC")
    temperature = State("degC", start=16, output=True)

    def step(self, dt):
        settled = self.outside + self.heat / self.insulation
        decay = ca.exp(-dt * self.insulation / self.capacity)
        return {"temperature": settled + (self.temperature - settled) * decay}


class Meter(PythonBlock):
    """Counts the energy used, and how often the heater starts."""

    power = Input("kW")
    energy = State("kWh", output=True)
    starts = State(output=True)
    was_on = State()

    def step(self, dt):
        is_on = self.power > 0
        starts = self.starts + 1 if is_on and not self.was_on else self.starts
        return {"energy": self.energy + self.power * dt / 3600, "starts": starts, "was_on": is_on}
