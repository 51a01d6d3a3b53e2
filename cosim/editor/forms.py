"""The form of a box, a wire or the simulation, from what its type declares."""

from collections.abc import Iterable
from typing import Any

from cosim.editor.copies import as_it_runs
from cosim.editor.findings import Findings
from cosim.editor.parameters import instance_rows, parameter_rows
from cosim.editor.ports import MEASURED, found_of, ports_of, recipes_of
from cosim.editor.toml_spans import Key
from cosim.editor.values import flattened, shown, table_at, value_at
from cosim.editor.view import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE, Box, View, WrittenWire
from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.devices.catalog import DEVICE_TYPES
from cosim.energy.devices.keys import ModeKeys
from cosim.energy.site.keys import GridKeys, SiteLinkKeys
from cosim.scenario.listing import Listed, listed, listed_keys
from cosim.scenario.simulation_keys import BlockKeys, SimulationKeys, WireKeys
from cosim.simulation.installed import all_block_types

Form = dict[str, Any]
SIMULATION = "simulation"
TYPES_OF_PART = {"controller": CONTROLLERS, "forecast": FORECASTS}
WIRE_KEYS = tuple(listed_keys(WireKeys))
_COMMON = {row.name: row for row in listed_keys(BlockKeys)}
_PORT_HELP = {
    INPORT: 'The value of the input while nothing is wired to it, or "required".',
    OUTPORT: "The port that this output gives.",
}


def own_keys(box: Box) -> list[Listed]:
    """The keys of a site, or of a box with a built-in type."""
    if box.kind == SITE:
        return list(listed_keys(SiteLinkKeys))
    if (box.kind, box.type) == (PART, "grid"):
        return list(listed_keys(GridKeys))
    if box.type not in all_block_types():
        return []
    kind = all_block_types()[box.type]
    declared: list[Listed] = []
    if box.kind in (PART, DEVICE) and box.name == "battery":  # whose inverter is the site's
        declared += listed_keys(ModeKeys)
    elif box.kind == DEVICE and box.type in DEVICE_TYPES:
        declared += listed_keys(DEVICE_TYPES[box.type].site_keys)
    declared += [row for recipe in recipes_of(kind, box.table) for row in listed(recipe) if row.role == "key"]
    rows: dict[str, Listed] = {}
    for row in declared:
        is_worked_out = box.kind == PART and row.default == "required"  # by the site
        rows.setdefault(row.name, row._replace(default="") if is_worked_out else row)
    models = tuple(name for name in kind.recipes if name not in ("", MEASURED))
    if "model" in rows and models:
        rows["model"] = rows["model"]._replace(choices=models)
    return [row for row in rows.values() if row.name != "parameters"]


def form_of(name: str, view: View, findings: Findings) -> Form:
    """The form of the simulation, or of the box or wire with this id."""
    view = as_it_runs(view)
    if name in view.links:
        return _wire_form(view.links[name], view)
    if name == SIMULATION:
        fields = _fields(view, (SIMULATION,), list(listed_keys(SimulationKeys)))
        for row in parameter_rows(view):
            fields.append(
                field_of(view, ("parameters", row.name), row._replace(name=f"parameters.{row.name}"))
            )
        return {"help": "", "key": (SIMULATION,), "fields": fields, "inputs": []}
    box = view.box(name)
    if box.kind in _PORT_HELP:
        field = field_of(view, box.key, Listed("value", "key", description=_PORT_HELP[box.kind]))
        return {"help": f"An {box.kind} of this file.", "key": None, "fields": [field], "inputs": []}
    return _box_form(box, view, findings)


def _box_form(box: Box, view: View, findings: Findings) -> Form:
    found = found_of(box, view, findings)
    rows = own_keys(box) + [Listed(*row) for row in found.get("listed", ()) if row[1] == "key"]
    if box.kind == PART and box.name in TYPES_OF_PART:
        rows.insert(0, Listed("type", "key", "", box.default_type, choices=tuple(TYPES_OF_PART[box.name])))
    if box.kind == BLOCK:
        rows += [_COMMON["step"], _COMMON["record"]]
    elif box.name == "controller":
        rows.append(_COMMON["step"])

    inputs = ports_of(box, view, findings)[0]
    ports = []
    for name, each in inputs.items():
        default = "required" if box.kind == BLOCK and not each["optional"] else ""
        ports.append(Listed(name, "input", each["unit"], default, each["help"]))
    ports += [Listed(name, "input") for name in box.inputs() if name not in inputs]

    kind = all_block_types().get(box.type)
    parameters = [Listed(*row) for row in found.get("parameters", ())] + instance_rows(box, view)
    return {
        "help": kind.summary if kind else found.get("help", ""),
        "key": box.key,
        "fields": _fields(view, box.key, rows, parameters, others=box.kind != SITE),
        "inputs": [field_of(view, box.input_key(row.name), row) for row in ports],
    }


def _fields(
    view: View, key: Key, rows: list[Listed], parameters: Iterable[Listed] = (), others: bool = True
) -> list[dict[str, Any]]:
    """With the `others` that are written there, so that a wrong one can be removed."""
    table = table_at(view.values, key)
    given = {
        name: (*key, "parameters", *at) for name, at in flattened(table_at(table, ("parameters",))).items()
    }
    keyed = [(given.pop(row.name, (*key, row.name)), row) for row in rows]
    keyed += [(given.pop(row.name, (*key, "parameters", row.name)), row) for row in parameters]
    known = {"type", "inputs", "parameters", *(row.name for row in rows)}
    given |= {name: (*key, name) for name in table if name not in known and others}
    keyed += [(at, Listed(name, "key")) for name, at in given.items()]
    return [field for at, row in keyed for field in _spread(view, at, row)]


def _spread(view: View, key: Key, row: Listed) -> list[dict[str, Any]]:
    """A table is one field only if it is written in one piece, and nothing of it is inherited."""
    value = value_at(view.values, key)
    is_whole = view.own.spelling(key) and value == value_at(view.own.values, key)
    if is_whole or not isinstance(value, dict) or not value:
        return [field_of(view, key, row)]
    inner = (((*key, name), Listed(f"{row.name}.{name}", "key")) for name in value)
    return [field for at, each in inner for field in _spread(view, at, each)]


def field_of(view: View, key: Key, row: Listed) -> dict[str, Any]:
    value = value_at(view.values, key)
    spelling = view.own.spelling(key) if value == value_at(view.own.values, key) else None
    is_override = key in view.overridden_keys
    return {
        **{"key": key, "name": row.name, "unit": row.unit, "help": row.description, "choices": row.choices},
        "default": row.default.strip('"'),
        "text": "" if value is None else shown(value, spelling),
        "inherited": view.is_inherited(key) and not is_override,
        "isOverride": is_override,
    }


def options_of(link: WrittenWire, view: View) -> tuple[Key, dict[str, Any]]:
    """Where a wire's options are within the value of its input, and those with its source."""
    within = link.within[:-1] if link.within[-1:] == ("from",) else link.within
    given = value_at(view.values, (*link.key, *within))
    return within, dict(given) if isinstance(given, dict) else {"from": given}


def _wire_form(link: WrittenWire, view: View) -> Form:
    within, options = options_of(link, view)
    fields = [
        field_of(view, (*link.key, *within, row.name), row)
        | {"text": shown(options[row.name]) if row.name in options else ""}
        for row in WIRE_KEYS
    ]
    return {"help": "", "key": None, "fields": fields, "inputs": []}
