"""The `device_forecast` block type, which shows an MPC what a device will be exposed to."""

from typing import Any

from cosim.energy.control.forecast import profile_history
from cosim.energy.control.horizon import HorizonKeys, slot_edges, stored_span
from cosim.energy.control.plant import device_named
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import REQUIRED, Boolean, Text, TextList
from cosim.scenario.presimulation import Signals
from cosim.scenario.references import Refers
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source, Wiring
from fmus.arithmetic import DAY
from fmus.block import Block, summary
from fmus.energy.devices.planning import DeviceModel
from fmus.energy.forecast.conditions import Condition, KnownConditions, forecast_of
from fmus.errors import choose_from

_DAYS = 7  # weather drifts, so the usual day is a recent one


class DeviceForecastKeys(HorizonKeys):
    """A forecast of one device's inputs."""

    device = Text(
        REQUIRED,
        "The device's block. For each input NAME of it, there is an output NAME_ahead.",
        refers=Refers.NEIGHBOURS,
    )
    known = TextList(
        "an input's name",
        "The device's inputs whose true future is read. The others are learned from inputs of their names.",
        otherwise="those that follow a schedule",
    )
    sees_step = Boolean(True, "Whether it learns from a step's own means, or only from the step before.")


_RECIPE = Recipe(declared=DeviceForecastKeys)


def conditions_ahead(
    device: Wiring,
    model: DeviceModel,
    names: list[str],
    asker: Wiring,
    *,
    before: float = 0,
    after: float | None = 0,
) -> Signals:
    """What some of a device's inputs read, at the step of `asker` and over a span as in `presimulate`.

    An input that is not wired has its default."""
    wanted = {
        port.name: (device.source(port.name) or Source(None, port.default or 0), port.unit_in(model.device))
        for port in model.conditions
        if port.name in names
    }
    return asker.presimulate(wanted, before=before, after=after)


def _conditions(keys: DeviceForecastKeys, device: Wiring, model: DeviceModel) -> tuple[Condition, ...]:
    """How each of the device's inputs is forecast. One that no block feeds is constant, and so known."""
    names = [port.name for port in model.conditions]
    listed = keys.known if "known" in keys else model.device.scheduled
    for name in listed:
        if name not in names:
            raise keys.error("known", f'"{device.name}" has no input "{name}"; {choose_from(name, names)}')
    conditions = []
    for port in model.conditions:
        is_known = port.name in listed or device.feeder(port.name) is None
        is_sampled = is_known and port.name in model.device.sampled_inputs
        conditions.append(Condition(port.name, port.unit_in(model.device), is_known, is_sampled))
    return tuple(conditions)


def _make(table: Table, context: Context) -> Block:
    table = _RECIPE.check(table, context)
    device, model = device_named(table, "device", context.wiring)
    edges = slot_edges(table, context.step)
    conditions = _conditions(DeviceForecastKeys(table), device, model)
    known = [each.name for each in conditions if each.is_known]
    learned = [each.name for each in conditions if not each.is_known]
    future = conditions_ahead(device, model, known, context.wiring, after=edges[-1])
    end = float(context.clock.stop + context.step) + edges[-1]
    values: dict[str, Any] = {f"known_{name}": future.to_play(name, end) for name in known}
    if learned:
        past = conditions_ahead(device, model, learned, context.wiring, before=_DAYS * DAY, after=None)
        memory = profile_history(past, tuple(learned), _DAYS, context)
        values |= {"history": memory.history, "parts": memory.parts, "days": _DAYS}
        values["sees_step"] = DeviceForecastKeys(table).sees_step
    return forecast_of(conditions)(edges=edges, **values, **stored_span(context))


DEVICE_FORECAST = BlockType(summary(KnownConditions), _make, {"": _RECIPE})
