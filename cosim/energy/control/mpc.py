"""The `mpc` block type."""

from typing import Any

from cosim.energy.control.facts import (
    facts_of_its_forecast,
    own_controller_facts,
)
from cosim.energy.control.forecast import profile_history
from cosim.energy.control.horizon import HORIZON_KEYS, controller_edges
from cosim.energy.control.plant import (
    BATTERY_KEYS,
    DEVICE_KEYS,
    PLANT_ONLY,
    Plant,
    from_plant,
    half_power,
    plant_of,
    problem_of,
    tapers,
)
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.arithmetic import DAY, HOUR, UNLIMITED
from fmus.block import Block
from fmus.declaration import Array, Parameter
from fmus.energy.forecast.base import POWERS
from fmus.energy.forecast.conditions import KnownConditions
from fmus.energy.forecast.marginal import MarginalPrices
from fmus.energy.mpc.controller import MPC, CrossCheckedMPC
from fmus.energy.mpc.problem import BATTERY_PARAMETERS, DispatchProblem
from fmus.energy.mpc.site import site_mpc
from fmus.energy.mpc.stochastic import StochasticMPC

_MPC_KEYS = (
    HORIZON_KEYS
    | BATTERY_KEYS
    | DEVICE_KEYS
    | {
        "method": '"stochastic", the default with the default forecast; or "deterministic"',
        "model": '"nonlinear" (default), or "linear" to assume constant efficiencies',
        "solver": '"native" (default), "ipopt", or "highs" with the linear model',
        "rounds": "in which each device is planned against the others; default 1, or 2 if they share a limit",
    }
)
_MPC = Recipe(MPC, _MPC_KEYS, PLANT_ONLY)
_CROSS_CHECKED = Recipe(CrossCheckedMPC, _MPC_KEYS, PLANT_ONLY)
_STOCHASTIC = Recipe(StochasticMPC, _MPC_KEYS, (*PLANT_ONLY, "parts", "trusted"))
_METHODS = ("stochastic", "deterministic")


def _linear(problem: DispatchProblem) -> dict[str, Any]:
    """The battery's and the inverter's losses become one constant efficiency in the inverter's place."""
    x = half_power(problem)
    inverter, battery = float(problem.output_for(x)) / x, 1 - problem.resistive_loss * x
    values = {"curve_constant": 0, "curve_square": 0, "curve_linear": inverter, "resistive_loss": 0}
    return values | {
        name: getattr(problem, name) * battery for name in ("charge_efficiency", "discharge_efficiency")
    }


def _copies(plant: Plant, table: Table, context: Context, is_linear: bool) -> dict[str, Any]:
    """The MPC's own copies of the parameters of the devices, and of the further batteries."""
    values: dict[str, Any] = {}
    for name, battery in plant.further.items():
        problem = problem_of(battery, table.only(()))
        own = {key: getattr(problem, key) for key in BATTERY_PARAMETERS} | (
            _linear(problem) if is_linear else {}
        )
        values |= {f"{name}_{key}": value for key, value in own.items()}
    for name, (wiring, model) in plant.devices.items():
        device = model.device
        for state in (state for state in model.states if not state.output):
            problem_text = f'the MPC must read the state "{state.name}" of "{wiring.name}"'
            raise table.error("devices", f"{problem_text}; declare it as State(..., output=True)")
        own = {field.name: getattr(device, field.name) for field in device.fields(Parameter)}
        for port in device.scheduled:
            forecast = (feeder := context.wiring.feeder(f"{name}_{port}_ahead")) and feeder.block()
            if isinstance(forecast, KnownConditions) and not forecast.knows(port):
                own |= device.cautious_parameters()
        values |= {f"{name}_{key}": value for key, value in own.items()}
    return values


