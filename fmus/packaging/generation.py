"""Generates the C of a block from its equations."""

from fmus.declaration import DataTable, Series
from fmus.packaging.cache import Entry
from fmus.packaging.continuous import trace_continuous
from fmus.packaging.ctext import template
from fmus.packaging.equations import c_code
from fmus.packaging.inner_fmus import calling_code
from fmus.packaging.layout import DATA_FORMAT, Dynamics, Layout
from fmus.packaging.package import guid_of
from fmus.packaging.trace import trace, tracing
from fmus.special_fields import Ending, Memory


def generated(layout: Layout) -> Entry:
    """Returns a block's C, its GUID, and what else its equations show, as plain data for the cache."""
    block = layout.block
    with tracing(layout):
        if block.runs_continuously:
            traced, dynamics = trace_continuous(layout)
        else:
            traced, dynamics = trace(layout), None
    outputs = {slot.name: slot for slot in layout.outputs}
    context = {
        "layout": layout,
        "trace": traced,
        "dynamics": dynamics,
        "tables": [table.size_in(block) for table in block.fields(DataTable)],
        "series": [series.name for series in block.fields(Series)],
        "work": {
            name: max(getattr(function, f"sz_{name}")() for function in traced.functions)
            for name in ("arg", "res", "iw", "w")
        },
        "remembered": [outputs[field.of] for field in block.fields(Memory) if field.of in outputs],
        "ending": next((slot for slot in layout.outputs if isinstance(slot.field, Ending)), None),
        "data_format": DATA_FORMAT,
    }
    shape = template("block.c").render(context, equations=calling_code(block) + c_code(traced.functions))
    guid = guid_of(shape)
    return {
        "guid": guid,
        "code": f'{shape}\n#define GUID "{guid}"\n\n#include "block.h"\n',
        "dependencies": [
            {output: sorted(names) for output, names in each.items()}
            for each in (traced.feedthrough, traced.initial_dependencies)
        ],
        "dynamics": None if dynamics is None else _as_plain_data(dynamics),
    }


def _as_plain_data(dynamics: Dynamics) -> Entry:
    return vars(dynamics) | {"integrated": [slot.name for slot in dynamics.integrated]}
