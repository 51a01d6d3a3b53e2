"""The form of a box, a wire or the simulation, from what its type declares."""

from collections.abc import Iterable
from typing import Any

from cosim.editor.copies import as_it_runs
from cosim.editor.findings import Findings
from cosim.editor.ports import MEASURED, found_of, ports_of, recipes_of
from cosim.editor.toml_spans import Key
from cosim.editor.values import flattened, shown, table_at, value_at
from cosim.editor.view import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE, Box, View, WrittenWire
from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.devices.catalog import DEVICE_TYPES
from cosim.energy.site.bus import GRID_KEYS
from cosim.energy.site.tables import SITE_LINKS
from cosim.scenario.coupling import COUPLINGS, SOLVERS
from cosim.scenario.listing import Listed, listed
from cosim.scenario.setup import METHODS, SIMULATION_KEYS
from cosim.simulation.installed import all_block_types

Form = dict[str, Any]
SIMULATION = "simulation"
TYPES_OF_PART = {"controller": CONTROLLERS, "forecast": FORECASTS}
WIRE_KEYS = (
    Listed("from", "key", description='a port, or one element as "block.y[2]"'),
    Listed("scale", "key", "", "1", "applied after units are converted"),
    Listed("offset", "key", "", "0", "added last"),
    Listed("delayed", "key", "", "false", "carry the value at the step's start", ("true", "false")),
    Listed(
        "convert", "key", "", "true", "false passes the bare number, whatever the units", ("true", "false")
    ),
)
_STEP = Listed("step", "key", description="a step of its own; by default that of the simulation")
_RECORD = Listed("record", "key", description='more variables to record, such as states; ["*"] for all')
_PORT_HELP = {
    INPORT: 'its value while nothing is wired to it, or "required"',
    OUTPORT: "the port that it gives",
}
_CHOICES = {
    **{"coupling": COUPLINGS, "solver": SOLVERS},
    **{"method": METHODS, "compiled": ("true", "false"), "debug": ("true", "false")},
}


def _documented(docs: dict[str, str]) -> list[Listed]:
    return [Listed(key, "key", description=doc) for key, doc in docs.items()]


def own_keys(box: Box) -> list[Listed]:
    """Those of a built-in type."""
    if box.kind == SITE or (box.kind, box.type) == (PART, "grid"):
        return _documented(SITE_LINKS if box.kind == SITE else GRID_KEYS)
    if box.type not in all_block_types():
        return []
    kind, rows = all_block_types()[box.type], dict[str, Listed]()
    of_site = DEVICE_TYPES[box.type].keys if box.kind == DEVICE and box.type in DEVICE_TYPES else {}
    for row in [
        *_documented(dict(of_site)),
        *(r for recipe in recipes_of(kind, box.table) for r in listed(recipe)),
    ]:
        if row.role == "key":  # a site works out much that a block alone has to be told
            rows.setdefault(
                row.name, row._replace(default="") if (box.kind, row.default) == (PART, "required") else row
            )
    if "model" in rows and (models := tuple(name for name in kind.recipes if name not in ("", MEASURED))):
        rows["model"] = rows["model"]._replace(choices=models)
    return [row for row in rows.values() if row.name != "parameters"]


def form_of(name: str, view: View, findings: Findings) -> Form:
    view = as_it_runs(view)
    if name in view.links:
        return _wire_form(view.links[name], view)
    if name == SIMULATION:
        rows = [row._replace(choices=_CHOICES.get(row.name, ())) for row in _documented(SIMULATION_KEYS)]
        return {"help": "", "key": (SIMULATION,), "fields": _fields(view, (SIMULATION,), rows), "inputs": []}
    box = view.box(name)
    if box.kind in _PORT_HELP:
        field = _field(view, box.key, Listed("value", "key", description=_PORT_HELP[box.kind]))
        return {"help": f"An {box.kind} of this file.", "key": None, "fields": [field], "inputs": []}
    found = found_of(box, view, findings)
    rows = own_keys(box) + [Listed(*row) for row in found.get("listed", ()) if row[1] == "key"]
    if box.kind == PART and box.name in TYPES_OF_PART:
        rows.insert(0, Listed("type", "key", "", box.default_type, choices=tuple(TYPES_OF_PART[box.name])))
    rows += [_STEP, _RECORD] if box.kind == BLOCK else [_STEP] * (box.name == "controller")
    inputs = ports_of(box, view, findings)[0]
    ports = [
        Listed(
            n, "input", each["unit"], "required" * (not each["optional"] and box.kind == BLOCK), each["help"]
        )
        for n, each in inputs.items()
    ]
    ports += [Listed(name, "input") for name in box.inputs() if name not in inputs]
    return {
        "help": all_block_types()[box.type].summary
        if box.type in all_block_types()
        else found.get("help", ""),
        "key": box.key,
        "fields": _fields(
            view, box.key, rows, map(Listed._make, found.get("parameters", ())), box.kind != SITE
        ),
        "inputs": [_field(view, box.input_key(row.name), row) for row in ports],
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
        return [_field(view, key, row)]
    inner = (((*key, name), Listed(f"{row.name}.{name}", "key")) for name in value)
    return [field for at, each in inner for field in _spread(view, at, each)]


def _field(view: View, key: Key, row: Listed) -> dict[str, Any]:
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
        _field(view, (*link.key, *within, row.name), row)
        | {"text": shown(options[row.name]) if row.name in options else ""}
        for row in WIRE_KEYS
    ]
    return {"help": "", "key": None, "fields": fields, "inputs": []}
