"""The form of a box, a wire or one of the file's own tables, from what its type declares."""

from datetime import date
from typing import Any

from cosim.drawing.level import BLOCK, INPORT, OUTPORT, PART, SITE, Box, WrittenWire
from cosim.editor.copies import as_it_runs
from cosim.editor.declared import Declared
from cosim.editor.fields import REQUIRED, Field, declared_field, fields_of
from cosim.editor.fields import field_of as field_of
from cosim.editor.findings import Findings
from cosim.editor.parameters import instance_rows
from cosim.editor.ports import MEASURED, found_of, ports_of, recipes_of
from cosim.editor.toml_spans import Key
from cosim.editor.values import shown
from cosim.editor.view import View
from cosim.inspection.tables import top_keys
from cosim.scenario.block_keys import BlockTable
from cosim.scenario.file_keys import DiagramTables, FileKeys
from cosim.scenario.keys import Keys
from cosim.scenario.listing import Listed, listed, listed_keys
from cosim.scenario.plain_values import flattened, table_at, value_at
from cosim.scenario.simulation_keys import BlockKeys, SimulationKeys, WireKeys
from cosim.simulation.application import PartKeys
from cosim.simulation.installed import all_block_types, installed

Form = dict[str, Any]
SIMULATION = "simulation"
_FOLDED: Field = {"isUsual": False}
_PORT_HELP = {
    INPORT: 'The value of the input while nothing is wired to it, or "required".',
    OUTPORT: "The port that this output gives.",
}


def part_keys(box: Box) -> PartKeys:
    """Returns what an application says of a box, if that is one of its tables."""
    place = [*map(str, box.key)]
    said = (application.part_keys(place, box.type) for application in installed() if box.kind != BLOCK)
    return next((each for each in said if each is not None), PartKeys())


def declared_of(box: Box) -> Declared:
    """Returns the keys that a box has by its type and its place."""
    part = part_keys(box)
    kind = None if part.hides_type else all_block_types().get(box.type)
    recipes = recipes_of(kind, box.table) if kind else []
    classes = [*(recipe.declared for recipe in recipes), *part.further]
    given = [row for recipe in recipes for row in listed(recipe) if row.role == "key"]
    given += [row for keys in part.further for row in listed_keys(keys)]
    declared = Declared((), classes).keys
    rows: dict[str, Listed] = {}
    for row in given:
        is_worked_out = (
            box.kind == PART and row.default == REQUIRED and row.name not in declared
        )  # by the site
        rows.setdefault(row.name, row._replace(default="") if is_worked_out else row)
    models = tuple(name for name in kind.recipes if name not in ("", MEASURED)) if kind else ()
    if "model" in rows and models:
        rows["model"] = rows["model"]._replace(choices=models)
    return Declared([row for row in rows.values() if row.name != "parameters"], classes)


def own_keys(box: Box) -> list[Listed]:
    """Returns the keys of a site, or of a box with a built-in type."""
    return list(declared_of(box).rows) if box.kind == SITE or box.type in all_block_types() else []


def form_of(name: str, view: View, findings: Findings) -> Form:
    """Returns the form of the box or the wire with this id, or of the table with this name."""
    view = as_it_runs(view)
    if name in view.links:
        return _wire_form(view.links[name], view)
    if name == SIMULATION:
        return _simulation_form(view)
    if name not in view.boxes and name in _further_tables():
        field = declared_field(view, (name,), top_keys()[name])
        return {"help": field["help"], "key": None, "fields": [field], "inputs": []}
    box = view.box(name)
    if box.kind in _PORT_HELP:
        field = field_of(view, box.key, Listed("value", "key", description=_PORT_HELP[box.kind]))
        return {"help": f"An {box.kind} of this file.", "key": None, "fields": [field], "inputs": []}
    return _box_form(box, view, findings)


def _further_tables() -> list[str]:
    """Returns the names of the tables at the top of a file that are neither drawn nor [simulation]."""
    own = {*DiagramTables.declared, *FileKeys.declared}
    return sorted(
        name for name, key in top_keys().items() if name not in own and not _holds_blocks(key.inner())
    )


def _holds_blocks(keys: type[Keys] | None) -> bool:
    return keys is not None and any(isinstance(key, BlockTable) for key in keys.declared.values())


