"""Blocks that users bring: FMU files, Modelica source and Python classes."""

from collections.abc import Callable
from copy import copy
from functools import partial
from pathlib import Path

from cosim.fmi.description import CO_SIMULATION, MODEL_EXCHANGE
from cosim.fmi.model import FileModel
from cosim.fmi.modelica import CLASS_NAME, build_fmu, sources_of
from cosim.fmi.xml import FormatError
from cosim.scenario import provenance
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.block import Block, PythonBlock
from fmus.errors import DeclarationError, choose_from, quoted
from fmus.packaging.source import load_module

_SHARED_KEYS = {
    "parameters": 'values by variable name, as { "inertia.J" = 3 } or with a unit',
    "solver_tolerance": "relative tolerance of its solver; for Model Exchange at most 1e-8 by default",
    "max_step": "longest step that it takes inside one of the master's; its means are averaged over those",
    "unwired": '"start" lets inputs without a wire keep their start values',
    "logging": "true turns on all of the FMU's log categories",
}
_FMU = Recipe(
    keys={
        "path": "the .fmu file: FMI 1, 2 or 3, co-simulation or Model Exchange",
        "interface": f'"{CO_SIMULATION}" or "{MODEL_EXCHANGE}" (default if the FMU offers it)',
        "extrapolate": "true lets its inputs vary through a step of co-simulation",
        **_SHARED_KEYS,
    }
)
_MODELICA = Recipe(
    keys={
        "path": "the .mo file, or a library's package.mo",
        "model": "the class to simulate, as Library.Building; by default the file's name",
        **_SHARED_KEYS,
    }
)


def _open(recipe: Recipe, find: Callable[[Table], Path], table: Table, context: Context) -> FileModel:
    table = recipe.check(table, context)
    name, parameters = table.path("path").name, table.table("parameters").flattened()
    table.choice("unwired", ("start", "error"), "error")
    max_step, warnings = table.duration("max_step"), list[str]()
    extrapolate = table.flag("extrapolate", False) if "extrapolate" in table else None
    try:
        model = FileModel(
            find(table),
            warnings,
            interface=table.choice("interface", (CO_SIMULATION, MODEL_EXCHANGE), None),
            structure={name: parameters.get(name) for name in parameters},
            solver_tolerance=table.number("solver_tolerance", "1", None, 1e-14, 0.1),
            run_tolerance=context.coupling.tolerance,
            max_step=None if max_step is None else float(max_step),
            verbose=table.flag("logging", False),
            continuous=(context.shares_solver or context.linearizing) and not extrapolate,
            extrapolate=extrapolate,
            extrapolates_anyway=context.shares_solver and context.coupling.extrapolates,
        )
    except FormatError as error:
        raise table.error("path", f"{name}: {error}") from None
    context.warnings += [f"{name}: {warning}" for warning in warnings]
    if "interface" not in table and model.interface_name != next(iter(model.description.interfaces)):
        why = (
            "to share the solver"
            if context.shares_solver
            else "which shows its states"
            if context.linearizing
            else "in which OpenModelica's FMUs are accurate"
        )
        context.notes.append(f"{name} runs as Model Exchange, {why}")
    return model


def _built(table: Table) -> Path:
    path = table.path("path")
    model = table.text("model") if "model" in table or path.name == "package.mo" else path.stem
    if not CLASS_NAME.fullmatch(model):
        raise table.error("model", f'{quoted(model)} is no name of a Modelica class, such as "Library.House"')
    for file in sources_of(path):
        provenance.note(file)
    return build_fmu(path, model)


FMU_TYPES = {
    "fmu": BlockType("An FMU from any tool.", partial(_open, _FMU, lambda t: t.path("path")), {"": _FMU}),
    "modelica": BlockType(
        "A Modelica model, built by OpenModelica.", partial(_open, _MODELICA, _built), {"": _MODELICA}
    ),
}


def is_fmu(table: Table) -> bool:
    kind = table.get("type", None)
    return isinstance(kind, str) and kind in FMU_TYPES


def preview(table: Table, context: Context) -> FileModel:
    """The model of such a table, before the block is made. What there is to say of it is said then."""
    quiet = copy(context)
    quiet.warnings, quiet.notes = [], []
    own = table.only(("path", "model", "interface", "parameters"))
    model = FMU_TYPES[table.text("type")].make(own, quiet)
    assert isinstance(model, FileModel)
    return model


def user_class(table: Table) -> type[Block]:
    """The class that `type = "my_blocks.py:Lag"` names."""
    file, name = provenance.file_and_class(table.text("type"))
    try:
        module = load_module(table.find_file("type", file))
    except (DeclarationError, OSError) as error:
        raise table.error("type", str(error)) from None
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Block) and value not in (Block, PythonBlock)
    }
    if name not in classes:
        problem = (
            f'{file} has no subclass of Block called "{name}"' if name else f'name a class, as "{file}:Name"'
        )
        raise table.error("type", f"{problem}; {choose_from(name, classes)}")
    return classes[name]
