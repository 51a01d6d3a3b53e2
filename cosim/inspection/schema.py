"""The JSON Schema of scenario files, from the declarations of their keys and of the blocks' fields."""

from cosim.inspection.tables import top_keys
from cosim.scenario.block_keys import ANY_BLOCK, block_schema
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.keys import BOOLEAN, NUMBER_IN_QUOTES, TEXT, Schema, key_schema, number_schema
from cosim.simulation.installed import all_block_types, installed
from fmus.declaration import Parameter, Setting


def scenario_schema() -> Schema:
    """With it a text editor completes keys, explains them and judges their values.

    It cannot judge a quantity in quotes, nor how values fit together; `cosim check` does."""
    # With those that only name signals, which an expanded scenario has among its blocks.
    types = {name: kind for each in installed() for name, kind in each.block_types.items()} | dict(
        all_block_types()
    )
    definitions = {name: _type_schema(kind) for name, kind in types.items()}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "cosim scenario",
        "type": "object",
        "properties": {name: key_schema(key) for name, key in top_keys().items()},
        "additionalProperties": False,
        "definitions": definitions | {ANY_BLOCK: block_schema(types)},
    }


def _type_schema(kind: BlockType) -> Schema:
    """The keys of all of a type's models. One that differs between them may have the form of any."""
    forms: dict[str, list[Schema]] = {}
    for recipe in kind.recipes.values():
        for name, schema in _recipe_schemas(recipe).items():
            if schema not in forms.setdefault(name, []):
                forms[name].append(schema)
    properties = {}
    for name, (first, *others) in forms.items():
        if others:
            properties[name] = {"description": first["description"], "anyOf": [first, *others]}
        else:
            properties[name] = first
    return {"description": kind.summary, "type": "object", "properties": properties}


def _recipe_schemas(recipe: Recipe) -> dict[str, Schema]:
    schemas = {name: key_schema(key) for name, key in recipe.declared.declared.items()}
    for field in recipe.own_fields():
        if isinstance(field, Parameter):
            has_fixed_unit = isinstance(field.unit, str) and field.unit != "1"
            description = f"{field.doc} [{field.unit}]" if has_fixed_unit else field.doc
            schemas[field.name] = _parameter_schema(field) | {"description": description}
        else:
            schemas[field.name] = _setting_schema(field) | {"description": field.doc}
    return schemas


def _parameter_schema(parameter: Parameter) -> Schema:
    """A lone number stands for a list of one, and a list for a matrix of one row."""
    number = [number_schema(parameter.minimum, parameter.maximum, parameter.above), NUMBER_IN_QUOTES]
    schema = {"anyOf": number}
    for _ in range(parameter.dimensions):
        schema = {"anyOf": [*number, {"type": "array", "items": schema}]}
    return schema


def _setting_schema(setting: Setting) -> Schema:
    kind = setting.kind or type(setting.default)
    if setting.choices:
        return {"enum": list(setting.choices)}
    if kind in (int, float):
        number = number_schema(setting.minimum, setting.maximum, None)
        if kind is int:
            number["type"] = "integer"
        return {"anyOf": [number, NUMBER_IN_QUOTES]}
    return {bool: BOOLEAN, str: TEXT}.get(kind, {})
