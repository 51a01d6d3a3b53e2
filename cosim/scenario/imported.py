"""Blocks that users bring: FMU files and Python classes."""

from cosim.fmi.description import CO_SIMULATION, MODEL_EXCHANGE
from cosim.fmi.model import FileModel
from cosim.fmi.xml import FormatError
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.block import Block, PythonBlock
from fmus.errors import DeclarationError, choose_from
from fmus.packaging.source import load_module

_RECIPE = Recipe(
    keys={
        "path": "the .fmu file: FMI 2 or 3, co-simulation or Model Exchange",
        "parameters": 'values by variable name, as { "inertia.J" = 3 } or with a unit',
        "interface": f'"{CO_SIMULATION}" (default where there is a choice) or "{MODEL_EXCHANGE}"',
        "solver_tolerance": "relative tolerance of CVODE, for Model Exchange; default 1e-8",
        "unwired": '"start" lets inputs without a wire keep their start values',
        "logging": "true turns on all of the FMU's log categories",
    }
)


def _open_fmu(table: Table, context: Context) -> FileModel:
    table = _RECIPE.check(table, context)
    path, parameters = table.path("path"), table.table("parameters").flattened()
    table.choice("unwired", ("start", "error"), "error")
    warnings: list[str] = []
    try:
        model = FileModel(
            path,
            warnings,
            interface=table.choice("interface", (CO_SIMULATION, MODEL_EXCHANGE), None),
            structure={name: parameters.get(name) for name in parameters},
            solver_tolerance=table.number("solver_tolerance", "1", 1e-8, 1e-14, 0.1),
            verbose=table.flag("logging", False),
        )
    except FormatError as error:
        raise table.error("path", f"{path.name}: {error}") from None
    context.warnings += [f"{path.name}: {warning}" for warning in warnings]
    return model


FMU = BlockType("An FMU from any tool.", _open_fmu, {"": _RECIPE})


def user_class(table: Table) -> type[Block]:
    """The class that `type = "my_blocks.py:Lag"` names."""
    file, _, name = (
        table.text("type").rpartition(":") if ".py:" in table.text("type") else (table.text("type"), "", "")
    )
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
