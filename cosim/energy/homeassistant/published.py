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
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from cosim.energy.homeassistant.client import Client, Outage
from cosim.energy.homeassistant.entities import Entity, timestamp
from cosim.energy.homeassistant.pieces import Pieces
from cosim.scenario.table import Table
from fmus.declaration import Array
from fmus.errors import choose_from

NORD_POOL, TIBBER = ACTIONS = "nordpool.get_prices_for_date", "tibber.get_prices"
_ATTRIBUTES = {
    "raw_today": ("start", "value", None),
    "raw_tomorrow": ("start", "value", None),
    "rates": ("start", "value_inc_vat", "GBP/kWh"),
    "detailedForecast": ("period_start", "pv_estimate", "kW"),
}
_LONGEST = 3600.0  # of an entry that does not say when it ends


def _rows(entries: Any, start: str, value: str, source: str) -> Array:
    """One without a value is not yet published."""
    try:
        rows = sorted(
            (
                timestamp(each[start]),
                timestamp(each["end"]) if "end" in each else math.nan,
                math.nan if each[value] is None else float(each[value]),
            )
            for each in entries or ()
        )
    except (ValueError, KeyError, TypeError):
        raise Outage(
            f"{source} has entries without a {start} that is a time with "
            f"its offset, or a {value} that is a number"
        ) from None
    table = np.array(rows, dtype=float).reshape(-1, 3)
    steps = np.minimum(np.diff(table[:, 0]), _LONGEST)
    lengths = np.append(steps, steps[-1:] if len(steps) else [_LONGEST] * len(table))
    table[:, 1] = np.where(np.isnan(table[:, 1]), table[:, 0] + lengths, table[:, 1])
    return table[np.isfinite(table[:, 2])]


def in_attributes(found: Entity) -> list[Pieces]:
    return [
        Pieces(_rows(found.attributes[name], start, value, f"{name} of {found.name}"), unit or found.unit)
        for name, (start, value, unit) in _ATTRIBUTES.items()
        if name in found.attributes
    ]


def from_action(client: Client, table: Table, now: datetime) -> list[Pieces]:
    """`now` is in local time. Tomorrow's prices may not be there yet."""
    action, data, today = table.choice("action", ACTIONS), table.table("data").plain(), now.date()
    if action == TIBBER:
        span = {"start": str(today), "end": str(today + timedelta(2))}
        answer = client.call(action, span | data, answers=True)
        return [
            Pieces(
                _rows(_chosen(table, answer and answer.get("prices")), "start_time", "price", action), "1/kWh"
            )
        ]
    found = []
    for days in (-1, 0, 1):  # the market's day need not be the local one
        try:
            answer = client.call(action, data | {"date": str(today + timedelta(days))}, answers=True)
        except Outage:
            if not days:
                raise
        else:
            found.append(
                Pieces(
                    _rows(_chosen(table, answer), "start", "price", action), f"{data.get('currency', 1)}/MWh"
                )
            )
    return found


def _chosen(table: Table, lists: Any) -> Any:
    """Of several areas or homes."""
    if not isinstance(lists, dict) or not lists:
        raise Outage(f"{table.text('action')} gave no prices")
    name = table.text("column", None if len(lists) > 1 else next(iter(lists)))
    if name not in lists:
        raise table.error(
            "column", f"name one of those that it gives prices for; {choose_from(name or '', lists)}"
        )
    return lists[name]
