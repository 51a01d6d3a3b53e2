"""The ports of a box: as a check found them or, until one has, as its type declares them."""

from contextlib import suppress
from typing import Any

from cosim.drawing.level import INPORT, OUTPORT, Box
from cosim.drawing.schematic import Ports, known_ports, port
from cosim.editor.findings import Findings
from cosim.editor.view import View
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.listing import Listed, listed
from cosim.simulation.installed import all_block_types
from fmus.declaration import Setting

MEASURED = "measured"  # the recipe of a type that plays a file


def recipes_of(kind: BlockType, table: dict[str, Any]) -> list[Recipe]:
    """The one that applies, and then the one that giving or removing a file would lead to."""
    models = {name: recipe for name, recipe in kind.recipes.items() if name != MEASURED}
    modelled = models.get(str(table.get("model")).lower()) or next(iter(models.values()))
    both = [modelled, kind.recipes[MEASURED]] if MEASURED in kind.recipes else [modelled]
    return both[::-1] if "file" in table else both


def found_of(box: Box, view: View, findings: Findings) -> dict[str, Any]:
    is_block = box.kind not in (INPORT, OUTPORT)
    return findings.get("blocks", {}).get(view.prefix + box.name, {}) if is_block else {}


def ports_of(box: Box, view: View, findings: Findings) -> tuple[Ports, Ports]:
    """Returns a box's inputs and its outputs."""
    found = found_of(box, view, findings)
    known = known_ports(box, view, found)
    if known:
        return known
    is_built_in = box.type in all_block_types()
    rows = _declared(box) if is_built_in else [Listed(*row) for row in found.get("listed", ())]
    inputs, outputs = (
        {
            row.name: port(row.name, unit=row.unit, help=row.description, optional=bool(row.default))
            for row in rows
            if row.role == side
        }
        for side in ("input", "output")
    )
    return inputs, outputs


def _declared(box: Box) -> list[Listed]:
    """Without the ports that its settings give no size."""
    recipe, rows = recipes_of(all_block_types()[box.type], box.table)[0], []
    if recipe.kind is None:
        return []
    block = recipe.kind.__new__(recipe.kind)
    block.field_values = {
        each.name: box.table.get(each.name, each.default) for each in recipe.kind.fields(Setting)
    }
    for row in (row for row in listed(recipe) if row.role != "key"):
        size = 1
        with suppress(Exception):  # it takes more than settings to know, or they are wrong
            size = getattr(recipe.kind, row.name).size_in(block)
        if size:
            rows.append(row)
    return rows
