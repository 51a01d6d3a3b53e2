"""The parameters of the simpler battery models, from a calibrated cell."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fmus.declaration import Array
from fmus.energy.battery.cell import Cell


class OperatingRange(NamedTuple):
    """Each is a pair of positive currents, for discharging and charging."""

    most: tuple[float, float]
    typical: tuple[float, float]  # the mean, weighted by the energy moved


_POINTS = 101

# Kazhamiaka (2019), Table 4.2. The discharge factor includes an inverter. The voltages are only nominal.
PRESETS = {
    "nmc_2019": {
        **{"charge_rate": 1, "discharge_rate": 1, "charge_efficiency": 0.99, "discharge_factor": 1.11},
        **{"lower_limit": 0, "lower_slope": 0.053, "upper_limit": 1, "upper_slope": -0.125},
        **{"charge_voltage": 3.7, "discharge_voltage": 3.7},
    }
}


def _surface(cell: Cell, most: float) -> tuple[Array, Array, Array]:
    """M on a mesh: a row for each current from zero to `most`, over the contents that are feasible with
    it."""
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    currents = most * shares
    passed = np.outer([cell.reach(current) for current in currents], shares)
    contents = passed if most > 0 else cell.energy - passed
    volts = np.array([cell.voltage(row, current) for row, current in zip(contents, currents, strict=True)])
    return currents, contents, volts


@cache
def derived_values(cell: Cell, model: str, operating_range: OperatingRange) -> dict[str, Any]:
    """Means and least-squares lines over the operating range (Kazhamiaka 2019, section 3.4.1)."""
    values: dict[str, Any] = {}
    mesh = []
    for side, end, sign in (("discharge", "lower", -1), ("charge", "upper", 1)):
        currents, contents, volts = _surface(cell, sign * operating_range.most[sign > 0])
        mesh.append(np.column_stack([np.repeat(currents, _POINTS), contents.ravel(), volts.ravel()]))
        reaches = np.array([cell.reach(current) for current in currents])
        limits, nominal = reaches if sign > 0 else cell.energy - reaches, volts.mean()
        slope, at_rest = np.polyfit(np.abs(currents), limits, 1)
        slope = -sign * max(0.0, -sign * slope)
        values[f"{end}_limit"] = (limits.mean() if model == "ccc" else at_rest) / cell.energy
        if model != "ccc":
            values[f"{end}_slope"] = slope if model == "llq" else slope / nominal
        if model != "llq":
            most = cell.max_charge_current if sign > 0 else cell.max_discharge_current
            values |= {f"{side}_voltage": nominal, f"{side}_rate": most * nominal / cell.energy}
        if model == "cll":
            values[f"{side}_loss"] = cell.resistance * cell.energy / nominal**2
        elif model != "llq":
            efficiency = 1 - sign * operating_range.typical[sign > 0] * cell.resistance / nominal
            values["charge_efficiency" if sign > 0 else "discharge_factor"] = efficiency
    if model == "llq":
        points = np.vstack(mesh)
        weights = np.sqrt(np.repeat(operating_range.most, _POINTS**2))[
            :, None
        ]  # so that all currents count alike
        rows = np.column_stack([np.ones(len(points)), points]) * weights
        plane = np.maximum(np.linalg.lstsq(rows[:, :3], rows[:, 3])[0], 0)
        values |= dict(
            zip(("empty_voltage", "voltage_per_current", "voltage_per_energy"), plane, strict=True)
        )
        values |= {"cell_energy": cell.energy, "cell_resistance": cell.resistance} | cell.current_limits()
    return values


def _circuit_limits(cell: Cell) -> dict[str, float]:
    return cell.current_limits() | {"min_voltage": cell.min_voltage, "max_voltage": cell.max_voltage}


@cache
def internal_resistance_values(cell: Cell) -> dict[str, Any]:
    """The voltage at no current, and the resistance that best explains the curves' distance from it."""
    contents = np.linspace(0, cell.energy, 2001)
    volts = np.maximum.accumulate(cell.voltage(contents, 0))
    charges = np.append(0, np.cumsum(np.diff(contents) / (volts[1:] + volts[:-1]) * 2))
    currents = [curve.current for curve in cell.charge] + [-curve.current for curve in cell.discharge]
    drops = []
    for current in currents:
        passed = cell.reach(current) * np.linspace(0.2, 0.8, _POINTS)
        middle = passed if current > 0 else cell.energy - passed
        drops.append(np.mean(cell.voltage(middle, current) - cell.voltage(middle, 0)))
    return _circuit_limits(cell) | {
        "cell_charge": charges[-1],
        "open_circuit_voltage": np.interp(np.linspace(0, charges[-1], _POINTS), charges, volts),
        "cell_resistance": max(0.0, np.dot(currents, drops) / np.dot(currents, currents)),
    }


@cache
def tremblay_values(cell: Cell) -> dict[str, Any]:
    """The method takes the resistance and one discharge curve; here that nearest 1 C. It picks three points
    on it. A least-squares fit to the whole curve is at least as close as any such choice."""
    from scipy import optimize

    curve = min(cell.discharge, key=lambda curve: abs(np.log(curve.current / cell.capacity)))
    progress = np.linspace(0, 1, 401)
    volts = np.interp(progress, curve.progress, curve.voltage) + curve.current * cell.resistance
    drawn = np.append(0, np.cumsum(np.diff(progress) * curve.reach / (volts[1:] + volts[:-1]) * 2))

    def fit(logs: Array) -> tuple[Array, Array]:
        """For a given Q and B the model is linear in E0, K and A."""
        most, rate = drawn[-1] * (1 + np.exp(logs[0])), np.exp(logs[1]) / drawn[-1]
        terms = np.column_stack(
            [drawn**0, -most * (drawn + curve.current) / (most - drawn), np.exp(-rate * drawn)]
        )
        factors = optimize.nnls(terms, volts)[0]
        return np.array([*factors, rate, most]), terms @ factors - volts

    guesses = ((margin, rate) for margin in (-4, -2) for rate in (0, 2, 4))
    fits = (
        optimize.least_squares(lambda logs: fit(logs)[1], guess, bounds=([-7, -1], [1, 7]))
        for guess in guesses
    )
    constant, knee, height, rate, most = fit(min(fits, key=lambda found: found.cost).x)[0]
    charges = most * np.linspace(0, 1, 20_001)[:-1]
    resting = constant - knee * most * charges / (most - charges) + height * np.exp(-rate * charges)
    names = (
        "constant_voltage",
        "polarization_resistance",
        "exponential_voltage",
        "exponential_rate",
        "max_charge",
    )
    values = dict(zip(names, (max(constant, 1e-9), knee, height, rate, most), strict=True))
    usable = charges[resting >= cell.min_voltage][-1]
    return values | _circuit_limits(cell) | {"cell_charge": usable, "cell_resistance": cell.resistance}
