"""What controllers know of the plant. They read it from the blocks that their keys name."""

from dataclasses import dataclass
from typing import Any

from cosim.errors import InputError
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import LIST, TABLE, TEXT, InnerList, Keys, Mixed, Text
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
from fmus.energy.mpc.problem import DispatchProblem
from fmus.errors import DeclarationError


class BatteryLinkKeys(Keys):
    """The blocks of one battery that a controller commands."""

    battery = Text(None, "The name of the battery's block.")
    dispatch = Text(None, "The name of the dispatch block that takes its request.")


class BatteryKeys(Keys):
    """Which batteries a controller's request is for."""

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
    )


BATTERY_KEYS = {name: key.doc for name, key in BatteryKeys.declared.items()}
DEVICE_KEYS = {name: key.doc for name, key in DeviceKeys.declared.items()}
PLANT_ONLY = (
    *("slots", "shared", "ages", "demand", "windows", "tapers", "standby", "rating", "battery_export"),
    *("curve_constant", "curve_linear", "curve_square"),
)
_OBJECTIVE = ("squared", "bill_weight", "carbon_price", "ageing_price", "stored_value", "reserve")
PROBLEM = Recipe(DispatchProblem, {}, (*PLANT_ONLY, *_OBJECTIVE))
_IDEAL = {"rating": 1e6, "shared": False}  # for a battery without a dispatch block
_NO_BATTERY = _IDEAL | {"capacity": 1, "power": 0, "initial_soc": 0}
_SUMMED, _SITES_OWN = (
    ("capacity", "power", "rating", "leakage", "standby", "curve_constant", "full_power", "empty_power"),
    ("shared", "battery_export"),
)
_TAPER = 0.05  # of the capacity, in which a battery with a voltage may not give its full power


@dataclass(frozen=True)
class Plant:
    """Batteries are given as the parameters of a `DispatchProblem`, and their `initial_soc`."""

    battery: dict[str, Any]  # that `request` is for
    has_battery: bool
    further: dict[str, dict[str, Any]]  # by the name that their request starts with
    devices: dict[str, tuple[Wiring, DeviceModel]]  # likewise


def plant_of(table: Table, context: Context) -> Plant:
    wiring, listed, further, devices = context.wiring, table.table("devices"), {}, {}
    for name in listed:
        if not (name.isascii() and name.isidentifier()):
            raise listed.error(name, "this starts the names of ports; use ASCII letters, digits and _")
        if isinstance(listed.get(name), Table):
            further[name] = _named_battery(listed.table(name), wiring)
        else:
            devices[name] = device_named(listed, name, wiring)
    pool = [
        _named_battery(each, wiring) for each in table.items("batteries", Table, "a battery and its dispatch")
    ]
    if "batteries" not in table and (wiring.source("soc") or not listed):
        takers = (taker.block() for taker in wiring.takers("request"))
        feeder, dispatch = (
            wiring.feeder("soc"),
            next((each for each in takers if isinstance(each, Dispatch)), None),
        )
        pool = [_values(feeder.block() if feeder else None, dispatch)]
    return Plant(_as_one(pool) if pool else dict(_NO_BATTERY), bool(pool), further, devices)


def device_named(table: Table, key: str, wiring: Wiring) -> tuple[Wiring, DeviceModel]:
    neighbour = wiring.neighbour(table, key)
    if not isinstance(block := neighbour.block(), Device):
        raise table.error(key, f'"{neighbour.name}" cannot be planned, as it is no fmus.Device; leave it out')
    try:
        return neighbour, DeviceModel(block)
    except DeclarationError as error:
        raise table.error(key, str(error)) from None


def _named_battery(table: Table, wiring: Wiring) -> dict[str, Any]:
    blocks: list[Any] = []
    for key, kind in (("battery", Pack), ("dispatch", Dispatch)):
        blocks.append(
            wiring.neighbour(table, key).block() if key in table.allow(("battery", "dispatch")) else None
        )
        if key in table and not isinstance(blocks[-1], kind):
            raise table.error(key, f'this must name a block of the type "{key}"')
    return _values(*blocks)


