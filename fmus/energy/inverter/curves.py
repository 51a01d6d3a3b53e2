"""Efficiency curves. Each gives output power as a quadratic in input power."""

from collections.abc import Iterable

from fmus import symbolic as ca
from fmus.arithmetic import positive, square_root
from fmus.block import Block
from fmus.declaration import Expression, Input, Parameter


class Curve(Block):
    """Conversion between DC and AC, with the same curve in both directions. Powers are in kW."""

    rating = Parameter(None, "kW", "most AC power", above=0)
    standby = Parameter(0, "kW", "AC power drawn while nothing is converted", minimum=0)

    # The hooks of a curve

    def curve_coefficients(self) -> tuple[Expression, Expression, Expression]:
        """The three factors in output = constant + linear x input + square x input^2."""
        raise NotImplementedError

    def standby_beside(self, surplus: Expression) -> Expression:
        """What an AC-coupled inverter draws while its battery rests, beside so much spare PV power."""
        return self.standby

    def followed_request(self, request: Expression) -> Expression:
        """What the inverter's control makes of a request to charge the battery."""
        return request

    # What follows from them

    def _output_on_curve(self, power_in: Expression) -> Expression:
        constant, linear, square = self.curve_coefficients()
        return constant + (linear + square * power_in) * power_in

    def _input_on_curve(self, power_out: Expression) -> Expression:
        constant, linear, square = self.curve_coefficients()
        gross = power_out - constant
        return 2 * gross / (linear + square_root(linear**2 + 4 * square * gross))

    def burst_point(self) -> tuple[Expression, Expression]:
        """An input power and the efficiency there, which is kept for smaller powers.

        A battery inverter that is asked for less than twice its no-load loss runs in bursts. That takes
        the curve through zero, so a small request is neither lost nor reversed.
        """
        power_in = ca.fmax(2 * self._input_on_curve(0), 1e-6 * self.rating)
        return power_in, self._output_on_curve(power_in) / power_in

    def output_for(self, power_in: Expression) -> Expression:
        """The power that leaves when this much goes in, in either direction."""
        knee, efficiency = self.burst_point()
        running = ca.fmin(self._output_on_curve(power_in), power_in)
        return ca.if_else(power_in < knee, efficiency * power_in, running)

    def input_for(self, power_out: Expression) -> Expression:
        """The power that must go in for this much to leave, in either direction."""
        knee, efficiency = self.burst_point()
        running = ca.fmax(self._input_on_curve(power_out), power_out)
        return ca.if_else(power_out < knee * efficiency, power_out / efficiency, running)

    def ac_for_dc(self, dc: Expression) -> Expression:
        """The AC power that goes with a DC power. Both are positive towards the AC side."""
        return ca.if_else(dc >= 0, self.output_for(dc), -self.input_for(-dc))

    def dc_for_ac(self, ac: Expression) -> Expression:
        """The DC power that goes with an AC power. Both are positive towards the AC side."""
        return ca.if_else(ac >= 0, self.input_for(ac), -self.output_for(-ac))


class ConstantEfficiency(Curve):
    """Constant efficiency."""

    efficiency = Parameter(0.96, "1", "output power over input power", above=0, maximum=1)

    def curve_coefficients(self) -> tuple[Expression, Expression, Expression]:
        return 0, self.efficiency, 0


class PVWatts(Curve):
    """NREL's PVWatts version 5 curve (Dobos 2014), which peaks a little above the nominal efficiency."""

    efficiency = Parameter(0.96, "1", "nominal efficiency", above=0, maximum=0.995)

    def curve_coefficients(self) -> tuple[Expression, Expression, Expression]:
        scale = self.efficiency / 0.9637  # over that of the reference inverter
        dc_rating = self.rating / self.efficiency
        return -0.0059 * scale * dc_rating, 0.9858 * scale, -0.0162 * scale / dc_rating


class Quadratic(Curve):
    """Losses as a quadratic in the input power, as test laboratories fit them, and the control's errors."""

    no_load_loss = Parameter(0.01, "1", "loss at no load, as a share of the rating", minimum=0, maximum=0.2)
    linear_loss = Parameter(0.01, "1", "loss as a share of the input power", minimum=-0.01, maximum=0.3)
    square_loss = Parameter(
        0.03,
        "1",
        "loss in the input's square, as a share of the rating at that input",
        minimum=0,
        maximum=0.1,
    )
    surplus_standby = Parameter(0, "kW", "power drawn beyond standby while PV exceeds the load", minimum=0)
    dead_band = Parameter(0, "1", "share of the rating below which it ignores a request", minimum=0)
    charge_deviation = Parameter(0, "kW", "power by which it charges more than it is asked to")
    discharge_deviation = Parameter(0, "kW", "power by which it discharges more than it is asked to")

    def curve_coefficients(self) -> tuple[Expression, Expression, Expression]:
        return -self.no_load_loss * self.rating, 1 - self.linear_loss, -self.square_loss / self.rating

    def standby_beside(self, surplus: Expression) -> Expression:
        return self.standby + self.surplus_standby * (surplus > 0)

    def followed_request(self, request: Expression) -> Expression:
        # The smallest request to charge still takes what a shared inverter clips.
        charge = ca.fmax(request + self.charge_deviation, 1e-9)
        discharge = positive(self.discharge_deviation - request)
        least = self.dead_band * self.rating
        return (request > least) * charge - (request < -least) * discharge


class Sandia(Curve):
    """Sandia's grid-connected inverter model (King et al. 2007)."""

    dc_rating = Parameter(None, "kW", "DC power that gives the rating (Pdco)", above=0)
    dc_voltage = Parameter(None, "V", "nominal DC voltage (Vdco)", above=0)
    start_power = Parameter(None, "kW", "DC power needed to start (Pso)", minimum=0)
    curvature = Parameter(0, "1/kW", "curvature of the AC power against the DC power (C0)")
    dc_rating_slope = Parameter(0, "1/V", "relative change of dc_rating with the DC voltage (C1)")
    start_power_slope = Parameter(0, "1/V", "relative change of start_power with the DC voltage (C2)")
    curvature_slope = Parameter(0, "1/V", "relative change of the curvature with the DC voltage (C3)")

    voltage = Input("V", "DC voltage; 0 stands for the nominal one", default=0)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.rating <= self.dc_rating, "dc_rating", "it must be at least the rating"
        yield self.start_power < self.dc_rating, "start_power", "it must be below dc_rating"

    def curve_coefficients(self) -> tuple[Expression, Expression, Expression]:
        """The paper's AC = slope (DC - start) + square (DC - start)^2, multiplied out."""
        excess = ca.if_else(self.voltage > 0, self.voltage - self.dc_voltage, 0)
        full = self.dc_rating * (1 + self.dc_rating_slope * excess)
        start = self.start_power * (1 + self.start_power_slope * excess)
        square = self.curvature * (1 + self.curvature_slope * excess)
        slope = self.rating / (full - start) - square * (full - start)
        return (square * start - slope) * start, slope - 2 * square * start, square
