"""Warnings about input that can be simulated, but is hardly what was meant."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from cosim.clock import wall_clock
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.arithmetic import HOUR
from fmus.declaration import Staircase

# For currencies whose usual prices are known: a price per kWh that none of those reaches for long.
_DEAREST = dict.fromkeys(("", "USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 3)
_DEAREST |= dict.fromkeys(("SEK", "NOK", "DKK", "PLN", "BRL", "CNY", "ILS", "RON"), 12) | {"ZAR": 30}
_MOST_LOAD, _LEAST_LOAD = 100, 0.005  # kW, on average
_FURTHEST_ZONE = 3.5  # hours from the sun's time; western China is at 3


def check_prices(
    table: Table, side: str, usual: Staircase, periods: Sequence[float], currency: str, context: Context
) -> None:
    """A single period may be a critical peak, and so may be higher."""
    most, typical = _DEAREST.get(currency, np.inf), float(np.median(np.abs(usual.values)))
    highest = max((abs(price) for price in periods if np.isfinite(price)), default=0)
    key, price = (side, typical) if typical > most else ("urdb" if "urdb" in table else "periods", highest)
    if price > (most if key == side else 2 * most):
        meaning = f"if it is in cents, write {price / 100:.4g}" if price < 50 * most else ""
        meaning = meaning or f"if it is per MWh, write {price / 1000:.4g}"
        if isinstance(table.get(key), Table):
            meaning = "if it is in cents or per MWh, add scale = 0.01 or 0.001"
        per = f"{currency} a kWh".strip()
        context.warnings.append(f"{table.place(key)}: {price:g} {per} is far above usual prices; {meaning}")


def check_yearly(table: Table, kwh: float, context: Context) -> None:
    if 0 < kwh < _LEAST_LOAD * 8760 or kwh > _MOST_LOAD * 8760:
        likely = kwh * 1000 if kwh < 1000 else kwh / 1000
        problem = f'{kwh:,.6g} kWh a year is no home\'s; did you mean "{likely:.6g} kWh"?'
        context.warnings.append(f"{table.place('yearly')}: {problem}")


def check_size(
    table: Table, power: Staircase, what: str, context: Context, rating: float | None = None
) -> None:
    """Of a measured load or array, whose `rating` may be known."""
    sizes = np.abs(power.values)
    mean, peak = float(sizes @ np.diff(power.edges) / (power.edges[-1] - power.edges[0])), sizes.max()
    place = table.place(next((key for key in ("unit", "column") if key in table), "file"))
    if peak > 20 * rating if rating else mean > _MOST_LOAD:
        problem = f"this {what} is {mean:,.0f} kW on average, and is likely in W"
        context.warnings.append(f'{place}: {problem}; if so, give unit = "W" or scale = 0.001')
    elif 0 < peak < 4 * _LEAST_LOAD and what == "load":
        problem = f"this load is at most {1000 * peak:.3g} W, and is likely in kW"
        context.warnings.append(f'{place}: {problem}; if so, give unit = "kW" or scale = 1000')


def check_daylight(table: Table, power: Staircase, context: Context) -> None:
    origin = context.clock.origin
    if origin is None or context.timezone is None or np.diff(power.edges).max() > 3 * HOUR:
        return
    middles = origin.timestamp() + (power.edges[1:] + power.edges[:-1]) / 2
    hour = wall_clock(middles.astype(np.int64), context.timezone) // 3600 % 24
    energy = np.maximum(power.values, 0) * np.diff(power.edges)
    at_night = energy[(hour >= 23) | (hour < 3)].sum()
    if at_night > max(0.02 * energy.sum(), 0.05 * HOUR):
        problem = f"{100 * at_night / energy.sum():.0f} % of this PV energy comes between 23 and 3 h"
        advice = "the file's time zone is likely another, or this is not the PV column"
        context.warnings.append(
            f"{table.place('column' if 'column' in table else 'file')}: {problem}; {advice}"
        )


def check_place(
    table: Table, faces: Sequence[Table], latitude: float, longitude: float, context: Context
) -> None:
    """Of a weather file."""
    if context.timezone is not None:
        offsets = (datetime(2025, month, 1, tzinfo=context.timezone).utcoffset() for month in (1, 7))
        standard = min(offset.total_seconds() for offset in offsets if offset is not None) / HOUR
        if abs(apart := (standard - longitude / 15 + 12) % 24 - 12) > _FURTHEST_ZONE:
            problem = f"{context.timezone} is {abs(apart):.0f} h from the time at {table.place('file')}"
            advice = f"the sun shines at the wrong hours; its zone is near UTC{longitude / 15:+.0f}"
            context.warnings.append(f"simulation.timezone: {problem}, so {advice}")
    towards = 180 if latitude > 0 else 0

    def faces_pole(face: Table) -> bool:
        off = abs((face.number("azimuth", "deg", towards) - towards + 180) % 360 - 180)
        return face.number("tilt", "deg", 0) >= 10 and off > 135

    if abs(latitude) > 15 and faces and all(map(faces_pole, faces)):
        meaning = f"0 is north and 180 is south, so {towards} faces the sun here"
        context.warnings.append(f"{faces[0].place('azimuth')}: this array faces the pole; {meaning}")
