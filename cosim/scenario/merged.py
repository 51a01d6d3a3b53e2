"""Blocks that an SSP archive from cosim holds inside one FMU. They still answer to their own names."""

from cosim.scenario.table import Table

INSIDE = "inside"  # all that the table of such a block has: the FMU's block, and the stem of its variables


def gather(blocks: Table) -> tuple[Table, dict[str, list[str]]]:
    """The other blocks, with the parameters given to those inside them; and where each of those is."""
    places = {}
    for name in list(blocks):
        table = blocks.table(name)
        if "type" in table or INSIDE not in table:
            continue
        place = places[name] = table.items(INSIDE, str, "a name")
        if len(place) != 2 or place[0] not in blocks:
            raise table.error(INSIDE, f'"{name}" is inside no block; give it a type')
        others = list(table.without(INSIDE, "parameters"))
        if others:
            problem = f'"{name}" is inside the FMU "{place[0]}", so only its parameters can be set'
            raise table.error(others[0], f"{problem}; export with `split=True` to keep the blocks apart")
        host, given = blocks.table(place[0]), table.table("parameters").flattened()
        values = host.table("parameters")
        for key in given:
            whole = f"{place[1]}.{key}"
            values = values.without(*(old for old in values if old.startswith(f"{whole}[")))
            values = values.with_entry(whole, given.get(key), given.origin_of(key))
        blocks = blocks.with_entry(place[0], host.with_entry("parameters", values)).without(name)
    return blocks, places
