"""Solves the PI model's I = P / M(E, I) ahead of the run, so that a step needs only table look-ups."""

from functools import cache

import casadi as ca
import numpy as np

from fmus.declaration import Array, Expression
from fmus.library.arithmetic import clip
from fmus.library.battery.cell import Cell

_SOC_POINTS = 513
_RATE_POINTS = 32  # in each direction, spaced by squares: a home battery mostly runs at a low rate
_COLUMNS = 2 * _RATE_POINTS + 1


@cache
def tabulate(cell: Cell) -> dict[str, Array | float]:
    """The cell as the values of a `PIBattery`. A rate is power over capacity, in 1/h."""
    content = np.linspace(0, cell.energy, _SOC_POINTS)
    sides = {}
    for sign, most in ((1, cell.max_charge_current), (-1, cell.max_discharge_current)):
        measured = [curve.current for curve in (cell.charge if sign > 0 else cell.discharge)]
        currents = np.unique(np.minimum([*(most * np.linspace(0, 1, 97) ** 2), *measured], most))
        volts = np.array([cell.voltage(content, sign * current) for current in currents]).T
        reaches = np.array([cell.reach(sign * max(current, 1e-12)) for current in currents])
        # Where two currents give one power, the smaller is taken.
        rates = np.maximum.accumulate(volts * currents / cell.energy, axis=1)
        used = content if sign > 0 else cell.energy - content
        falling = reaches - 1e-9 * cell.energy * (currents / most - 1)  # strictly, so that it has an inverse
        allowed = np.interp(used, falling[::-1], currents[::-1])
        limits = [np.interp(current, currents, row) for current, row in zip(allowed, rates, strict=True)]
        sides[sign] = rates, volts, np.array(limits)
    top_rate = max(float(limits.max()) for _, _, limits in sides.values())
    grid = top_rate * np.linspace(0, 1, _RATE_POINTS + 1) ** 2
    up, down = (
        np.array([np.interp(grid, *row) for row in zip(rates, volts, strict=True)])
        for rates, volts, _ in sides.values()
    )
    return {
        "voltages": np.hstack([down[:, :0:-1], up]).ravel(),
        "charge_rates": sides[1][2],
        "discharge_rates": sides[-1][2],
        "top_rate": top_rate,
    }


def _cell_of(position: Expression, points: int) -> tuple[Expression, Expression]:
    position = clip(position, 0, points - 1)
    index = ca.fmin(ca.floor(position), points - 2)
    return index, position - index


def _between(table: Expression, index: Expression, weight: Expression) -> Expression:
    low = table[index]
    return low + weight * (table[index + 1] - low)


def at_soc(table: Expression, soc: Expression) -> Expression:
    return _between(table, *_cell_of(soc * (_SOC_POINTS - 1), _SOC_POINTS))


def voltage_at(table: Expression, soc: Expression, share_of_top_rate: Expression) -> Expression:
    row, down = _cell_of(soc * (_SOC_POINTS - 1), _SOC_POINTS)
    root = ca.sign(share_of_top_rate) * ca.sqrt(ca.fabs(share_of_top_rate))
    column, across = _cell_of((1 + root) * _RATE_POINTS, _COLUMNS)
    low, high = (_between(table, r * _COLUMNS + column, across) for r in (row, row + 1))
    return low + down * (high - low)
