"""Prices and PV forecasts for the hours ahead, in the shapes that integrations give them.

| Integration | Where | Each entry | Unit |
|---|---|---|---|
| Nord Pool, from HACS | attributes raw_today and raw_tomorrow | start, end, value | the entity's |
| Nord Pool, built in | the action nordpool.get_prices_for_date, by area | start, end, price | per MWh |
| Tibber | the action tibber.get_prices, under prices by home | start_time, price | per kWh |
| Octopus Energy | attribute rates of its events | start, end, value_inc_vat | GBP/kWh |
| Solcast | attribute detailedForecast | period_start, pv_estimate | kW |
"""

import math
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from cosim.energy.homeassistant.client import Client, Outage
from cosim.energy.homeassistant.entities import Entity, timestamp
from cosim.energy.homeassistant.keys import NORD_POOL, TIBBER, SourceKeys
from cosim.energy.homeassistant.pieces import Pieces
from fmus.declaration import Array
from fmus.errors import choose_from


class _Layout(NamedTuple):
    """The keys under which an integration's entries have their start and their value."""

    start: str
    value: str
    unit: str | None = None  # where the integration always uses the same


_ATTRIBUTES = {
    "raw_today": _Layout("start", "value"),
    "raw_tomorrow": _Layout("start", "value"),
    "rates": _Layout("start", "value_inc_vat", "GBP/kWh"),
    "detailedForecast": _Layout("period_start", "pv_estimate", "kW"),
}
_LONGEST = 3600.0  # seconds, for an entry that does not say when it ends


def _row(entry: Any, layout: _Layout) -> tuple[float, float, float]:
    start = timestamp(entry[layout.start])
    end = timestamp(entry["end"]) if "end" in entry else math.nan
    value = entry[layout.value]
    return start, end, math.nan if value is None else float(value)


def _rows(entries: Any, layout: _Layout, source: str) -> Array:
    """The rows for `Pieces`. An entry without a value is not yet published, and is left out."""
    try:
        rows = sorted(_row(entry, layout) for entry in entries or ())
    except (ValueError, KeyError, TypeError):
        raise Outage(
            f"{source} has entries without a {layout.start} that is a time with "
            f"its offset, or a {layout.value} that is a number"
        ) from None
    table = np.array(rows, dtype=float).reshape(-1, 3)
    # An entry without an end lasts until the next, and the last as long as the one before it.
    steps = np.minimum(np.diff(table[:, 0]), _LONGEST)
    lengths = np.append(steps, steps[-1:] if len(steps) else [_LONGEST] * len(table))
    table[:, 1] = np.where(np.isnan(table[:, 1]), table[:, 0] + lengths, table[:, 1])
    return table[np.isfinite(table[:, 2])]


def in_attributes(found: Entity) -> list[Pieces]:
    """What an entity publishes ahead, with one part for each attribute that is in a known shape."""
    return [
        Pieces(_rows(found.attributes[name], layout, f"{name} of {found.name}"), layout.unit or found.unit)
        for name, layout in _ATTRIBUTES.items()
        if name in found.attributes
    ]


def from_action(client: Client, keys: SourceKeys, now: datetime) -> list[Pieces]:
    """The prices that a series' action gives for today and, if they are there yet, for tomorrow.

    `now` is in local time."""
    if keys.action == TIBBER:
        return [_from_tibber(client, keys, now.date())]
    return _from_nord_pool(client, keys, now.date())


def _from_tibber(client: Client, keys: SourceKeys, today: date) -> Pieces:
    span = {"start": str(today), "end": str(today + timedelta(2))}
    answer = client.call(TIBBER, span | keys.data.plain(), answers=True)
    entries = _chosen(keys, answer and answer.get("prices"))
    return Pieces(_rows(entries, _Layout("start_time", "price"), TIBBER), "1/kWh")


def _from_nord_pool(client: Client, keys: SourceKeys, today: date) -> list[Pieces]:
    data = keys.data.plain()
    found = []
    for days in (-1, 0, 1):  # the market's day need not be the local one
        try:
            answer = client.call(NORD_POOL, data | {"date": str(today + timedelta(days))}, answers=True)
        except Outage:
            if days == 0:
                raise
            continue
        rows = _rows(_chosen(keys, answer), _Layout("start", "price"), NORD_POOL)
        found.append(Pieces(rows, f"{data.get('currency', 1)}/MWh"))
    return found


def _chosen(keys: SourceKeys, lists: Any) -> Any:
    """The entries of the area or home that the series' `column` names, or of the only one."""
    if not isinstance(lists, dict) or not lists:
        raise Outage(f"{keys.action} gave no prices")
    only = next(iter(lists)) if len(lists) == 1 else None
    name = keys.table.text("column", only)
    if name not in lists:
        raise keys.error(
            "column", f"name one of those that it gives prices for; {choose_from(name or '', lists)}"
        )
    return lists[name]
