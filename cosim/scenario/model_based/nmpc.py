"""Makes an `nmpc` block from its table."""

import math
from collections.abc import Iterable
from typing import Any

from cosim.clock import show_duration
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.model_based.equations import plant_equations
from cosim.scenario.model_based.keys import ControlKeys, LimitKeys, NmpcKeys
from cosim.scenario.model_based.plant import ModelledPlant
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source
from fmus.block import Block, summary
from fmus.control.nmpc import Limit, NonlinearMPC, Objective, controller_fields
from fmus.control.plant import PlantEquations, Quantity
from fmus.errors import choose_from
from fmus.signals.formula import names_in
from fmus.units import UnitError, parse_unit, quantity, split_quantity
from fmus.wording import show_number

_RECIPE = Recipe(NonlinearMPC, declared=NmpcKeys)
_MOST_STAGES = 1000
_SIGNS = {"min": -1, "max": 1}  # of the two sides of a limit


class _ControllerReader:
    """Reads one table. On the way it gathers the block's parameters, and the names that its formulas use."""

    def __init__(self, keys: NmpcKeys, context: Context) -> None:
        self._keys = keys
        self._context = context
        self._values: dict[str, float] = {}  # of the block's own parameters
        self._used_names: list[str] = []
        if not keys.controls:
            raise keys.error("controls", "name at least one, as controls = { force = { min = -1, max = 1 } }")
        self._controls = [self._control(name) for name in keys.controls]
        self._plant = ModelledPlant(keys, context, self._controls)
        self._constants: list[Quantity] = []  # the parameters that formulas can use
        for name in keys.constants:
            unit = _first_unit([keys.constants.get(name)])
            self._add_constant(name, unit, _number(keys.constants, name, unit))

    def block(self) -> Block:
        """The controller, with the plant's states and other inputs wired to it."""
        keys = self._keys
        plant = self._plant
        stages = self._stages()
        cost = self._formula(keys, "cost", keys.cost)
        final_cost = self._formula(keys, "final_cost", keys.final_cost)
        limited = keys.limits.by_leaves(LimitKeys.declared)
        limits = [limit for signal in limited for limit in self._limits(limited, signal)]
        signals, references = self._signals_and_references()

        initial = [self._values[f"{control.name}_initial"] for control in self._controls]
        equations, measurable = plant_equations(plant, [plant.ports[name] for name in signals], initial)
        objective = Objective(
            stages=stages,
            controls=self._controls,
            cost=cost,
            final_cost=final_cost,
            limits=limits,
            signals={name: number for number, name in enumerate(signals)},
            constants=self._constants,
            references=references,
        )
        self._wire_states(equations, measurable)
        fields = controller_fields(equations, objective)
        kind = plant.block_class(NonlinearMPC, equations, fields, {"_objective": objective})
        with keys.table.blaming():
            return kind(**self._values, **equations.values(), **keys.table.only(["max_iterations"]).plain())

    def _add_constant(self, name: str, unit: str | None, value: float) -> None:
        self._constants.append(Quantity(name, unit))
        self._values[name] = value

    def _control(self, name: str) -> Quantity:
        control = ControlKeys.checked(self._keys.controls.table(name))
        unit = _first_unit([control.min, control.max])
        lowest = _number(control.table, "min", unit)
        highest = _number(control.table, "max", unit)
        initial = min(max(0, lowest), highest)
        if control.initial is not None:
            initial = _number(control.table, "initial", unit)
        if lowest >= highest:
            raise control.error("min", "it must be below max")
        if not lowest <= initial <= highest:
            raise control.error("initial", "it must lie from min to max")
        values = {"min": lowest, "max": highest, "initial": initial, "move": control.move}
        self._values |= {f"{name}_{key}": value for key, value in values.items()}
        return Quantity(name, unit)

    def _stages(self) -> int:
        """The number of steps in the horizon."""
        stages = self._keys.horizon / self._context.step
        if not 1 <= stages <= _MOST_STAGES:
            problem = f"it is {show_number(stages)} steps of {show_duration(self._context.step)}"
            advice = "change it or step"
            raise self._keys.error("horizon", f"{problem}, and must be from 1 to {_MOST_STAGES}; {advice}")
        return math.ceil(stages)

    def _formula(self, keys: NmpcKeys | LimitKeys, key: str, given: Any) -> str:
        """The text of the formula that is `given` under a key. Each name in it must stand for something."""
        text = str(given) if type(given) in (int, float) else keys.table.text(key, given)
        try:
            names = names_in(text)
        except ValueError as error:
            raise keys.error(key, str(error)) from None
        known = [*self._plant.ports, *(each.name for each in (*self._controls, *self._constants)), "time"]
        for name in names:
            if name not in known and not (name.isidentifier() and self._context.wiring.source(name)):
                advice = "give it under constants, or wire it under inputs"
                raise keys.error(key, f'"{name}" is unknown; {choose_from(name, known)}. Or {advice}')
        self._used_names += names
        return text

    def _limits(self, limited: Table, signal: str) -> list[Limit]:
        """The one or two limits on a signal. A bound that is a number becomes a parameter of the block."""
        keys = LimitKeys.checked(limited.table(signal))
        name, unit, _ = self._plant.quantity(signal, self._plant.port(limited, signal))
        given = {side: bound for side, bound in (("min", keys.min), ("max", keys.max)) if bound is not None}
        if not given:
            raise keys.error("min", "give min, max or both")
        self._used_names.append(signal)
        formulas = {}
        numbers = []
        for side, bound in given.items():
            if _is_quantity(bound):
                formulas[side] = f"{name}_{side}"
                numbers.append(_number(keys.table, side, unit))
                self._add_constant(formulas[side], unit, numbers[-1])
            else:
                formulas[side] = self._formula(keys, side, bound)
        if len(numbers) == 2 and numbers[0] > numbers[1]:
            raise keys.error("min", "it must not be above max")
        price = None
        if keys.soft is not None:
            price = f"{name}_soft"
            self._add_constant(price, None, keys.soft)
        scale = _scale_of(numbers)
        return [Limit(signal, formula, _SIGNS[side], scale, price) for side, formula in formulas.items()]

    def _signals_and_references(self) -> tuple[list[str], list[Quantity]]:
        """Of the names in formulas, those of the plant's signals, and those that become inputs."""
        ports = self._plant.ports
        for constant in self._constants:
            if constant.name in ports:
                problem = "the plant has a signal of this name; choose another"
                raise self._keys.constants.error(constant.name, problem)
        own = {"time", *(each.name for each in (*self._controls, *self._constants))}
        names = [name for name in dict.fromkeys(self._used_names) if name not in own]
        inputs = [name for name in names if name not in ports]
        units = self._keys.units.allow(inputs)
        for name in units:
            with units.blaming(name):
                parse_unit(units.text(name))
        signals = [name for name in names if name in ports]
        return signals, [Quantity(name, units.text(name, None)) for name in inputs]

    def _wire_states(self, equations: PlantEquations, measurable: dict[str, Source]) -> None:
        """Wires each state from the estimator or the plant itself, unless the user has wired it."""
        keys = self._keys
        wiring = self._context.wiring
        sources = measurable
        if keys.estimator is not None:
            estimator = wiring.neighbour(keys.table, "estimator").name
            sources = {state.name: Source(estimator, state.name) for state in equations.states}
        for state in equations.states:
            if not wiring.offer(state.name, sources.get(state.name)):
                problem = f'its state "{state.name}" is no output, so it cannot be measured'
                advice = f'add an ekf block and name it as estimator, or wire the input "{state.name}"'
                raise keys.error("plant", f"{problem}; {advice}")


def _is_quantity(value: Any) -> bool:
    """Whether a value is a number with or without a unit, and so no formula."""
    try:
        _, unit = split_quantity(str(value))
        parse_unit(unit or "1")
    except UnitError:
        return False
    return True


def _first_unit(values: Iterable[Any]) -> str | None:
    """The unit of the first of these values that is written with one."""
    for value in filter(_is_quantity, values):
        _, unit = split_quantity(str(value))
        if unit:
            return unit
    return None


def _number(table: Table, key: str, unit: str | None) -> float:
    """The value of a key whose unit is known only now."""
    with table.blaming(key):
        return quantity(table.get(key), unit, need_unit=True)


def _scale_of(bounds: list[float]) -> float:
    """The size of a signal with these bounds. It is rounded to a power of ten, as it is compiled in."""
    size = bounds[1] - bounds[0] if len(bounds) == 2 else max(map(abs, bounds), default=1)
    return 10.0 ** math.floor(math.log10(size or 1))


def _make(table: Table, context: Context) -> Block:
    return _ControllerReader(NmpcKeys(_RECIPE.check(table, context)), context).block()


NMPC = BlockType(summary(NonlinearMPC), _make, {"": _RECIPE})
