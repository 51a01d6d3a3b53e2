"""Solves the PI model's I = P / M(E, I) ahead of the run, so that a step needs only table look-ups."""

from functools import cache

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import clip, square_root
from fmus.declaration import Array, Expression
from fmus.energy.battery.cell import Cell

_SOC_POINTS = 513
_RATE_POINTS = 32  # in each direction, spaced by squares: a home battery mostly runs at a low rate
_COLUMNS = 2 * _RATE_POINTS + 1


@cache
def tabulate(cell: Cell) -> dict[str, Array]:
    """The tables of a `PIBattery`. A rate is power over capacity, in 1/h.

    Voltage is tabulated against the share of the highest feasible rate, because it is steepest there.
    """
    charge_rates, charging = _one_direction(cell, 1)
    discharge_rates, discharging = _one_direction(cell, -1)
    voltages = np.hstack([discharging[:, :0:-1], charging]).ravel()
    return {"voltages": voltages, "charge_rates": charge_rates, "discharge_rates": discharge_rates}


def _one_direction(cell: Cell, sign: int) -> tuple[Array, Array]:
    """For each state of charge: the highest feasible rate, and the voltages up to it."""
    most = cell.max_charge_current if sign > 0 else cell.max_discharge_current
    measured = [curve.current for curve in cell.curves_for(sign)]
    currents = np.unique(np.minimum([*(most * np.linspace(0, 1, 257) ** 2), *measured], most))
    contents = np.linspace(0, cell.energy, _SOC_POINTS)
    volts = np.array([cell.voltage(contents, sign * current) for current in currents]).T

    # At each content, the highest current whose curve still reaches that far.
    reaches = np.array([cell.reach(sign * max(current, 1e-12)) for current in currents])
    falling = reaches - 1e-9 * cell.energy * (currents / most - 1)  # strictly, so that it has an inverse
    passed = contents if sign > 0 else cell.energy - contents
    allowed = np.maximum(np.interp(passed, falling[::-1], currents[::-1]), min(measured[0], most))

    shares = np.linspace(0, 1, _RATE_POINTS + 1) ** 2
    highest_rates, rows = [], []
    for highest, row in zip(allowed, volts, strict=True):
        feasible = np.append(currents[currents < highest], highest)
        voltage = np.interp(feasible, currents, row)
        # Where two currents give one power, the smaller is taken.
        rates, first = np.unique(np.maximum.accumulate(voltage * feasible / cell.energy), return_index=True)
        highest_rates.append(rates[-1])
        rows.append(np.interp(rates[-1] * shares, rates, voltage[first]))
    return np.array(highest_rates), np.array(rows)


def interval_of(position: Expression, points: int) -> tuple[Expression, Expression]:
    """For a position among points that are numbered from 0: the point below it, and the share of the way
    to the next."""
    position = clip(position, 0, points - 1)
    index = ca.fmin(ca.floor(position), points - 2)
    return index, position - index


def _between(table: Expression, index: Expression, share: Expression) -> Expression:
    low = table[index]
    return low + share * (table[index + 1] - low)


def at_soc(table: Expression, soc: Expression) -> Expression:
    """Interpolates one of the tables of rates."""
    return _between(table, *interval_of(soc * (_SOC_POINTS - 1), _SOC_POINTS))


def voltage_at(table: Expression, soc: Expression, share_of_limit: Expression) -> Expression:
    """Interpolates the table of voltages. The share of the highest feasible rate is negative to discharge."""
    row, down = interval_of(soc * (_SOC_POINTS - 1), _SOC_POINTS)
    signed_root = ca.sign(share_of_limit) * square_root(ca.fabs(share_of_limit))
    column, across = interval_of((1 + signed_root) * _RATE_POINTS, _COLUMNS)
    low = _between(table, row * _COLUMNS + column, across)
    high = _between(table, (row + 1) * _COLUMNS + column, across)
    return low + down * (high - low)
