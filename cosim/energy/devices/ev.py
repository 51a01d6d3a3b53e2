"""An electric car, and its trips."""

from typing import Any

from cosim.energy.calendar import NEVER, Span, in_order, power_of, spans_of, spread, staircase_of
from cosim.energy.calendar_keys import SpanKeys
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import RatedKeys, flexible_block_type, join_flexible, parameter_in
from cosim.energy.devices.timer import TimerKeys, add_timer
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import REQUIRED, TEXT, Boolean, File, Keys, Mixed, Number, Text
from cosim.scenario.series import table_in
from cosim.scenario.series_keys import TimeKeys
from cosim.scenario.table import Table
from cosim.scenario.times import read_timezone
from cosim.series.events import read_events
from cosim.series.timestamps import TimeOptions
from fmus.arithmetic import DAY
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.energy.devices.ev import ElectricCar
from fmus.signals.series import Channel, series_block

_FORMS_OF_TRIPS = (
    'a list of { hours = "08:00-17:00", weekdays = "mon-fri", energy = "10 kWh" }, or '
    '{ file = "trips.csv" } with the columns departure, arrival and energy'
)


class TripKeys(SpanKeys):
    """One trip, or one that recurs."""

    usual = ("hours", "weekdays", "energy")

    energy = Number(REQUIRED, "kWh", "The energy that the trip takes from the car's battery.", minimum=0)


class TripFileKeys(Keys):
    """A file with a row for each trip."""

    usual = ("file",)

    file = File(REQUIRED, "A table with the departure, the arrival and the energy of each trip.")
    encoding = TimeKeys.encoding
    timezone = TimeKeys.timezone
    dates = TimeKeys.dates
    unit = Text(None, "The unit of the file's energies.", otherwise="as the file says")
    departure = Text(None, "The heading of the times of departure.", otherwise="recognised")
    arrival = Text(None, "The heading of the times of arrival.", otherwise="recognised")
    energy = Text(None, "The heading of the energy that each trip takes.", otherwise="recognised")


class TripListKeys(Keys):
    """A `trips` block."""

    trips = Mixed(
        REQUIRED,
        [TEXT, TripKeys, TripFileKeys],
        f"When the car is away: {_FORMS_OF_TRIPS}.",
        listed=(TripKeys, TripFileKeys),
    )


class SiteCarKeys(TimerKeys, TripListKeys):
    """What a car takes only in a site."""

    from_battery = Boolean(True, "Whether the site's batteries may discharge into the car.")


class CarKeys(SiteCarKeys, RatedKeys):
    """An `ev`, beside the parameters of its block."""

    usual = ("capacity", "power", "trips", "hours", "weekdays")


_TRIPS_RECIPE = Recipe(declared=TripListKeys)


def _trips_in_file(keys: TripFileKeys, context: Context) -> list[Span]:
    clock = context.clock
    if clock.origin is None:
        raise keys.error(
            "file", "trips from a file need dates; give simulation.start as one, such as 2025-01-01"
        )
    options = TimeOptions(read_timezone(keys.table), context.timezone, "start", keys.dates)
    headings = {  # the one that is given, and the usual ones
        "departure": (keys.departure, ("departure", "start", "begin", "from")),
        "arrival": (keys.arrival, ("arrival", "return", "end", "stop", "to")),
        "energy": (keys.energy, ("energy", "consumption")),
    }
    with keys.table.blaming("unit"):
        events = read_events(keys.file, table_in(keys.table, context), headings, options, keys.unit, "kWh")
    origin = clock.origin.timestamp()
    trips = [Span(start - origin, stop - origin, place, energy) for start, stop, energy, place in events]

    during = [trip for trip in trips if trip.overlaps_run(clock)]
    kwh = sum(trip.amount for trip in during)
    remark = f"{keys.file.name}: {len(during)} of its {len(trips)} trips, with {kwh:,.1f} kWh, are in the run"
    if during:
        context.notes.append(remark)
    else:
        context.warnings.append(remark)
    return trips


