"""Warnings about input that can be simulated, but is hardly what was meant."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from cosim.clock import wall_clock
from cosim.energy.weather.keys import OrientationKeys
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.arithmetic import HOUR
from fmus.declaration import Staircase
from fmus.wording import show_number

# For currencies whose usual prices are known: a price per kWh that none of those reaches for long.
_DEAREST = {
    **dict.fromkeys(("", "USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 3),
    **dict.fromkeys(("SEK", "NOK", "DKK", "PLN", "BRL", "CNY", "ILS", "RON"), 12),
    "ZAR": 30,
}
# A home's mean load lies between these, in kW.
_LEAST_LOAD = 0.005
_MOST_LOAD = 100
_FURTHEST_ZONE = 3.5  # hours from the sun's time; western China is at 3


def check_prices(
    table: Table, side: str, usual: Staircase, periods: Sequence[float], currency: str, context: Context
) -> None:
    """Warns of prices that are likely in cents or per MWh.

    A single period may be a critical peak, and so may be twice as high as the usual price."""
    most = _DEAREST.get(currency, np.inf)
    typical = float(np.median(np.abs(usual.values)))
    highest = max((abs(price) for price in periods if np.isfinite(price)), default=0)
    if typical > most:
        key, price = side, typical
    elif highest > 2 * most:
        key = "urdb" if "urdb" in table else "periods"
        price = highest
    else:
        return

    if isinstance(table.get(key), Table):
        advice = "if it is in cents or per MWh, add scale = 0.01 or 0.001"
    elif price < 50 * most:
        advice = f"if it is in cents, write {show_number(price / 100, 4)}"
    else:
        advice = f"if it is per MWh, write {show_number(price / 1000, 4)}"
    unit = f"{currency} a kWh".strip()
    context.warnings.append(
        f"{table.place(key)}: {show_number(price)} {unit} is far above usual prices; {advice}"
    )


def check_yearly(table: Table, kwh: float, context: Context) -> None:
    """Warns of a yearly consumption that is likely wrong by a factor of 1000."""
    if 0 < kwh < _LEAST_LOAD * 8760 or kwh > _MOST_LOAD * 8760:
        likely = kwh * 1000 if kwh < 1000 else kwh / 1000
        meant = show_number(likely, grouped=False)
        problem = f'{show_number(kwh)} kWh a year is no home\'s; did you mean "{meant} kWh"?'
        context.warnings.append(f"{table.place('yearly')}: {problem}")


def check_size(
    table: Table, power: Staircase, what: str, context: Context, rating: float | None = None
) -> None:
    """Warns of a measured load or array that is likely in another unit. An array's `rating` may be known."""
    sizes = np.abs(power.values)
    mean = float(sizes @ np.diff(power.edges) / (power.edges[-1] - power.edges[0]))
    peak = sizes.max()
    place = table.place(next((key for key in ("unit", "column") if key in table), "file"))
    is_too_large = peak > 20 * rating if rating else mean > _MOST_LOAD
    if is_too_large:
        problem = f"this {what} is {mean:,.0f} kW on average, and is likely in W"
        context.warnings.append(f'{place}: {problem}; if so, give unit = "W" or scale = 0.001')
    elif what == "load" and 0 < peak < 4 * _LEAST_LOAD:
        problem = f"this load is at most {show_number(1000 * peak, 3)} W, and is likely in kW"
        context.warnings.append(f'{place}: {problem}; if so, give unit = "kW" or scale = 1000')


def check_sign(table: Table, power: Staircase, what: str, context: Context) -> None:
    """Warns of a measured power that is mostly negative. Only if nearly all of it is, its sign is wrong."""
    positive = power.values.clip(min=0).sum()
    negative = -power.values.clip(max=0).sum()
    if negative <= positive:
        return
    is_reversed = positive < 0.02 * negative
    advice = "try scale = -1" if is_reversed else "it has both signs, so it may be the grid's power"
    context.warnings.append(f"{table.place('column')}: this {what} is mostly negative; {advice}")


def check_daylight(table: Table, power: Staircase, context: Context) -> None:
    """Warns of measured PV power that comes in the middle of the night."""
    origin = context.clock.origin
    if origin is None or context.timezone is None or np.diff(power.edges).max() > 3 * HOUR:
        return
    middles = origin.timestamp() + (power.edges[1:] + power.edges[:-1]) / 2
    hour = wall_clock(middles.astype(np.int64), context.timezone) // 3600 % 24
    energy = np.maximum(power.values, 0) * np.diff(power.edges)
    at_night = energy[(hour >= 23) | (hour < 3)].sum()
    if at_night > max(0.02 * energy.sum(), 0.05 * HOUR):
        place = table.place("column" if "column" in table else "file")
        problem = f"{100 * at_night / energy.sum():.0f} % of this PV energy comes between 23 and 3 h"
        advice = "the file's time zone is likely another, or this is not the PV column"
        context.warnings.append(f"{place}: {problem}; {advice}")


def check_timezone(weather: Table, longitude: float, context: Context) -> None:
    """Warns if the simulation's time zone is far from the place of its weather."""
    if context.timezone is None:
        return
    offsets = (datetime(2025, month, 1, tzinfo=context.timezone).utcoffset() for month in (1, 7))
    standard = min(offset.total_seconds() for offset in offsets if offset is not None) / HOUR
    apart = abs((standard - longitude / 15 + 12) % 24 - 12)
    if apart > _FURTHEST_ZONE:
        problem = f"{context.timezone} is {apart:.0f} h from the time at {weather.place('file')}"
        advice = f"the sun shines at the wrong hours; its zone is near UTC{longitude / 15:+.0f}"
        context.warnings.append(f"simulation.timezone: {problem}, so {advice}")


def check_orientation(faces: Sequence[Table], latitude: float, context: Context) -> None:
    """Warns if all of an array faces the pole, as it does when its azimuth is counted from the south."""
    sunward = 180 if latitude > 0 else 0

    def faces_pole(face: OrientationKeys) -> bool:
        return face.tilt >= 10 and abs((face.azimuth - sunward + 180) % 360 - 180) > 135

    if abs(latitude) > 15 and all(faces_pole(OrientationKeys(face)) for face in faces):
        meaning = f"0 is north and 180 is south, so {sunward} faces the sun here"
        context.warnings.append(f"{faces[0].place('azimuth')}: this array faces the pole; {meaning}")
