"""What controllers know of the plant. They read it from the blocks that their keys name."""

from dataclasses import dataclass
from typing import Any

from cosim.errors import InputError
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import LIST, TABLE, TEXT, InnerList, Keys, Mixed, Text, TextList
from cosim.scenario.references import Refers
from cosim.scenario.table import Table
from cosim.scenario.wiring import Wiring
from fmus.block import Block, summary
from fmus.declaration import Parameter, Setting
from fmus.energy.battery.pack import Pack
from fmus.energy.battery.planning import as_planned
from fmus.energy.bus import Reserve
from fmus.energy.devices.device import Device
from fmus.energy.devices.planning import DeviceModel
from fmus.energy.inverter.stages import Dispatch, HybridDispatch
from fmus.energy.mpc.plant_model import LIMITS
from fmus.energy.mpc.problem import DispatchProblem
from fmus.errors import DeclarationError


class BatteryLinkKeys(Keys):
    """The blocks of one battery that a controller commands."""

    battery = Text(None, "The name of the battery's block.", refers=Refers.NEIGHBOURS)
    dispatch = Text(None, "The name of the dispatch block that takes its request.", refers=Refers.NEIGHBOURS)


class BatteryKeys(Keys):
    """Which batteries a controller's request is for."""

    usual = ("level", "horizon")  # where the controller has them

    batteries = InnerList(
        BatteryLinkKeys,
        "a table with battery and dispatch",
        "Under [blocks], the batteries that the output request is for.",
        otherwise="those that it is wired to",
    )


class DeviceKeys(Keys):
    """Which devices a controller schedules."""

    devices = Mixed(
        None,
        [TEXT, LIST, TABLE],
        "In a site, the names of the devices to schedule. Under [blocks], a table that gives each output "
        "NAME_request its block, or its battery and dispatch.",
        otherwise="all of a site's",
        refers=Refers.NEIGHBOURS,
    )
    spared = TextList("a device's name", "Under [blocks], those of the devices that no battery may serve.")


# The fields of a `DispatchProblem` that come from the plant and the tariff, and are no keys of a controller.
PLANT_ONLY = (
    *("slots", "shared", "ages", "demand", "windows", "tapers", "standby", "rating", "varying", "modes"),
    *("battery_import", "battery_export", "curve_constant", "curve_linear", "curve_square"),
)
_OBJECTIVE = ("squared", "bill_weight", "carbon_price", "stored_value", "reserve")
PROBLEM = Recipe(DispatchProblem, derived=(*PLANT_ONLY, *_OBJECTIVE))

# A battery with its inverter, as arguments of a `DispatchProblem` and its `initial_soc`. A battery that is
# not built in has only those of its inverter, and so no `capacity`.
BatteryValues = dict[str, Any]

_IDEAL: BatteryValues = {"rating": 1e6, "shared": False}  # for a battery without a dispatch block
_NO_BATTERY = _IDEAL | {"capacity": 1, "power": 0, "initial_soc": 0}
# How the values of several batteries combine. Any other is their mean, weighted by capacity.
_SUMMED = ("capacity", "power", "rating", "leakage", "standby", "curve_constant", "full_power", "empty_power")
_ONE_WAY = ("charge_power", "discharge_power")
_PER_POWER_SQUARED = ("resistive_loss", "curve_square")
_OF_THE_SITE = ("shared", "battery_import", "battery_export", "import_limit", "export_limit", "modes")
_TAPER = 0.05  # of the capacity, in which a battery with a voltage may not give its full power


@dataclass(frozen=True)
class Plant:
    """What a controller commands. Further batteries and devices go by the start of their ports' names."""

    battery: BatteryValues  # that `request` is for
    has_battery: bool  # or else `battery` is one without power
    further: dict[str, BatteryValues]
    devices: dict[str, tuple[Wiring, DeviceModel]]


