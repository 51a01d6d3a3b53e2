"""Makes an `ekf` block from its table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cosim.diagram.graph import Port
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.model_based.equations import plant_equations
from cosim.scenario.model_based.keys import EkfKeys, StateKeys
from cosim.scenario.model_based.plant import ModelledPlant
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source
from fmus.block import Block, summary
from fmus.control.ekf import KalmanFilter, Sensors, filter_fields
from fmus.control.plant import PlantEquations, Quantity
from fmus.declaration import Field, Parameter
from fmus.errors import choose_from

_RECIPE = Recipe(KalmanFilter, declared=EkfKeys)


class _Written(NamedTuple):
    """Where the value of one of the filter's parameters is written."""

    table: Table
    key: str
    state_size: int | None = None  # of the state that it is about, if any


def _make(table: Table, context: Context) -> Block:
    keys = EkfKeys(_RECIPE.check(table, context))
    plant = ModelledPlant(keys, context)
    noises = keys.measured.flattened()
    if not noises:
        raise keys.error("measured", "name at least one signal with its noise, as measured = { y = 0.1 }")
    measured = {plant.quantity(name, plant.port(noises, name)): plant.ports[name] for name in noises}
    shown = _further_estimates(keys, plant)
    sensors = Sensors(list(measured), list(shown))
    equations, _ = plant_equations(plant, [*measured.values(), *shown.values(), *plant.states])
    for sensor, port in measured.items():
        context.wiring.offer(f"measured_{sensor.name}", Source(port.node.name, port.element.name))

    fields = filter_fields(equations, sensors)
    written = {f"noise_{plant.field_name(name)}": _Written(noises, name) for name in noises}
    written |= _state_parameters(keys, plant, equations)
    values = equations.values() | _values(written, dict(fields))
    with keys.table.blaming():
        kind = plant.block_class(KalmanFilter, equations, fields, {"_sensors": sensors})
        return kind(**values, **keys.table.only(["max_iterations"]).plain())


def _further_estimates(keys: EkfKeys, plant: ModelledPlant) -> dict[Quantity, Port]:
    """The signals under `estimate`, without the states, which are estimated anyway."""
    place = Table({}, keys.table.origin_of("estimate"))
    ports = {plant.quantity(name, plant.port(place, name)): plant.ports[name] for name in keys.estimate}
    return {quantity: port for quantity, port in ports.items() if port not in plant.states}


def _state_parameters(keys: EkfKeys, plant: ModelledPlant, equations: PlantEquations) -> dict[str, _Written]:
    """The parameters that `states` gives, by their names in the block."""
    states = keys.states.by_leaves(StateKeys.declared)
    sizes = {state.name: state.size for state in equations.states}
    written: dict[str, _Written] = {}
    for state in states:
        name = plant.field_name(state)
        if name not in sizes:
            raise states.error(state, f"the plant has no such state; {choose_from(name, sizes)}")
        own = StateKeys.checked(states.table(state)).table
        written |= {f"{name}_{key}": _Written(own, key, sizes[name]) for key in own}
    if not any(each.key in ("deviation", "drift") for each in written.values()):
        example = f"states = {{ {equations.states[0].name} = {{ deviation = ..., drift = ... }} }}"
        problem = "no state is uncertain, so the measurements would be ignored"
        raise keys.error("states", f"{problem}; add {example}")
    return written


def _values(written: Mapping[str, _Written], fields: Mapping[str, Field]) -> dict[str, Any]:
    """The value of each of these parameters, in the unit that the plant gives it."""
    values: dict[str, Any] = {}
    for name, (table, key, size) in written.items():
        parameter = fields[name]
        assert isinstance(parameter, Parameter)
        try:
            values[name] = parameter.read(table.get(key), parameter.unit_in(None), need_unit=True)
        except ValueError as error:
            raise table.error(key, str(error)) from None
        if size is not None and len(values[name]) not in (1, size):
            raise table.error(key, f"give one number, or one for each of this state's {size} elements")
    return values


EKF = BlockType(summary(KalmanFilter), _make, {"": _RECIPE})
