"""The `device_forecast` block type, which shows an MPC what a device will be exposed to."""

from typing import Any

from cosim.energy.control.forecast import profile_history
from cosim.energy.control.horizon import HORIZON_KEYS, slot_edges
from cosim.energy.control.plant import device_named
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source, Wiring
from fmus.arithmetic import DAY
from fmus.block import Block, summary
from fmus.energy.devices.planning import DeviceModel
from fmus.energy.forecast.conditions import Condition, KnownConditions, forecast_of
from fmus.errors import choose_from

_DAYS = 7  # weather drifts, so the usual day is a recent one
_RECIPE = Recipe(
    keys=HORIZON_KEYS
    | {
        "device": "the block for each of whose inputs NAME it has an output NAME_ahead",
        "known": "the inputs whose true future it reads; it learns the others from inputs of their names",
    }
)


def conditions_ahead(
    device: Wiring, model: DeviceModel, names: list[str], asker: Wiring, **span: Any
) -> Signals:
    """One that is not wired has its default."""
    wanted = {
        port.name: (device.source(port.name) or Source(None, port.default or 0), port.unit_in(model.device))
        for port in model.conditions
        if port.name in names
    }
    return asker.presimulate(wanted, **span)


def _make(table: Table, context: Context) -> Block:
    table, wiring = _RECIPE.check(table, context), context.wiring
    (device, model), edges = device_named(table, "device", wiring), slot_edges(table, context.step)
    names = [port.name for port in model.conditions]
    listed = table.items("known", str, "an input's name") if "known" in table else model.device.scheduled
    for name in {*listed} - {*names}:
        raise table.error("known", f'"{device.name}" has no input "{name}"; {choose_from(name, names)}')
    known = [name for name in names if name in listed or device.feeder(name) is None]
    conditions = tuple(
        Condition(
            p.name,
            p.unit_in(model.device),
            p.name in known,
            p.name in known and p.name in model.device.sampled_inputs,
        )
        for p in model.conditions
    )
    future = conditions_ahead(device, model, known, wiring, after=edges[-1])
    end = float(context.clock.stop + context.step) + edges[-1]
    values: dict[str, Any] = {f"known_{name}": future.staircase(name, end) for name in known}
    if learned := [name for name in names if name not in known]:
        past = conditions_ahead(device, model, learned, wiring, before=_DAYS * DAY, after=None)
        history, parts, _ = profile_history(past, tuple(learned), _DAYS, context)
        values |= {"history": history, "parts": parts, "days": _DAYS}
    return forecast_of(conditions)(edges=edges, **values)


DEVICE_FORECAST = BlockType(summary(KnownConditions), _make, {"": _RECIPE})
