"""Files of voltage curves, as digitised from a data sheet: rows of C-rate, Ah and volts, in any order."""

import re
from itertools import pairwise

import numpy as np

from cosim.errors import InputError
from cosim.series.headings import split_heading
from cosim.series.sheet import Sheet
from fmus.declaration import Array
from fmus.energy.battery.calibration import Measured
from fmus.units import conversion, unit_named

_NAMES = (r"rate|current|^c$|^i$", r"\bm?ah\b|capacity|charge|^q$", r"volt|^m?v$|^u$")
_WILD = 0.04  # of the voltage, by which a point may stray from a rising curve
_NOISY = 0.001  # V


def column_in(file: Sheet, column: int, unit: str) -> Array | None:
    """Converted if the heading states such a unit; None if it states another."""
    name, stated = split_heading(file.header[column]) if file.has_header else ("", None)
    stated = stated or (name if re.fullmatch(r"m?(V|Ah)", name) else None)
    if stated and unit_named(stated).exponents != unit_named(unit).exponents:
        return None
    return file.numbers(column) * (conversion(unit_named(stated), unit_named(unit))[0] if stated else 1)


def _columns(file: Sheet, capacity: float) -> tuple[Array, Array, Array]:
    names = {i: name.lower().replace("_", " ") for i, name in enumerate(file.header) if file.has_numbers(i)}
    found = [[i for i, name in names.items() if re.search(pattern, name)] for pattern in _NAMES]
    found[1] = [i for i in found[1] if i not in found[0] + found[2]]
    is_named = all(len(places) == 1 for places in found) and len({places[0] for places in found}) == 3
    if not is_named and len(names) != 3:
        raise InputError(file.path, "a file of curves needs three columns of numbers: C-rate, Ah and volts")
    if file.below:
        raise InputError(file.below[0].place(0), "a second table starts here; keep one in each file")
    order = [places[0] for places in found] if is_named else list(names)
    in_amperes = file.has_header and split_heading(file.header[order[0]])[1] in ("A", "mA")
    rates = column_in(file, order[0], "A") if in_amperes else file.numbers(order[0])
    charges, volts = column_in(file, order[1], "Ah"), column_in(file, order[2], "V")
    if rates is None or charges is None or volts is None:
        raise InputError(
            file.path, f"the columns are {', '.join(file.header)}; expected C-rate, Ah and volts"
        )
    return rates / capacity if in_amperes else rates, charges, volts


def read_curves(file: Sheet, capacity: float, side: str) -> Measured:
    """The second column of a discharge curve is the charge in the cell or, if the voltage falls, that
    drawn."""
    rates, charges, volts = _columns(file, capacity)
    wrong = ~(np.abs(rates) > 0) | ~(charges > -0.01 * capacity) | ~(volts > 0)
    if wrong.any():
        raise InputError(
            file.place(int(wrong.argmax())), "expected a C-rate, Ah and volts, as numbers above zero"
        )
    if (other := np.sign(rates) != (1 if side == "charge" else np.sign(rates[0]))).any():
        problem = f"this C-rate's sign does not fit {side} curves; put charge and discharge in separate files"
        raise InputError(file.place(int(other.argmax())), problem)
    if np.median(volts) > 1000:
        raise InputError(
            file.place(0), f'{volts[0]:g} looks like millivolts; give volts, or head the column "V [mV]"'
        )
    order = np.argsort(np.abs(rates), kind="stable")
    # A measured current wavers, so rates within 2 % of one another are one.
    groups = np.split(order, np.flatnonzero(np.diff(np.log(np.abs(rates[order]))) > 0.02) + 1)
    curves, places = {}, {}
    for rows in groups:
        rate = float(np.median(np.abs(rates[rows])))
        curves[rate * capacity] = _curve(file, rows, charges[rows], volts[rows], rate, capacity, side)
        places[rate * capacity] = file.place(rows.min())
    for slow, fast in pairwise(curves):
        if (gap := _gap(curves[fast], curves[slow]) * (1 if side == "charge" else -1)) < -0.02:
            problem = (
                f"the {fast / capacity:g} C curve lies {-gap:.2f} V to the wrong side of the "
                f"{slow / capacity:g} C curve"
            )
            raise InputError(places[fast], f"{problem}; check the rates, and that these are {side} curves")
    return curves


def _curve(
    file: Sheet, rows: np.ndarray, charges: Array, volts: Array, rate: float, capacity: float, side: str
) -> tuple[Array, Array]:
    from scipy.optimize import isotonic_regression

    place, span, name = file.place(rows.min()), np.ptp(charges), f"the {rate:g} C curve"
    if not 0.05 * capacity < span < 2 * capacity:
        place = file.place(rows[charges.argmax()]) if span > capacity else place
        raise InputError(place, f"{name} spans {span:g} Ah, but the capacity is {capacity:g} Ah; check both")
    upper = charges > charges.min() + span / 2
    if np.median(volts[upper]) <= np.median(volts[~upper]):
        if side == "charge":
            raise InputError(place, f"in {name} the voltage does not rise with Ah; is it a discharge curve?")
        charges = -charges
    order = np.lexsort((volts, charges))
    rows, charges, volts, usual = rows[order], charges[order], volts[order], np.median(volts)
    rising = isotonic_regression(volts).x
    # In a knee, a small error in Ah is a large one in volts.
    body = np.abs(charges - (charges[0] + charges[-1]) / 2) < 0.48 * span
    stray = np.where(np.abs(np.log(volts / usual)) > np.log(2.2), np.inf, np.abs(volts - rising) * body)
    if stray.max() > _WILD * usual:
        worst = int(stray.argmax())
        raise InputError(
            file.place(rows[worst]), f"{volts[worst]:g} V is far off the rest of {name}; correct the row"
        )
    if np.mean(np.diff(volts) < -_NOISY) > 0.05:  # noise, as a real dip is gradual
        volts = rising
    charges, which = np.unique(charges, return_inverse=True)
    volts = np.bincount(which, volts) / np.bincount(which)
    # Every discharge curve starts from a full cell, whatever its first Ah value.
    return (charges, volts) if side == "charge" else (charges[-1] - charges[::-1], volts[::-1])


def _gap(one: tuple[Array, Array], other: tuple[Array, Array]) -> float:
    """By how much the first lies above the second, in the middle of what they share."""
    first, last = max(one[0][0], other[0][0]), min(one[0][-1], other[0][-1])
    charges = first + (last - first) * np.linspace(0.3, 0.7, 9)
    return float(np.median(np.interp(charges, *one) - np.interp(charges, *other))) if last > first else 0.0


def charge_above_discharge(charge: Measured, discharge: Measured) -> float:
    """In volts, for the slowest curves."""
    drawn, volts = discharge[min(discharge)]
    return _gap(charge[min(charge)], (drawn[-1] - drawn[::-1], volts[::-1]))
