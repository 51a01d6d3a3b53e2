"""Files of voltage curves, as digitised from a data sheet: rows of C-rate, Ah and volts, in any order."""

import re
from itertools import pairwise

import numpy as np

from cosim.errors import InputError
from cosim.series.headings import split_heading
from cosim.series.sheet import Sheet
from fmus.declaration import Array
from fmus.energy.battery.calibration import Measured, MeasuredCurve, slowest
from fmus.units import conversion, unit_named
from fmus.wording import show_number

# What the headings of the three columns look like.
_RATE = r"rate|current|^c$|^i$"
_CHARGE = r"\bm?ah\b|capacity|charge|^q$"
_VOLTAGE = r"volt|^m?v$|^u$"
_SAME_RATE = 0.02  # a measured current wavers, so rates within this share of one another are one
_WILD = 0.04  # of the voltage, by which a point may stray from a rising curve
_NOISY = 0.001  # V


def column_in(file: Sheet, column: int, unit: str) -> Array | None:
    """A column's numbers in this unit, or None if its heading states a unit of another kind."""
    name, stated = split_heading(file.header[column]) if file.has_header else ("", None)
    if not stated and re.fullmatch(r"m?(V|Ah)", name):
        stated = name
    if not stated:
        return file.numbers(column)
    if unit_named(stated).exponents != unit_named(unit).exponents:
        return None
    factor, _ = conversion(unit_named(stated), unit_named(unit))
    return file.numbers(column) * factor


def _column_numbers(file: Sheet) -> list[int]:
    """Where the rates, the charges and the voltages are: as the headings say, or else in that order."""
    names = {i: name.lower().replace("_", " ") for i, name in enumerate(file.header) if file.has_numbers(i)}

    def headed(pattern: str) -> list[int]:
        return [column for column, name in names.items() if re.search(pattern, name)]

    rates = headed(_RATE)
    volts = headed(_VOLTAGE)
    charges = [column for column in headed(_CHARGE) if column not in rates + volts]
    if len(rates) == len(charges) == len(volts) == 1 and rates != volts:
        return rates + charges + volts
    if len(names) != 3:
        raise InputError(file.path, "a file of curves needs three columns of numbers: C-rate, Ah and volts")
    return list(names)


def _columns(file: Sheet, capacity: float) -> tuple[Array, Array, Array]:
    """The C-rate, the Ah and the volts of each row."""
    rate_column, charge_column, voltage_column = _column_numbers(file)
    if file.below:
        raise InputError(file.below[0].place(0), "a second table starts here; keep one in each file")
    in_amperes = file.has_header and split_heading(file.header[rate_column])[1] in ("A", "mA")
    rates = column_in(file, rate_column, "A") if in_amperes else file.numbers(rate_column)
    charges = column_in(file, charge_column, "Ah")
    volts = column_in(file, voltage_column, "V")
    if rates is None or charges is None or volts is None:
        headings = ", ".join(file.header)
        raise InputError(file.path, f"the columns are {headings}; expected C-rate, Ah and volts")
    return rates / capacity if in_amperes else rates, charges, volts


def refuse_first(file: Sheet, is_wrong: np.ndarray, problem: str) -> None:
    """Raises InputError at the first of a file's rows that is wrong, if any is."""
    if is_wrong.any():
        raise InputError(file.place(int(is_wrong.argmax())), problem)


