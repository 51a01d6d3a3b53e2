"""A JSON schema of scenario files. It offers keys and their meanings; `cosim check` judges the values."""

from collections.abc import Iterable
from typing import Any

from cosim.analysis.fit_keys import FitKeys
from cosim.energy.components import USERS_TYPES
from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.devices.catalog import DEVICE_TYPES
from cosim.energy.economics.keys import EconomicsKeys
from cosim.energy.live.keys import LiveKeys
from cosim.energy.site.keys import SiteLinkKeys
from cosim.energy.site.tables import PARTS
from cosim.energy.sizing.keys import SizingKeys
from cosim.energy.sweeps.keys import HomeSweepKeys
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.keys import table_schema
from cosim.scenario.simulation_keys import SimulationKeys
from cosim.simulation.installed import all_block_types
from cosim.sweeps.keys import SweepKeys

Schema = dict[str, Any]


def _table(keys: Iterable[str] = (), /, **described: Schema) -> Schema:
    return {"type": "object", "properties": {key: {} for key in keys} | described}


def _keys_of(kind: str) -> Schema:
    recipes, keys = all_block_types()[kind].recipes, dict[str, Schema]()
    for recipe in recipes.values():
        keys |= {key: {"description": doc} for key, doc in recipe.keys.items()}
        keys |= table_schema(recipe.declared)["properties"]
        for field in recipe.own_fields():
            unit = getattr(field, "unit", None)
            keys[field.name] = {
                "description": field.doc + f" [{unit}]" * (isinstance(unit, str) and unit != "1")
            }
    if "model" in keys:
        keys["model"]["examples"] = [name for name in recipes if name]
    return _table(**keys) | {"description": all_block_types()[kind].summary}


def _typed(kinds: Iterable[str]) -> Schema:
    """A user's own type, as "file.py:Class", is allowed too."""
    kinds = list(kinds)
    cases = [
        {
            "if": {"properties": {"type": {"const": kind}}, "required": ["type"]},
            "then": {"$ref": f"#/definitions/{kind}"},
        }
        for kind in kinds
    ]
    return _table(COMMON_KEYS, type={"anyOf": [{"enum": kinds}, {"type": "string", "pattern": r"\.py"}]}) | {
        "allOf": cases
    }


def scenario_schema() -> Schema:
    """The JSON Schema of scenario files, with which a text editor completes and explains their keys."""
    parts = {"controller": [*CONTROLLERS], "forecast": [*FORECASTS]}
    home = {part: _typed([*parts.get(part, [part]), *USERS_TYPES]) for part in PARTS}
    for part in home.keys() - parts.keys():
        home[part]["allOf"].append({"$ref": f"#/definitions/{part}"})
    closed = {"additionalProperties": False}
    tables = {part: {"anyOf": [table, {"const": False}]} for part, table in home.items()}
    devices = {"anyOf": [_typed([*DEVICE_TYPES, *USERS_TYPES]), {"const": False}]}
    site = (
        _table(
            **table_schema(SiteLinkKeys)["properties"],
            **tables,
            devices={"type": "object", "additionalProperties": devices},
        )
        | closed
    )
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "cosim scenario",
        "definitions": {kind: _keys_of(kind) for kind in all_block_types()},
        **_table(
            ("format", "extends", "inputs", "outputs", "compare"),
            simulation=table_schema(SimulationKeys),
            home=site,
            sites={
                "type": "object",
                "additionalProperties": {"anyOf": [{"$ref": "#/properties/home"}, {"const": False}]},
            },
            economics=table_schema(EconomicsKeys),
            sizing=table_schema(SizingKeys),
            fit=table_schema(FitKeys),
            live=table_schema(LiveKeys),
            sweep=_table(
                **table_schema(SweepKeys)["properties"], **table_schema(HomeSweepKeys)["properties"]
            ),
            blocks={
                "type": "object",
                "additionalProperties": {"anyOf": [_typed(all_block_types()), {"const": False}]},
            },
        ),
    }