def _trips(table: Table, context: Context) -> list[Span]:
    """All the trips in order. Plain text stands for a file's name."""
    given = TripListKeys(table).trips
    if isinstance(given, str):
        table = table.with_entry("trips", {"file": given}, table.origin_of("trips"))
    trips = []
    for entry in table.items("trips", Table, "a table with hours and an energy"):
        if "file" in entry:
            trips += _trips_in_file(TripFileKeys.checked(entry), context)
        else:
            trip = TripKeys.checked(entry.without("file"))  # which is then suggested for a mistyped key
            trips += spans_of(trip.table, context, "a trip", trip.energy)
    return in_order(trips, context.clock, "trip")


def _make_trips(table: Table, context: Context) -> Block:
    trips = _trips(_TRIPS_RECIPE.check(table, context), context)
    clock = context.clock
    away = spread(trips, [1] * len(trips), clock)
    home = Staircase(away.edges, 1 - away.values)
    driving = power_of(trips, clock)

    # Each departure moves these three on to the next stay.
    starts = [trip.start for trip in trips]
    stops = [trip.stop for trip in trips]
    arrival = staircase_of(starts, [float(clock.start) - DAY, *stops], clock)
    departure = staircase_of(starts, [*starts, max([float(clock.stop), *stops]) + NEVER], clock)
    next_trip = staircase_of(starts, [*(trip.amount for trip in trips), 0], clock)

    def sampled(unit: str, doc: str, steps: Staircase) -> Channel:
        return Channel(unit, doc, (steps,), recorded=False, sampled=True)

    channels = {
        "home": Channel("1", "share of the step at home", (home,)),
        "driving": Channel("kW", "mean power that trips take", (driving,)),
        "under_way": sampled("kW", "power of the trip at the step's start", driving),
        "arrival": sampled("s", "start of the present or next stay", arrival),
        "departure": sampled("s", "end of the present or next stay", departure),
        "next_trip": sampled("kWh", "energy of the trip that ends that stay", next_trip),
    }
    return series_block("A car's trips.", channels)


def _soc_defaults(table: Table) -> dict[str, Any]:
    """The default departure_soc gives way to a lower max_soc, and the car starts ready to leave."""
    usual = min(parameter_in(table, ElectricCar.max_soc), ElectricCar.departure_soc.default)
    wanted = parameter_in(table, ElectricCar.departure_soc, usual)
    return {"departure_soc": wanted, "initial_soc": wanted}


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    own = component.own
    trips = None
    if "trips" in own:
        trips = site.add(f"{component.name}_trips", own.only(TripListKeys.declared), "trips")
    elif not component.is_wired("home"):
        advice = f"{_FORMS_OF_TRIPS}; or [] for a car that stays at home"
        raise own.error("trips", f"this key is required: {advice}")
    device = join_flexible(component, site, ElectricCar, SiteCarKeys, trips)
    add_timer(component, site, own.only(TimerKeys.declared), present=trips and f"{trips}.home")
    device.takes_from_battery = SiteCarKeys(own).from_battery
    device.gives = parameter_in(own, ElectricCar.discharge_power) > 0
    device.turn = 3 if device.gives else 2  # one that gives must know what all the others draw
    device.levels["soc"] = f"{component.block}.soc"
    if trips:
        device.totals["driven_kwh"] = f"{trips}.driving"
    device.totals["shortfall_kwh"] = f"{component.block}.shortfall"
    return device


EV = flexible_block_type(ElectricCar, CarKeys, SiteCarKeys, _soc_defaults)
TRIPS = BlockType(
    "A car's trips, as the inputs of an `ev` block.", _make_trips, {"": _TRIPS_RECIPE}, may_start_early=True
)
EV_DEVICE = DeviceType(
    CONSUMER,
    _join,
    equations=ElectricCar,
    timer_key="hours",
    example="car",
    other_names="car, electric car, electric vehicle, charger, wallbox, evse",
    icon="m-10 6h-4v-5l4 -2l4 -6h10l5 6l5 2v5h-4m-6 0h-8m0 0a3 3 0 1 0 -6 0a3 3 0 1 0 6 0"
    "m14 0a3 3 0 1 0 -6 0a3 3 0 1 0 6 0m-20 -7h19",
    starter={
        "capacity": "60 kWh",
        "power": "7.4 kW",
        "trips": [{"hours": "08:00-17:00", "weekdays": "mon-fri", "energy": "10 kWh"}],
    },
)
