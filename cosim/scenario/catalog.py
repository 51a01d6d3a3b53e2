"""How the `type` of a block leads to a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cosim.fmi.model import Model
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.block import Block, from_scenario, summary
from fmus.declaration import Parameter, Setting
from fmus.energy.devices.device import Device


@dataclass(frozen=True)
class Recipe:
    """A table's keys: a block class's own, less the `derived` ones, plus others with their docs."""

    kind: type[Block] | None = None
    keys: Mapping[str, str] = field(default_factory=dict)
    derived: tuple[str, ...] = ()
    unset: str = "required"  # what to show for a parameter that has no default of its own

    def own_fields(self) -> list[Parameter | Setting]:
        kind = self.kind or Block
        fields: list[Parameter | Setting] = [*kind.fields(Parameter), *kind.fields(Setting)]
        return [field for field in fields if field.name not in self.derived and field.name not in self.keys]

    def check(self, table: Table, context: Context) -> Table:
        return table.allow([*self.keys, *(field.name for field in self.own_fields())], context.warnings)

    def make(self, table: Table, **derived: Any) -> Any:
        """`derived` values are numbers in the declared units. The table's own values come first."""
        assert self.kind is not None
        given = {field.name: table.get(field.name) for field in self.own_fields() if field.name in table}
        with table.blaming():
            return from_scenario(self.kind, given, derived)


@dataclass(frozen=True)
class BlockType:
    """`recipes` has its keys for each `model`; `data` reads the series that can set the run's span.

    A type that `roams` may be started before the run, to show forecasts its past. `foresees` has inputs that
    its maker reads ahead of the run, and that its block need not have. One that `keeps_step` never shares the
    solver, and works with the means of its inputs over each step."""

    summary: str
    make: Callable[[Table, Context], Block | Model]
    recipes: Mapping[str, Recipe]
    data: Callable[[Table, Context], Sequence[Recording]] = lambda table, context: ()
    roams: bool = False
    foresees: tuple[str, ...] = ()
    keeps_step: bool = False


Catalog = Mapping[str, BlockType]


def plain_type(kind: type[Block], *, roams: bool = False) -> BlockType:
    """The type whose keys are simply the class's parameters and settings."""
    recipe = Recipe(kind)
    return BlockType(
        summary(kind),
        lambda table, context: recipe.make(recipe.check(table, context)),
        {"": recipe},
        roams=roams or issubclass(kind, Device),
    )
