"""The general signal blocks as scenario types. They take their unit and size from their wires."""

import math
from contextlib import suppress
from typing import Any

from cosim.diagram.graph import Port
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.block import Block, summary
from fmus.declaration import Parameter
from fmus.library.signals import BLOCKS
from fmus.library.signals.base import input_unit, own_unit
from fmus.library.signals.delay import Delay
from fmus.units import UnitError, split_quantity


def inherited_from(type_name: object) -> dict[str, tuple[str, ...]]:
    """For each setting, the inputs whose wires can supply it."""
    return getattr(BLOCKS.get(type_name), "inherits", {}) if isinstance(type_name, str) else {}


def inherit(type_name: object, table: Table, sources: dict[str, list[Port | None]]) -> Table:
    """`sources` has each input's source, element by element, with None for a constant."""
    found: dict[str, Any] = {}
    for setting, inputs in inherited_from(type_name).items():
        ports = [sources[name] for name in inputs if sources.get(name)]
        units = [port.variable.unit.name for group in ports for port in group if port and port.variable.unit]
        if setting == "size" and ports:
            found[setting] = max(map(len, ports))
        elif setting != "size" and units:
            found[setting] = units[0]
    return table.with_defaults(**found)


def _signal_type(name: str, kind: type[Block]) -> BlockType:
    recipe = Recipe(kind, derived=("from_start",))

    def make(table: Table, context: Context) -> Block:
        table = recipe.check(table, context)
        for parameter in kind.fields(Parameter):  # value = "3 kW" sets the unit too
            setting = (
                "unit" if parameter.unit is own_unit else "input_unit" if parameter.unit is input_unit else ""
            )
            for value in table.items(parameter.name, object, "") if setting else ():
                with suppress(UnitError):
                    if isinstance(value, str) and (unit := split_quantity(value)[1]):
                        table = table.with_defaults(**{setting: unit})
        if kind is Delay and "samples" not in table and not context.shares_solver:
            needed = table.positive("delay", "s") / context.step + 3
            if needed > 2**20:
                raise table.error("delay", "it lasts over a million steps; give this block a longer step")
            table = table.with_defaults(samples=2 ** math.ceil(math.log2(max(needed, 256))))
        if kind is Delay:
            return recipe.make(table, from_start=context.coupling.is_continuous)
        return recipe.make(table)

    return BlockType(summary(kind), make, {"": recipe}, roams=name in ("constant", "gain", "sum", "product"))


SIGNALS = {name: _signal_type(name, kind) for name, kind in BLOCKS.items()}
