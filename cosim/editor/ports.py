"""The ports of a box: as a check found them or, until one has, as its type declares them."""

from contextlib import suppress
from typing import Any

from cosim.editor.findings import Findings
from cosim.editor.values import table_at
from cosim.editor.view import INPORT, INPORT_OUTPUT, OUTPORT, OUTPORT_INPUT, Box, View
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.listing import Listed, listed
from cosim.simulation.installed import all_block_types
from fmus.declaration import Setting

Ports = dict[str, dict[str, Any]]
MEASURED = "measured"  # the recipe of a type that plays a file


def port(name: str, **facts: Any) -> dict[str, Any]:
    return {"name": name, "label": name, "unit": "", "size": 1, "help": "", "optional": True, **facts}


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
    """Its inputs and its outputs."""
    found = found_of(box, view, findings)
    inputs: list[dict[str, Any]] = []
    outputs: list[dict[str, Any]] = []
    if box.kind == INPORT:
        outputs = [port(INPORT_OUTPUT, label="")]
    elif box.kind == OUTPORT:
        inputs = [port(OUTPORT_INPUT, label="", optional=False)]
    elif view.file_of(box):
        inner = view.follow([box.id])[-1].values
        inputs = [
            port(name, optional=given != "required") for name, given in table_at(inner, ("inputs",)).items()
        ]
        outputs = [*map(port, table_at(inner, ("outputs",)))]
    elif "inputs" in found:
        inputs, outputs = ([port(**each) for each in found[side]] for side in ("inputs", "outputs"))
    else:
        rows = (
            _declared(box)
            if box.type in all_block_types()
            else [Listed(*row) for row in found.get("listed", ())]
        )
        inputs, outputs = (
            [
                port(r.name, unit=r.unit, help=r.description, optional=bool(r.default))
                for r in rows
                if r.role == side
            ]
            for side in ("input", "output")
        )
    return {each["name"]: each for each in inputs}, {each["name"]: each for each in outputs}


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