def plant_of(table: Table, context: Context) -> Plant:
    """Returns the plant that a controller's keys name or, without those, the battery that it is wired to."""
    wiring = context.wiring
    listed = table.table("devices")
    further = {}
    devices = {}
    for name in listed:
        if not (name.isascii() and name.isidentifier()):
            raise listed.error(name, "this starts the names of ports; use ASCII letters, digits and _")
        if isinstance(listed.get(name), Table):
            further[name] = _named_battery(BatteryLinkKeys.checked(listed.table(name)), wiring)
        else:
            devices[name] = device_named(listed, name, wiring)
    pool = [_named_battery(link, wiring) for link in BatteryKeys(table).batteries]
    if "batteries" not in table and (wiring.source("soc") or not listed):
        pool = [_wired_battery(wiring)]
    return Plant(_as_one(pool) if pool else dict(_NO_BATTERY), bool(pool), further, devices)


def device_named(table: Table, key: str, wiring: Wiring) -> tuple[Wiring, DeviceModel]:
    """Returns the wiring and the equations of the device whose block this key names."""
    neighbour = wiring.neighbour(table, key)
    block = neighbour.block()
    if not isinstance(block, Device):
        raise table.error(key, f'"{neighbour.name}" cannot be planned, as it is no fmus.Device; leave it out')
    try:
        return neighbour, DeviceModel(block)
    except DeclarationError as error:
        raise table.error(key, str(error)) from None


def _named_battery(link: BatteryLinkKeys, wiring: Wiring) -> BatteryValues:
    def block(key: str, kind: type) -> Any:
        if key not in link:
            return None
        found = wiring.neighbour(link.table, key).block()
        if not isinstance(found, kind):
            raise link.error(key, f'this must name a block of the type "{key}"')
        return found

    return _values_of(block("battery", Pack), block("dispatch", Dispatch))


def _wired_battery(wiring: Wiring) -> BatteryValues:
    """Returns the battery that feeds the controller's `soc`, with the dispatch that takes its command."""
    takers = (taker.block() for port in ("lowest", "request") for taker in wiring.takers(port))
    dispatch = next((block for block in takers if isinstance(block, Dispatch)), None)
    feeder = wiring.feeder("soc")
    return _values_of(feeder.block() if feeder else None, dispatch)


def _values_of(battery: Block | None, dispatch: Dispatch | None) -> BatteryValues:
    values = dict(_IDEAL)
    if dispatch:
        curve = map(float, dispatch.with_values({"voltage": 0}).curve_coefficients())
        values |= dict(zip(("curve_constant", "curve_linear", "curve_square"), curve, strict=True))
        for name in ("rating", "standby", "import_limit", "export_limit", "battery_import", "battery_export"):
            values[name] = getattr(dispatch, name)
        values["shared"] = isinstance(dispatch, HybridDispatch)
        values = _in_modes(values, dispatch.modes)
    if isinstance(battery, Pack):
        values |= as_planned(battery)
        values["outage_soc"] = values["min_soc"]  # as planners know of no outage, a reserve is their floor
        values["min_soc"] = min(max(values["min_soc"], battery.reserve), values["max_soc"])
    return values


def _in_modes(values: BatteryValues, modes: str) -> BatteryValues:
    """Returns the values for an inverter with only these modes, if any are named.

    One that cannot be forced to charge, or to discharge, is as one that is banned from doing so."""
    if not modes:
        return values
    forcing = {"battery_import": "charge", "battery_export": "discharge"}
    return values | {ban: 0 for ban, mode in forcing.items() if mode not in modes.split()} | {"modes": modes}


def _as_one(pool: list[BatteryValues]) -> BatteryValues:
    """Returns one battery that stands for several which share a request in proportion to their capacities."""
    if len(pool) == 1:
        return pool[0]
    if any("capacity" not in battery for battery in pool):
        return {key: value for key, value in pool[-1].items() if key == "rating" or key in _OF_THE_SITE}
    values = dict(pool[-1])
    for key in {key for battery in pool for key in battery}.difference(_OF_THE_SITE):
        values[key] = _combined(key, pool)
    named = [set(battery["modes"].split()) for battery in pool if "modes" in battery]
    return _in_modes(values, " ".join(sorted(set.intersection(*named)))) if named else values


def _combined(key: str, pool: list[BatteryValues]) -> float:
    default = getattr(getattr(DispatchProblem, key, None), "default", 0)
    if key in _SUMMED:
        return sum(battery.get(key, default) for battery in pool)
    if key in _ONE_WAY:
        return sum(min(battery[key], battery["power"]) for battery in pool)
    total = sum(battery["capacity"] for battery in pool)
    exponent = 2 if key in _PER_POWER_SQUARED else 1
    mean = sum(battery.get(key, default) * (battery["capacity"] / total) ** exponent for battery in pool)
    return min(mean, 1) if key.endswith(("soc", "efficiency")) else mean  # which rounding could pass


