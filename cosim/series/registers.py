"""Meter readings that count up, and start again now and then."""

import re

import numpy as np

from fmus.declaration import Array

HOME_POWER = (0.02, 20)  # kW on average
_NAMED = r"(?i)reading|register|cumul|z\w+hlerstand|meterstand|\bmeter\b"


def looks_cumulative(values: Array, heading: str) -> bool:
    """Returns whether numbers seem to be the readings of a meter.

    The energy of intervals falls about as often as it rises. A meter's last digit may waver.
    """
    values = values[~np.isnan(values)]
    changes = np.diff(values)
    rises = changes[changes > 0]
    is_named = re.search(_NAMED, heading)
    if not len(rises):
        return bool(is_named and len(values) > 1 and not changes.any() and values[0] > 20)
    falls = (changes < -0.01 * np.median(rises)).sum()
    if len(rises) >= 8:
        return bool(5 * falls <= len(rises))
    is_flat = len(values) >= 24 and (len(rises) >= 3 or values[0] > 5 * rises.sum() > 0.5)
    return bool(not falls and (values[0] > 20 * rises.sum() or is_flat or (is_named and len(rises) >= 4)))


def only_happens_to_rise(kwh: Array, hours: float, heading: str, has_both_ends: bool) -> bool:
    """Returns whether rising numbers are a home's energies over these `hours` all the same.

    They are if their rows state intervals, or if a meter that counted so would stand almost still.
    """
    if re.search(_NAMED, heading) or not HOME_POWER[0] <= np.nansum(kwh) / hours < HOME_POWER[1]:
        return False
    lowest = np.nanmin(kwh)
    rise = np.nanmax(kwh) - lowest
    if lowest < rise / 10:  # as a meter does that starts from zero
        return False
    return has_both_ends or bool(rise / hours < HOME_POWER[0])


def unwound(values: Array) -> tuple[Array, int, int | None]:
    """Returns a meter's count as if it had never been reset, with NaN where a reading is false.

    Also returns the number of resets, and the position of the first fall that is no reset, if any.
    """
    values = values.copy()
    changes = np.diff(values[~np.isnan(values)])
    usual = float(np.median(changes[changes > 0])) if (changes > 0).any() else 0.0
    _blank_dropouts(values, usual)
    _blank_strays(values, usual)
    known = np.flatnonzero(~np.isnan(values))
    before, after = values[known[:-1]], values[known[1:]]
    resets = after < before / 2
    falls = ~resets & (before - after > usual)
    values[known[1:]] += np.cumsum(before * resets)
    values[known] = np.maximum.accumulate(values[known])
    first_fall = int(known[1:][falls.argmax()]) if falls.any() else None
    return values, int(resets.sum()), first_fall


def _blank_dropouts(values: Array, usual_rise: float) -> None:
    """Puts NaN for the zeros that a logger writes when it loses contact, before it goes on where it was."""
    counting = np.flatnonzero(~np.isnan(values) & (values != 0))
    for i in np.flatnonzero(np.diff(counting) > 1):
        if values[counting[i + 1]] >= values[counting[i]] > 20 * usual_rise:
            values[counting[i] + 1 : counting[i + 1]] = np.nan
    if len(counting) and values[counting[0]] > 1000 * usual_rise:
        values[: counting[0]] = np.nan


def _blank_strays(values: Array, usual_rise: float) -> None:
    """Puts NaN for a single reading that is far from both its neighbours, or has lost its decimals."""
    known = np.flatnonzero(~np.isnan(values))
    before, this, after = (values[known[i : len(known) - 2 + i]] for i in range(3))
    is_far = np.maximum(this - after, before - this) > 20 * np.maximum(usual_rise, after - before)
    is_cut = (this < before) & (this == np.floor(before))
    values[known[1:-1][(before <= after) & (is_far | is_cut)]] = np.nan
