"""The plants of the scenarios in this folder."""

import casadi as ca

from fmus import Block, Input, Parameter, State


class Reactor(Block):
    """A cooled tank in which A turns into the product B, and both into waste (Klatt and Engell, 1998)."""

    feed_concentration = Parameter(5.1, "mol/l")
    feed_temperature = Parameter(130, "degC")
    activity = Parameter(1, "1", "of the catalyst, which scales the first two reactions", above=0)
    dilution = Input("1/h", "flow over volume")
    cooling = Input("kW", "heat taken from the jacket")
    a = State("mol/l", start=0.8, output=True)
    b = State("mol/l", start=0.5, output=True)
    temperature = State("degC", start=134.14, output=True)
    jacket = State("degC", start=130, output=True)

    def derivatives(self):
        kelvin = self.temperature + 273.15
        k = self.activity * 1.287e12 * ca.exp(-9758.3 / kelvin)  # per hour
        made, spoilt, wasted = k * self.a, k * self.b, 9.043e9 * ca.exp(-8560 / kelvin) * self.a**2
        released = -4.2 * made + 11 * spoilt + 41.85 * wasted  # kJ/l/h
        passed = 4032 * 0.215 * (self.temperature - self.jacket)  # kJ/h
        fed = self.dilution * (self.feed_temperature - self.temperature)
        hourly = {
            "a": self.dilution * (self.feed_concentration - self.a) - made - wasted,
            "b": -self.dilution * self.b + made - spoilt,
            "temperature": fed + (released - passed / 10.01) / (0.9342 * 3.01),
            "jacket": (passed - 3600 * self.cooling) / 10,
        }
        return {name: rate / 3600 for name, rate in hourly.items()}


class Cart(Block):
    """A pole on a cart, with its mass at its tip. The angle is zero when it stands upright."""

    cart_mass = Parameter(1, "kg", above=0)
    pole_mass = Parameter(0.1, "kg", above=0)
    length = Parameter(0.5, "m", above=0)
    initial_angle = Parameter(0, "rad")
    force = Input("N")
    position = State("m", output=True)
    speed = State("m/s", output=True)
    angle = State("rad", output=True)
    spin = State("rad/s", output=True)

    def start(self):
        return {"angle": self.initial_angle}

    def derivatives(self):
        sin, cos = ca.sin(self.angle), ca.cos(self.angle)
        pull = self.pole_mass * sin * (self.length * self.spin**2 - 9.81 * cos)
        push = (self.force + pull) / (self.cart_mass + self.pole_mass * sin**2)
        return {
            "position": self.speed,
            "speed": push,
            "angle": self.spin,
            "spin": (9.81 * sin - push * cos) / self.length,
        }


class Room(Block):
    """Air that is heated, and walls between it and the outside."""

    air_capacity = Parameter(0.3, "kWh/K", above=0)
    wall_capacity = Parameter(4, "kWh/K", above=0)
    inner = Parameter(0.8, "kW/K", "conductance from the air to the walls", above=0)
    outer = Parameter(0.12, "kW/K", "conductance from the walls to the outside", above=0)
    heat = Input("kW")
    outside = Input("degC")
    air = State("degC", start=18, output=True)
    wall = State("degC", start=16)

    def derivatives(self):
        stored, lost = self.inner * (self.air - self.wall), self.outer * (self.wall - self.outside)
        return {
            "air": (self.heat - stored) / self.air_capacity / 3600,
            "wall": (stored - lost) / self.wall_capacity / 3600,
        }