def from_plant(recipe: Recipe, table: Table, battery: BatteryValues) -> dict[str, Any]:
    """Returns those of a battery's values that the recipe's controller has a use for."""
    assert recipe.kind is not None
    for key in ("capacity", "power"):
        if key not in battery and key not in table:
            raise table.error(key, "this key is required, as the battery is not a built-in one")
    names = {field.name for field in [*recipe.kind.fields(Parameter), *recipe.kind.fields(Setting)]}
    return {name: value for name, value in battery.items() if name in names}


def problem_of(battery: BatteryValues, table: Table, **values: Any) -> DispatchProblem:
    """Returns a battery's dispatch problem with these further values. The table's keys override all."""
    if "capacity" not in battery:
        raise InputError(table.origin, "this needs built-in batteries, whose equations it knows")
    return PROBLEM.make(table, **from_plant(PROBLEM, table, battery), tapers=tapers(table, battery), **values)


def tapers(table: Table, *batteries: BatteryValues) -> bool:
    """Returns whether any of the batteries slows near an end, by its own values or by the table's."""
    keys = ("charge_taper", "discharge_taper")
    return any(table.get(key, battery.get(key)) for key in keys for battery in batteries)


def reserve_of(battery: BatteryValues) -> float:
    """Returns the state of charge that a battery keeps for outages, or 0 if it keeps none."""
    return battery["min_soc"] if battery.get("min_soc", 0) > battery.get("outage_soc", 0) else 0


def varying_limits(wiring: Wiring, ending: str = "") -> str:
    """Returns a `DispatchProblem`'s setting `varying`: the limits whose inputs of this ending are wired."""
    return " ".join(name for name in LIMITS if wiring.source(name + ending))


def half_power(problem: DispatchProblem) -> float:
    """Returns half the battery's most power in kW, or of its inverter's if it has none."""
    return (min(problem.power, problem.rating) or problem.rating) / 2


def _one_way_efficiency(problem: DispatchProblem) -> float:
    """Returns the efficiency between the AC side and the store at half power, as a mean of both ways."""
    inflow = half_power(problem)
    return min(1.0, float(-problem.drawn(-inflow, 0) / problem.drawn(inflow, 0)) ** 0.5)


def rule_values(recipe: Recipe, table: Table, context: Context) -> dict[str, Any]:
    """Returns the values for a controller that knows a battery by its size, limits and one efficiency."""
    battery = plant_of(table, context).battery
    values = from_plant(recipe, table, battery)
    if "capacity" in battery:
        problem = problem_of(battery, table.only(()))
        values |= {"efficiency": _one_way_efficiency(problem), "power": min(problem.power, problem.rating)}
    return values


def _make_reserve(table: Table, context: Context) -> Block:
    """A reserve must be sure, so it takes the worse efficiency of full power and a tenth of that."""
    table = _RESERVE.check(table, context)
    battery = plant_of(table, context).battery
    problem = problem_of(battery, table.only(()))
    at_rating = float(problem.input_for(problem.rating))
    strongest = min(problem.power, problem.discharge_power, at_rating)  # at the terminals
    outflow = -float(problem.stored(-strongest)) or 1e-9
    at_full = -float(problem.drawn(-outflow, 0))
    at_tenth = -float(problem.drawn(-0.1 * outflow, 0))
    return Reserve(
        capacity=problem.capacity,
        min_soc=battery["outage_soc"] + (_TAPER if problem.resistive_loss > 0 else 0),
        reserve=reserve_of(battery),
        efficiency=min(at_full / outflow, at_tenth / (0.1 * outflow), 1),
        most_power=at_full,
        rating=problem.rating,
        standby=problem.standby,
    )


_RESERVE = Recipe(
    Reserve, derived=tuple(each.name for each in Reserve.fields(Parameter)), declared=BatteryKeys
)
RESERVE = BlockType(summary(Reserve), _make_reserve, {"": _RESERVE})