def read_curves(file: Sheet, capacity: float, side: str) -> Measured:
    """The curves of a cell of so many Ah, on the `side` "charge" or "discharge".

    The Ah of a discharge curve are those in the cell or, if the voltage falls with them, those drawn."""
    rates, charges, volts = _columns(file, capacity)
    is_valid = (np.abs(rates) > 0) & (charges > -0.01 * capacity) & (volts > 0)
    refuse_first(file, ~is_valid, "expected a C-rate, Ah and volts, as numbers above zero")
    sign = 1 if side == "charge" else np.sign(rates[0])
    problem = f"this C-rate's sign does not fit {side} curves; put charge and discharge in separate files"
    refuse_first(file, np.sign(rates) != sign, problem)
    if np.median(volts) > 1000:
        advice = 'give volts, or head the column "V [mV]"'
        raise InputError(file.place(0), f"{show_number(volts[0])} looks like millivolts; {advice}")

    rates = np.abs(rates)
    order = np.argsort(rates, kind="stable")
    curves, places = {}, {}
    for rows in np.split(order, np.flatnonzero(np.diff(np.log(rates[order])) > _SAME_RATE) + 1):
        rate = float(np.median(rates[rows]))
        points = MeasuredCurve(charges[rows], volts[rows])
        curves[rate * capacity] = _curve(
            file, rows, points, f"the {show_number(rate)} C curve", capacity, side
        )
        places[rate * capacity] = file.place(rows.min())

    # More current raises the voltage when charging, and lowers it when discharging.
    for slow, fast in pairwise(curves):
        gap = _gap(curves[fast], curves[slow])
        wrong_by = -gap if side == "charge" else gap
        if wrong_by > 0.02:
            problem = (
                f"the {show_number(fast / capacity)} C curve lies {wrong_by:.2f} V to the wrong side of the "
                f"{show_number(slow / capacity)} C curve"
            )
            raise InputError(places[fast], f"{problem}; check the rates, and that these are {side} curves")
    return curves


def _curve(
    file: Sheet, rows: np.ndarray, points: MeasuredCurve, name: str, capacity: float, side: str
) -> MeasuredCurve:
    """One curve in order and without noise, from the points in these rows."""
    charges, volts = points
    span = np.ptp(charges)
    if not 0.05 * capacity < span < 2 * capacity:
        row = rows[charges.argmax()] if span > capacity else rows.min()
        problem = (
            f"{name} spans {show_number(span)} Ah, but the capacity is {show_number(capacity)} Ah; check both"
        )
        raise InputError(file.place(row), problem)
    is_upper = charges > charges.min() + span / 2
    if np.median(volts[is_upper]) <= np.median(volts[~is_upper]):
        if side == "charge":
            problem = f"in {name} the voltage does not rise with Ah; is it a discharge curve?"
            raise InputError(file.place(rows.min()), problem)
        charges = -charges

    order = np.lexsort((volts, charges))
    volts = _denoised(file, rows[order], MeasuredCurve(charges[order], volts[order]), name)
    charges, which = np.unique(charges[order], return_inverse=True)
    curve = MeasuredCurve(charges, np.bincount(which, volts) / np.bincount(which))
    # Every discharge curve starts from a full cell, whatever its first Ah value.
    return curve if side == "charge" else curve.from_other_end(curve.end)


def _denoised(file: Sheet, rows: np.ndarray, points: MeasuredCurve, name: str) -> Array:
    """The voltages of points that should rise, made to if they are noisy. It refuses a stray point."""
    from scipy.optimize import isotonic_regression

    charges, volts = points
    usual = np.median(volts)
    rising = isotonic_regression(volts).x
    # In a knee, a small error in Ah is a large one in volts.
    is_in_body = np.abs(charges - (charges[0] + charges[-1]) / 2) < 0.48 * np.ptp(charges)
    is_absurd = np.abs(np.log(volts / usual)) > np.log(2.2)
    stray = np.where(is_absurd, np.inf, np.abs(volts - rising) * is_in_body)
    if stray.max() > _WILD * usual:
        worst = int(stray.argmax())
        problem = f"{show_number(volts[worst])} V is far off the rest of {name}; correct the row"
        raise InputError(file.place(rows[worst]), problem)
    is_noisy = np.mean(np.diff(volts) < -_NOISY) > 0.05  # a real dip is gradual
    return rising if is_noisy else volts


def _gap(one: MeasuredCurve, other: MeasuredCurve) -> float:
    """The volts by which the first curve lies above the second, in the middle of what they share."""
    first = max(one.ampere_hours[0], other.ampere_hours[0])
    last = min(one.end, other.end)
    if last <= first:
        return 0.0
    charges = first + (last - first) * np.linspace(0.3, 0.7, 9)
    return float(np.median(np.interp(charges, *one) - np.interp(charges, *other)))


def charge_above_discharge(charge: Measured, discharge: Measured) -> float:
    """The volts by which the slowest charge curve lies above the slowest discharge curve."""
    drawn = slowest(discharge)
    return _gap(slowest(charge), drawn.from_other_end(drawn.end))
