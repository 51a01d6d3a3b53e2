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
    (charge_rates, up), (discharge_rates, down) = _one_direction(cell, 1), _one_direction(cell, -1)
    voltages = np.hstack([down[:, :0:-1], up]).ravel()
    return {"voltages": voltages, "charge_rates": charge_rates, "discharge_rates": discharge_rates}


def _one_direction(cell: Cell, sign: int) -> tuple[Array, Array]:
    """For each state of charge: the highest feasible rate, and the voltages up to it."""
    most, curves = (
        (cell.max_charge_current, cell.charge) if sign > 0 else (cell.max_discharge_current, cell.discharge)
    )
    content = np.linspace(0, cell.energy, _SOC_POINTS)
    measured = [curve.current for curve in curves]
    currents = np.unique(np.minimum([*(most * np.linspace(0, 1, 257) ** 2), *measured], most))
    volts = np.array([cell.voltage(content, sign * current) for current in currents]).T
    reaches = np.array([cell.reach(sign * max(current, 1e-12)) for current in currents])
    falling = reaches - 1e-9 * cell.energy * (currents / most - 1)  # strictly, so that it has an inverse
    allowed = np.interp(content if sign > 0 else cell.energy - content, falling[::-1], currents[::-1])
    limits, rows = [], []
    for limit, row in zip(np.maximum(allowed, min(measured[0], most)), volts, strict=True):
        feasible = np.append(currents[currents < limit], limit)
        voltage = np.interp(feasible, currents, row)
        # Where two currents give one power, the smaller is taken.
        rates, first = np.unique(np.maximum.accumulate(voltage * feasible / cell.energy), return_index=True)
        limits.append(rates[-1])
        rows.append(np.interp(rates[-1] * np.linspace(0, 1, _RATE_POINTS + 1) ** 2, rates, voltage[first]))
    return np.array(limits), np.array(rows)


def cell_of(position: Expression, points: int) -> tuple[Expression, Expression]:
    position = clip(position, 0, points - 1)
    index = ca.fmin(ca.floor(position), points - 2)
    return index, position - index


def _between(table: Expression, index: Expression, weight: Expression) -> Expression:
    low = table[index]
    return low + weight * (table[index + 1] - low)


def at_soc(table: Expression, soc: Expression) -> Expression:
    return _between(table, *cell_of(soc * (_SOC_POINTS - 1), _SOC_POINTS))


def voltage_at(table: Expression, soc: Expression, share_of_limit: Expression) -> Expression:
    row, down = cell_of(soc * (_SOC_POINTS - 1), _SOC_POINTS)
    root = ca.sign(share_of_limit) * square_root(ca.fabs(share_of_limit))
    column, across = cell_of((1 + root) * _RATE_POINTS, _COLUMNS)
    low, high = (_between(table, r * _COLUMNS + column, across) for r in (row, row + 1))
    return low + down * (high - low)