def _make_mpc(table: Table, context: Context) -> Block:
    wiring, solver = context.wiring, table.choice("solver", ("native", "ipopt", "highs"), "native")
    plant, edges = plant_of(table, context), controller_edges(table, context)
    is_stochastic = _method(table, plant, edges, context) == "stochastic"
    recipe = _STOCHASTIC if is_stochastic else _MPC if solver == "native" else _CROSS_CHECKED
    table = recipe.check(table, context)
    model = table.choice("model", ("nonlinear", "linear"), "linear" if solver == "highs" else "nonlinear")
    if solver == "highs" and (model != "linear" or table.flag("squared", False)):
        raise table.error("solver", 'HiGHS needs model = "linear", and a cost that is not squared')
    if table.number("carbon_price", "1", 0) and not wiring.source("carbon"):
        raise table.error("carbon_price", "this needs the tariff's carbon, in kg per kWh")
    values = from_plant(recipe, table, plant.battery) | {"slots": len(edges) - 1}
    values |= _memory(table, context) if is_stochastic else {}
    if (feeder := wiring.feeder("windows_ahead")) and isinstance(prices := feeder.block(), MarginalPrices):
        values["windows"] = prices.windows
    values |= {} if solver == "native" else {"solver": solver}
    values |= {"ages": bool(table.get("ageing_price", 0)), "demand": bool(wiring.source("demand_charge"))}
    values["tapers"] = model != "linear" and tapers(table, plant.battery, *plant.further.values())
    if model == "linear":
        values |= _linear(recipe.make(table, **values))
        values |= {"shared": False} if solver == "highs" else {}  # its programme has one path to the battery
        table = table.without("resistive_loss")
    if not plant.devices and not plant.further:
        return recipe.make(table, **values)
    if solver != "native":
        raise table.error("solver", f"{solver} plans one battery; use the native solver, or add devices = []")
    kind = site_mpc({name: model for name, (_, model) in plant.devices.items()}, tuple(plant.further))
    copies = _copies(plant, table, context, model == "linear")
    # Only a limit or a price on the sum of their powers gives one a reason to make way for a later one.
    is_limited = "import_limit" in table or values.get("import_limit", UNLIMITED) < UNLIMITED
    is_shared = is_limited or values["demand"] or wiring.source("threshold") or plant.further
    values |= {
        "rounds": table.whole("rounds", 2 if is_shared else 1, 1, 10),
        "has_battery": plant.has_battery,
    }
    return Recipe(kind, _MPC_KEYS, PLANT_ONLY).make(table, **values, **copies)


def _method(table: Table, plant: Plant, edges: Array, context: Context) -> str:
    """By default stochastic, unless the scenario asks for a forecast or a key that only the other has."""
    obstacles = {
        "needs the native solver": table.text("solver", "native").lower() != "native",
        "plans one battery; add devices = []": bool(plant.devices or plant.further),
        "has no final_soc": "final_soc" in table,
        "needs a horizon of 24 h or more": edges[-1] < DAY,
        "needs a step of 3 h or less": context.step > 3 * HOUR,
    }
    found = [obstacle for obstacle, applies in obstacles.items() if applies]
    is_plain = facts_of_its_forecast(context).is_plain_profile
    method = table.choice("method", _METHODS, _METHODS[bool(found) or not (is_plain or "days" in table)])
    if method == "stochastic" and found:
        raise table.error("method", f'the stochastic method {found[0]}; or use "deterministic"')
    own_controller_facts(context).method = method
    return method


def _memory(table: Table, context: Context) -> dict[str, Any]:
    """What a stochastic MPC knows at the start."""
    wiring, days = context.wiring, table.whole("days", StochasticMPC.days.default, 2, 100)
    past = wiring.presimulate(
        {name: (wiring.source(name), "kW") for name in POWERS}, before=days * DAY, after=None
    )
    forecasts = facts_of_its_forecast(context).past_forecasts
    history, parts, seconds = profile_history(past, POWERS, days, context, [*forecasts.values()])
    start = f"{seconds / DAY:.0f} d of data from before the start"
    if seconds < DAY and "pv" not in forecasts and not wiring.source("demand_charge"):
        start = "self-consumption until it has seen a whole day"
    context.notes.append(f"mpc: stochastic, on the last {days} days as scenarios, with {start}")
    return {"history": history, "parts": parts, "trusted": " ".join(forecasts)}


MPC_TYPE = BlockType(
    "Model predictive control: plans for the bill ahead, and takes the plan's first step.",
    _make_mpc,
    {"": _STOCHASTIC},
)