def _simulation_form(view: View) -> Form:
    given = table_at(view.values, (SIMULATION,))
    has_dates = "timezone" in given or isinstance(given.get("start"), date)
    units = {"stop": "d", "step": "min"} if has_dates else {"start": "s", "stop": "s"}
    rows = [row._replace(unit=units.get(row.name, row.unit)) for row in listed_keys(SimulationKeys)]
    fields = fields_of(view, (SIMULATION,), Declared(rows, [SimulationKeys]))
    fields += [declared_field(view, (name,), key) | _FOLDED for name, key in FileKeys.declared.items()]
    tables = [{"name": name, "isGiven": name in view.values} for name in _further_tables()]
    return {"help": "", "key": (SIMULATION,), "fields": fields, "inputs": [], "tables": tables}


def _box_form(box: Box, view: View, findings: Findings) -> Form:
    found = found_of(box, view, findings)
    inputs = ports_of(box, view, findings)[0]
    ports = []
    for name, each in inputs.items():
        default = REQUIRED if box.kind == BLOCK and not each["optional"] else ""
        ports.append(Listed(name, "input", each["unit"], default, each["help"]))
    ports += [Listed(name, "input") for name in box.inputs() if name not in inputs]

    kind = all_block_types().get(box.type)
    return {
        "help": kind.summary if kind else found.get("help", ""),
        "key": box.key,
        "fields": _box_fields(box, view, found),
        "inputs": [field_of(view, box.input_key(row.name), row) for row in ports],
    }


def _common_keys(box: Box) -> list[str]:
    """Returns those of the keys that every block has which this box can be given."""
    if box.kind == BLOCK:
        return ["step", "record", "means"]
    return ["step"] if part_keys(box).has_step else []


def _box_fields(box: Box, view: View, found: dict[str, Any]) -> list[Field]:
    """Returns the fields of its keys, and of the parameters that an FMU or a subsystem has."""
    declared = declared_of(box)
    of_class = [Listed(*row) for row in found.get("listed", ()) if row[1] == "key"]
    declared = Declared([*declared.rows, *of_class], declared.classes)
    # Any of a block's keys may be written under its table `parameters`.
    places = {
        name: (*box.key, "parameters", *at)
        for name, at in flattened(table_at(box.table, ("parameters",))).items()
    }

    def parameter(row: Listed) -> Field:
        return field_of(view, places.pop(row.name, (*box.key, "parameters", row.name)), row)

    first = [*map(parameter, instance_rows(box, view))]
    if types := part_keys(box).types:
        about = f"The kind of {box.name}."
        row = Listed("type", "key", "", box.default_type, about, tuple(types))
        first.append(field_of(view, (*box.key, "type"), row))
    common = _common_keys(box)
    known = box.table.keys() if box.kind == SITE else ("type", "inputs", "parameters", *common)
    elsewhere = {row.name: places.pop(row.name) for row in declared.rows if row.name in places}
    own = fields_of(view, box.key, declared, known=known, elsewhere=elsewhere)
    for field in own:
        field["isUsual"] |= field["default"] == REQUIRED
    own += [parameter(Listed(*row)) for row in found.get("parameters", ())]
    own += [field_of(view, at, Listed(name, "key")) for name, at in places.items()]
    for name in common:
        field = declared_field(view, (*box.key, name), BlockKeys.declared[name])
        own.append(field if name == "step" and box.kind == BLOCK else field | _FOLDED)
    return first + own


def options_of(link: WrittenWire, view: View) -> tuple[Key, dict[str, Any]]:
    """Returns where a wire's options are within the value of its input, and those with its source."""
    within = link.within[:-1] if link.within[-1:] == ("from",) else link.within
    given = value_at(view.values, (*link.key, *within))
    return within, dict(given) if isinstance(given, dict) else {"from": given}


def _wire_form(link: WrittenWire, view: View) -> Form:
    within, options = options_of(link, view)
    fields = [
        field_of(view, (*link.key, *within, row.name), row)
        | {"text": shown(options[row.name]) if row.name in options else ""}
        for row in listed_keys(WireKeys)
    ]
    return {"help": "", "key": None, "fields": fields, "inputs": []}
