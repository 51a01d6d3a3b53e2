"""The names by which people look for things in the palette: Simulink's, Modelica's and everyday ones.

A name that stands for a block with certain values, such as "first order", is in scenario/equivalents.py."""

from cosim.energy.devices.catalog import DEVICE_TYPES

# By the type of a block or of a home's part, or by the kind of anything else. A further device has its own.
_NAMES = {
    "constant": "const, value, setpoint, set point, reference, ground, real expression",
    "step": "step input, step change, jump",
    "ramp": "slope",
    "sine": "sinusoid, cosine, oscillator, signal generator",
    "chirp": "sweep, frequency sweep",
    "pulse": "boolean pulse",
    "repeating_table": "time table, signal builder, signal editor, trapezoid, staircase, triangle wave",
    "noise": "random, normal noise, uniform noise, white noise",
    "series": "from file, from workspace, from spreadsheet, combi time table, csv, data, log, measurement",
    "gain": "amplifier, scale, factor, multiply, slider gain",
    "sum": "plus, minus, difference, error, feedback, summing junction, add3, multi sum",
    "product": "times, multiply, multiplier, multi product",
    "saturation": "limiter, limit, clip, clamp",
    "switch": "if, select, manual switch",
    "relay": "hysteresis, on off controller, bang bang, thermostat, schmitt trigger",
    "rate_limiter": "slew rate limiter",
    "backlash": "play",
    "lookup": "table, curve, map, interpolation, combi table 1d",
    "lookup_nd": "combi table 2d",
    "delay": "fixed delay, dead time, time delay",
    "integrator": "integral, 1/s, lim integrator, integrator limited, accumulator",
    "derivative": "der, differentiator, du/dt",
    "transfer_function": "tf, laplace, filter, plant, zero pole",
    "state_space": "ss, linear system",
    "pid": "pi, pd, lim pid, controller, regulator",
    "unit_delay": "1/z, pre, previous",
    "moving_average": "mean, average, smoothing",
    "assertion": "assert, check",
    "stop": "terminate simulation",
    "state_machine": "stateflow, chart, state graph, modes",
    "formula": "matlab function, equation, math",
    "onnx": "neural network, machine learning",
    "nmpc": "mpc, model predictive control",
    "ekf": "kalman filter, extended kalman filter, observer, estimator",
    "input": "inport, in1, real input",
    "output": "outport, out1, real output",
    "note": "annotation, comment, text",
    "scope": "plot, graph, display, oscilloscope, to workspace, xy graph",
    "home": "solar, home, house, household, solar panels",
    "site": "neighbour, neighbor, building, another home, second home, feeder, street",
    "load": "consumption, demand, usage, household",
    "pv": "solar, solar panels, panels, photovoltaic, array",
    "battery": "storage, home battery, powerwall, bess, accumulator",
    "inverter": "converter, hybrid inverter",
    "grid": "meter, mains, utility, connection",
    "tariff": "price, prices, rates, bill, time of use, contract",
    "forecast": "prediction",
    "controller": "control, strategy, energy management, hems, ems",
}


def other_names(name: str) -> list[str]:
    """Returns the other names of a type of block or device, or of a kind of thing such as a note."""
    names = _NAMES.get(name, DEVICE_TYPES[name].other_names if name in DEVICE_TYPES else "")
    return names.split(", ") if names else []
