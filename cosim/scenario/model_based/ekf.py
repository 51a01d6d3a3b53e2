"""Reads the table of an `ekf` block."""

from typing import Any

from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.model_based.plant import PLANT_KEYS, ModelledPlant
from cosim.scenario.table import Table
from cosim.scenario.wiring import Source
from fmus.block import Block, summary
from fmus.control.ekf import STATE_KEYS, KalmanFilter, Sensors, filter_fields
from fmus.control.plant import PlantEquations
from fmus.declaration import Parameter
from fmus.errors import choose_from

_RECIPE = Recipe(
    KalmanFilter,
    keys={
        **PLANT_KEYS,
        "measured": 'the standard deviation of each sensor\'s noise, as { voltage = "5 mV" }',
        "states": (
            'how sure each is, as { energy = { initial = "5 kWh", deviation = "2 kWh", drift = "1 Wh" } }'
        ),
        "estimate": 'further outputs of the plant to estimate, as ["soc"]',
    },
)


def _places(table: Table, plant: ModelledPlant, equations: PlantEquations) -> dict[str, tuple[Table, str]]:
    """Where each parameter is written."""
    measured, states = table.table("measured").flattened(), table.table("states").by_leaves(STATE_KEYS)
    places, names = (
        {f"noise_{plant.field_name(key)}": (measured, key) for key in measured},
        [s.name for s in equations.states],
    )
    for key in states:
        if (name := plant.field_name(key)) not in names:
            raise states.error(key, f"the plant has no such state; {choose_from(name, names)}")
        places |= {f"{name}_{own}": (states.table(key), own) for own in states.table(key).allow(STATE_KEYS)}
    if not any(key in ("deviation", "drift") for own, key in places.values() if own is not measured):
        example = f"states = {{ {names[0]} = {{ deviation = ..., drift = ... }} }}"
        raise table.error(
            "states", f"no state is uncertain, so the measurements would be ignored; add {example}"
        )
    return places


def _make(table: Table, context: Context) -> Block:
    table = _RECIPE.check(table, context)
    plant, noises = ModelledPlant(table, context), table.table("measured").flattened()
    if not noises:
        raise table.error("measured", "name at least one signal with its noise, as measured = { y = 0.1 }")
    measured = {plant.quantity(key, plant.port(noises, key)): plant.ports[key] for key in noises}
    shown = {}
    for name in table.items("estimate", str, "an output's name"):
        port = plant.port(Table({}, table.origin_of("estimate")), name)
        shown[plant.quantity(name, port)] = port
    shown = {each: port for each, port in shown.items() if port not in plant.states}
    sensors = Sensors(list(measured), list(shown))
    equations = plant.equations([*measured.values(), *shown.values(), *plant.states])
    fields = filter_fields(equations, sensors)
    for each, port in measured.items():
        context.wiring.offer(f"measured_{each.name}", Source(port.node.name, port.element.name))
    values: dict[str, Any] = equations.values()
    sizes = {f"{state.name}_{key}": state.size for state in equations.states for key in STATE_KEYS}
    for name, (own, key) in _places(table, plant, equations).items():
        field = dict(fields)[name]
        assert isinstance(field, Parameter)
        try:
            values[name] = field.read(own.get(key), field.unit_in(None), need_unit=True)
        except ValueError as error:
            raise own.error(key, str(error)) from None
        if name in sizes and len(values[name]) not in (1, sizes[name]):
            raise own.error(key, f"give one number, or one for each of this state's {sizes[name]} elements")
    with table.blaming():
        return plant.block(KalmanFilter, equations, fields, _sensors=sensors)(
            **values, **table.only(["max_iterations"]).plain()
        )


EKF = BlockType(summary(KalmanFilter), _make, {"": _RECIPE})
