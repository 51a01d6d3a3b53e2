"""Makes the blocks of a plant apart from their diagram, for a block that models them."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace

from cosim.diagram.graph import Port
from cosim.fmi.host import HostModel
from cosim.scenario.assembly import Assembly, Draft
from cosim.scenario.hierarchy import Leaf
from cosim.scenario.imported import is_fmu
from cosim.scenario.signals import telling_inputs
from cosim.scenario.table import Table
from cosim.scenario.wiring import Cutout, Wiring
from fmus.errors import choose_from
from fmus.units import unit_named


def _members(whole: Assembly, own: Draft, table: Table) -> dict[str, Leaf]:
    prefix, members = own.leaf.scope.prefix, dict[str, Leaf]()
    table.get("plant")
    for entry in table.items("plant", str, "a block's name") or [""]:
        inside = {
            n: d.leaf
            for n, d in whole.drafts.items()
            if f"{n}/".startswith(f"{prefix}{entry}/") and d is not own
        }
        if not inside:
            names = dict.fromkeys(
                n.removeprefix(prefix).partition("/")[0] for n in whole.drafts if n != own.leaf.name
            )
            raise table.error("plant", f'there is no other block "{entry}"; {choose_from(entry, names)}')
        members |= inside
    assumed = table.table("assume").flattened()
    for key in assumed:
        block, _, name = key.rpartition(".")
        if (leaf := members.get(prefix + block.replace(".", "/"))) is None:
            names = dict.fromkeys(name.removeprefix(prefix).replace("/", ".") for name in members)
            raise assumed.error(
                key, f'write "block.parameter" for a block of the plant; {choose_from(block, names)}'
            )
        values = leaf.table.table("parameters").with_entry(name, assumed.get(key), assumed.origin_of(key))
        members[leaf.name] = replace(leaf, table=leaf.table.with_entry("parameters", values))
    return members


def cut_out(
    whole: Assembly,
    own: Draft,
    table: Table,
    outputs: Mapping[str, str | None],
    wiring: Callable[..., Wiring],
) -> Cutout:
    """The blocks that feed the plant come along, as its blocks may take their units from them."""
    members, around = _members(whole, own, table), dict[str, Leaf]()
    waiting = [
        s.block for name in members for sources, _ in whole.drafts[name].inputs.values() for s in sources
    ]
    while waiting:
        if (name := waiting.pop()) and name not in members and name not in around:
            draft = whole.drafts[name]
            around[name] = draft.leaf
            for port in telling_inputs(draft.leaf.table):
                sources = draft.inputs.get(port, ([], None))[0]
                waiting += [s.block for s in sources if s.block != own.leaf.name or s.port in outputs]
    context = copy(whole.context)
    context.warnings, context.notes = [], []
    part = Assembly([*members.values(), *around.values()], whole.catalog, context, wiring, whole)
    for name, leaf in around.items():
        draft = part.drafts[name]
        if name == own.leaf.name:
            units = {port: unit_named(unit) if unit else None for port, unit in outputs.items()}
            draft.model, draft.own = HostModel([True] * len(outputs), units), Table({}, table.origin)
        elif not telling_inputs(leaf.table) and not is_fmu(leaf.table):
            draft.model = whole.model(whole.drafts[name])
    diagram = part.blocks()
    part.wire(members)
    nodes, named = [diagram.nodes[name] for name in sorted(members)], dict[str, Port]()
    for name, sources, place in own.leaf.scope.named_outputs():
        if (
            len(sources) == 1
            and sources[0].block in members
            and (sources[0].scale, sources[0].offset) == (1, 0)
        ):
            ports = diagram.nodes[sources[0].block or ""].find(sources[0].port, "output", place)
            named |= {name + f"[{i + 1}]" * (len(ports) > 1): port for i, port in enumerate(ports)}
    return Cutout(diagram, nodes, named, own.leaf.scope.prefix)