def _values(battery: Block | None, dispatch: Dispatch | None) -> dict[str, Any]:
    values: dict[str, Any] = dict(_IDEAL)
    if dispatch:
        curve = map(float, dispatch.with_values({"voltage": 0}).curve_coefficients())
        values |= dict(zip(("curve_constant", "curve_linear", "curve_square"), curve, strict=True))
        values |= {
            name: getattr(dispatch, name)
            for name in ("rating", "standby", "import_limit", "export_limit", "battery_export")
        }
        values["shared"] = isinstance(dispatch, HybridDispatch)
    return values | (as_planned(battery) if isinstance(battery, Pack) else {})


def _as_one(pool: list[dict[str, Any]]) -> dict[str, Any]:
    """Batteries that share a request count as one, with the sum of their sizes and the mean of the rest."""
    if not pool[1:] or any("capacity" not in each for each in pool):
        return (
            pool[0]
            if not pool[1:]
            else {key: pool[-1][key] for key in pool[-1] if key in (*_IDEAL, *_SITES_OWN)}
        )
    total, values = sum(each["capacity"] for each in pool), dict(pool[-1])
    for key in {key for each in pool for key in each} - {*_SITES_OWN, "import_limit", "export_limit"}:
        default = getattr(getattr(DispatchProblem, key, None), "default", 0)
        power = 0 if key in _SUMMED else 2 if key in ("resistive_loss", "curve_square") else 1
        values[key] = sum(each.get(key, default) * (each["capacity"] / total) ** power for each in pool)
    return {
        key: min(value, 1) if key.endswith(("soc", "efficiency")) else value for key, value in values.items()
    }


def from_plant(recipe: Recipe, table: Table, battery: dict[str, Any]) -> dict[str, Any]:
    """Those of a battery's values that the controller has a use for."""
    assert recipe.kind is not None
    for key in ("capacity", "power"):
        if key not in battery and key not in table:
            raise table.error(key, "this key is required, as the battery is not a built-in one")
    names = {field.name for field in [*recipe.kind.fields(Parameter), *recipe.kind.fields(Setting)]}
    return {name: value for name, value in battery.items() if name in names}


def problem_of(battery: dict[str, Any], table: Table, **values: Any) -> DispatchProblem:
    if "capacity" not in battery:
        raise InputError(table.origin, "this needs built-in batteries, whose equations it knows")
    return PROBLEM.make(table, **from_plant(PROBLEM, table, battery), tapers=tapers(table, battery), **values)


def tapers(table: Table, *batteries: dict[str, Any]) -> bool:
    keys = ("charge_taper", "discharge_taper")
    return any(table.get(key, battery.get(key)) for key in keys for battery in batteries)


def half_power(problem: DispatchProblem) -> float:
    return (min(problem.power, problem.rating) or problem.rating) / 2


def _efficiency(problem: DispatchProblem) -> float:
    """One way between the AC side and the store, at half power."""
    x = half_power(problem)
    return min(1.0, float(-problem.drawn(-x, 0) / problem.drawn(x, 0)) ** 0.5)


def rule_values(recipe: Recipe, table: Table, context: Context) -> dict[str, Any]:
    """For a controller that knows the battery by its size, its limits and one efficiency."""
    battery = plant_of(table, context).battery
    values = from_plant(recipe, table, battery)
    if "capacity" in battery:
        problem = problem_of(battery, table.only(()))
        values |= {"efficiency": _efficiency(problem), "power": min(problem.power, problem.rating)}
    return values


def _make_reserve(table: Table, context: Context) -> Block:
    table = _RESERVE.check(table, context)
    problem = problem_of(plant_of(table, context).battery, table.only(()))
    x = -float(problem.stored(-min(problem.power, float(problem.input_for(problem.rating))))) or 1e-9
    given = [-float(problem.drawn(-share * x, 0)) for share in (1, 0.1)]
    return Reserve(
        capacity=problem.capacity,
        min_soc=problem.min_soc + _TAPER * (problem.resistive_loss > 0),
        efficiency=min(given[0] / x, given[1] / (0.1 * x), 1),
        most_power=given[0],
        rating=problem.rating,
    )


_RESERVE = Recipe(Reserve, BATTERY_KEYS, tuple(field.name for field in Reserve.fields(Parameter)))
RESERVE = BlockType(summary(Reserve), _make_reserve, {"": _RESERVE})
