"""Reads the table of an `nmpc` block."""

import math
from typing import Any

from cosim.clock import show_duration
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.model_based.plant import PLANT_KEYS, ModelledPlant, is_quantity, unit_in
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source
from fmus.block import Block, summary
from fmus.control.nmpc import Limit, NonlinearMPC, Objective, controller_fields
from fmus.control.plant import PlantEquations, Quantity
from fmus.errors import choose_from
from fmus.signals.formula import names_in
from fmus.units import parse_unit, quantity

_RECIPE = Recipe(
    NonlinearMPC,
    {
        **PLANT_KEYS,
        "horizon": "how far it plans ahead",
        "controls": 'its outputs, as { heat = { min = "0 kW", max = "4 kW", initial = "0 kW", move = 0.1 } }',
        "cost": 'of each step, as "(temperature - goal)**2"; a name that the plant lacks is an input',
        "final_cost": "added at the horizon's end",
        "limits": 'on the plant\'s signals, as { temperature = { min = "19 degC", soft = 100 } }',
        "constants": "numbers that formulas use by name",
        "units": "of the inputs that formulas use, by name",
        "estimator": "the block that gives the plant's states; by default they are measured",
    },
)
_LIMIT_KEYS = ("min", "max", "soft")
_MOST_STAGES = 1000


class _ControllerTable:
    def __init__(self, table: Table, context: Context) -> None:
        self._table, self._context, self._values = table, context, dict[str, Any]()
        if not table.table("controls"):
            raise table.error(
                "controls", "name at least one, as controls = { force = { min = -1, max = 1 } }"
            )
        self._controls = [self._control(name) for name in table.table("controls")]
        self._plant, constants = ModelledPlant(table, context, self._controls), table.table("constants")
        self._constants = [
            self._constant(name, constants, name, unit_in([constants.get(name)])) for name in constants
        ]
        self._names: dict[str, None] = {}  # that the formulas use

    def _constant(self, name: str, table: Table, key: str, unit: str | None) -> Quantity:
        with table.blaming(key):
            self._values[name] = quantity(table.get(key), unit, need_unit=True)
        return Quantity(name, unit)

    def _control(self, name: str) -> Quantity:
        own = self._table.table("controls").table(name).allow(("min", "max", "initial", "move"))
        unit, values = unit_in(own.get(key) for key in ("min", "max")), self._values
        for key in ("min", "max", *own.only(["initial"])):
            self._constant(f"{name}_{key}", own, key, unit)
        lowest, highest = values[f"{name}_min"], values[f"{name}_max"]
        if lowest >= highest:
            raise own.error("min", "it must be below max")
        if not lowest <= values.setdefault(f"{name}_initial", min(max(0, lowest), highest)) <= highest:
            raise own.error("initial", "it must lie from min to max")
        values[f"{name}_move"] = own.number("move", "1", 0.0, lowest=0)
        return Quantity(name, unit)

    def _formula(self, table: Table, key: str) -> str:
        text = str(table.get(key)) if type(table.get(key)) in (int, float) else table.text(key)
        try:
            self._names |= dict.fromkeys(names_in(text))
        except ValueError as error:
            raise table.error(key, str(error)) from None
        known = [*self._plant.ports, *(each.name for each in (*self._controls, *self._constants)), "time"]
        for name in self._names:
            if name not in known and not (name.isidentifier() and self._context.wiring.source(name)):
                advice = "give it under constants, or wire it under inputs"
                raise table.error(key, f'"{name}" is unknown; {choose_from(name, known)}. Or {advice}')
        return text

    def _limits(self, signal: str, table: Table) -> list[Limit]:
        own = table.table(signal).allow(_LIMIT_KEYS)
        name, unit, _ = self._plant.quantity(signal, self._plant.port(table, signal))
        if not (sides := [key for key in ("min", "max") if key in own]):
            raise own.error("min", "give min, max or both")
        self._names[signal], bounds = None, {}
        for key in sides:
            is_number = is_quantity(own.get(key))
            self._constants += [self._constant(f"{name}_{key}", own, key, unit)] if is_number else []
            bounds[key] = f"{name}_{key}" if is_number else self._formula(own, key)
        numbers = [self._values[f"{name}_{key}"] for key in sides if bounds[key] == f"{name}_{key}"]
        if numbers[1:] and numbers[0] > numbers[1]:
            raise own.error("min", "it must not be above max")
        size = numbers[1] - numbers[0] if numbers[1:] else max(map(abs, numbers), default=1)
        scale = 10.0 ** math.floor(math.log10(size or 1))  # rounded, as it is compiled in
        if price := f"{name}_soft" if "soft" in own else None:
            self._constants.append(Quantity(price, None))
            self._values[price] = own.positive("soft", "1")
        return [Limit(signal, bounds[key], 1 if key == "max" else -1, scale, price) for key in sides]

    def _stages(self) -> int:
        self._table.get("horizon")
        stages = (self._table.duration("horizon") or 0) / self._context.step
        if not 1 <= stages <= _MOST_STAGES:
            problem = f"it is {float(stages):.6g} steps of {show_duration(self._context.step)}"
            raise self._table.error(
                "horizon", f"{problem}, and must be from 1 to {_MOST_STAGES}; change it or step"
            )
        return math.ceil(stages)

    def block(self) -> Block:
        table, plant, stages = self._table, self._plant, self._stages()
        cost, final = (
            self._formula(table, "cost"),
            self._formula(table.with_defaults(final_cost="0"), "final_cost"),
        )
        given = table.table("limits").by_leaves(_LIMIT_KEYS)
        limits = [limit for name in given for limit in self._limits(name, given)]
        own = {"time", *(each.name for each in (*self._controls, *self._constants))}
        for name in (each.name for each in self._constants if each.name in plant.ports):
            raise table.table("constants").error(name, "the plant has a signal of this name; choose another")
        signals = [name for name in self._names if name in plant.ports and name not in own]
        units = table.table("units").allow(name for name in self._names if name not in (*own, *signals))
        for name in units:
            with units.blaming(name):
                parse_unit(units.text(name))
        references = [
            Quantity(name, units.text(name, None)) for name in self._names if name not in (*own, *signals)
        ]
        initial = [self._values[f"{control.name}_initial"] for control in self._controls]
        equations = plant.equations([plant.ports[name] for name in signals], initial)
        numbers = {name: i for i, name in enumerate(signals)}
        objective = Objective(
            stages, self._controls, cost, final, limits, numbers, self._constants, references
        )
        self._wire_states(equations)
        kind = plant.block(
            NonlinearMPC, equations, controller_fields(equations, objective), _objective=objective
        )
        with table.blaming():
            return kind(**self._values, **equations.values(), **table.only(["max_iterations"]).plain())

    def _wire_states(self, equations: PlantEquations) -> None:
        table, wiring = self._table, self._context.wiring
        estimator = wiring.neighbour(table, "estimator").name if "estimator" in table else None
        for name, *_ in equations.states:
            source = Source(estimator, name) if estimator else self._plant.measurable.get(name)
            if not wiring.offer(name, source):
                advice = f'add an ekf block and name it as estimator, or wire the input "{name}"'
                raise table.error(
                    "plant", f'its state "{name}" is no output, so it cannot be measured; {advice}'
                )


def _make(table: Table, context: Context) -> Block:
    return _ControllerTable(_RECIPE.check(table, context), context).block()


NMPC = BlockType(summary(NonlinearMPC), _make, {"": _RECIPE})
