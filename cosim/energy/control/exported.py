"""What a site must know of a controller that cosim exported, to give it what lies ahead."""

from cosim.energy.components import Component
from cosim.scenario.context import Context
from cosim.scenario.imported import is_fmu, preview
from cosim.scenario.table import Table

HOSTED = "_hosted"  # ends the name of the block that passes on a host's forecast of a signal


def exported_timing(controller: Component, context: Context) -> Table | None:
    """The `step` and `slot_ends` of an FMU that has inputs for what lies ahead, or None for any other."""
    if not is_fmu(controller.table):
        return None
    description = preview(controller.table, context).description
    for name in description.variables:
        vector = name.partition("[")[0]
        if vector.endswith(f"{HOSTED}.edges"):
            edges = [each.variable.start for each in description.elements(vector)]
            ends = [f"{start[0]} s" for start in edges[1:] if start]
            return Table({"step": ends[0], "slot_ends": ends}, controller.table.origin)
    return None
