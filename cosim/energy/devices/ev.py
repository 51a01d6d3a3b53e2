"""An electric car, and its trips."""

from typing import Any

from cosim.energy.calendar import (
    DATED_KEYS,
    RECURRING_KEYS,
    Span,
    in_order,
    spans_of,
    spread,
    staircase_of,
)
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import device_block_type, join_flexible
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import table_in
from cosim.scenario.table import Table
from cosim.scenario.times import read_timezone
from cosim.series.dates import ORDERS
from cosim.series.events import read_events
from cosim.series.timestamps import TimeOptions
from fmus.arithmetic import DAY, HOUR
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.energy.devices.ev import ElectricCar
from fmus.signals.series import Channel, series_block

_TRIPS = {
    "trips": (
        'a list of { hours = "08:00-17:00", weekdays = "mon-fri", energy = "10 kWh" }, or '
        '{ file = "trips.csv" } with the columns departure, arrival and energy'
    )
}
_RECIPE = Recipe(keys=_TRIPS)
_HEADINGS = {
    "departure": ("departure", "start", "begin", "from"),
    "arrival": ("arrival", "return", "end", "stop", "to"),
    "energy": ("energy", "consumption"),
}
_NEVER = 3650 * DAY  # after the run, for a car that has no further trip


def _from_file(table: Table, context: Context) -> list[Span]:
    table, clock = table.allow(("file", "encoding", "timezone", "dates", "unit", *_HEADINGS)), context.clock
    if clock.origin is None:
        raise table.error(
            "file", "trips from a file need dates; give simulation.start as one, such as 2025-01-01"
        )
    keys = TimeOptions(read_timezone(table), context.timezone, "start", table.choice("dates", ORDERS, None))
    columns = {key: (table.text(key, None), usual) for key, usual in _HEADINGS.items()}
    with table.blaming("unit"):
        events = read_events(
            table.path("file"), table_in(table, context), columns, keys, table.text("unit", None), "kWh"
        )
    origin = clock.origin.timestamp()
    trips = [Span(start - origin, stop - origin, place, energy) for start, stop, energy, place in events]
    during = [trip for trip in trips if trip.stop > clock.start and trip.start < clock.stop]
    found = f"{len(during)} of its {len(trips)} trips, with {sum(trip.amount for trip in during):,.1f} kWh"
    (context.notes if during else context.warnings).append(
        f"{table.path('file').name}: {found}, are in the run"
    )
    return trips


def _trips(table: Table, context: Context) -> list[Span]:
    if isinstance(table.get("trips"), str):
        table = table.with_entry("trips", {"file": table.get("trips")}, table.origin_of("trips"))
    trips = []
    for trip in table.items("trips", Table, "a table with hours and an energy"):
        if "file" in trip:
            trips += _from_file(trip, context)
        else:
            trip = trip.allow((*RECURRING_KEYS, *DATED_KEYS, "energy", "file"))
            trips += spans_of(trip, context, "a trip", trip.number("energy", "kWh", lowest=0))
    return in_order(trips, context.clock, "trip")


def _make_trips(table: Table, context: Context) -> Block:
    trips, clock = _trips(_RECIPE.check(table, context), context), context.clock
    starts, stops = [trip.start for trip in trips], [trip.stop for trip in trips]
    away = spread(trips, [1] * len(trips), clock)
    driving = spread(trips, [trip.amount * HOUR / (trip.stop - trip.start) for trip in trips], clock)
    arrival = staircase_of(starts, [float(clock.start) - DAY, *stops], clock)
    departure = staircase_of(starts, [*starts, max([float(clock.stop), *stops]) + _NEVER], clock)
    channels = {
        "home": Channel("1", "share of the step at home", (Staircase(away.edges, 1 - away.values),)),
        "driving": Channel("kW", "mean power that trips take", (driving,)),
        "under_way": Channel("kW", "that at the step's start", (driving,), recorded=False, sampled=True),
        "arrival": Channel(
            "s", "start of the present or next stay", (arrival,), recorded=False, sampled=True
        ),
        "departure": Channel("s", "end of that stay", (departure,), recorded=False, sampled=True),
    }
    return series_block("A car's trips.", channels)


def _values(table: Table) -> dict[str, Any]:
    most = table.number("max_soc", "1", ElectricCar.max_soc.default, 0, 1)
    wanted = table.number("departure_soc", "1", min(most, ElectricCar.departure_soc.default), 0, 1)
    return {"departure_soc": wanted, "initial_soc": wanted}


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    own, block = component.own, component.block
    if "trips" not in own and "home" not in component.table.table("inputs"):
        raise own.error(
            "trips", f"this key is required: {_TRIPS['trips']}; or [] for a car that stays at home"
        )
    trips = site.add(f"{component.name}_trips", own.only(_TRIPS), "trips") if "trips" in own else None
    device = join_flexible(component, site, ElectricCar, _TRIPS, trips)
    device.gives = own.number("discharge_power", "kW", 0.0, lowest=0) > 0
    device.turn, device.levels = 2 + device.gives, {"soc": f"{block}.soc"}
    device.totals = {"driven_kwh": f"{trips}.driving"} if trips else {}
    device.totals["shortfall_kwh"] = f"{block}.shortfall"
    return device


EV = device_block_type(ElectricCar, {"power": "the most that it draws"}, _TRIPS, _values)
TRIPS = BlockType(
    "A car's trips, as the inputs of an `ev` block.", _make_trips, {"": _RECIPE}, may_start_early=True
)
_STARTER = {
    "capacity": "60 kWh",
    "power": "7.4 kW",
    "trips": [{"hours": "08:00-17:00", "weekdays": "mon-fri", "energy": "10 kWh"}],
}
EV_DEVICE = DeviceType(CONSUMER, _join, equations=ElectricCar, example="car", starter=_STARTER)
