from fmus import Input, PythonBlock, State


class Tally(PythonBlock):
    power = Input("kW")
    energy = State("kWh", output=True)

    def step(self, dt):
        return {"energy": self.energy + self.power * dt / 3600}
