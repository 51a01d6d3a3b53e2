"""Expands [home] and [sites.*] to plain blocks and wires. The same tables always give the same blocks."""

from collections.abc import Iterator
from functools import partial

from cosim.diagram.graph import Diagram
from cosim.energy.accounts.keys import ACCOUNTS
from cosim.energy.accounts.statement import statement_of
from cosim.energy.components import Component
from cosim.energy.site.bus import Site, Supply
from cosim.energy.site.tables import HOME, other_site, prefix_of, sites_in
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.simulation.application import Expansion
from fmus.errors import choose_from

_NEED_A_SITE = ("compare", "sizing", "economics")


def expand(scenario: Table, context: Context) -> Expansion:
    """The scenario with the blocks of its sites among its own."""
    if HOME not in scenario and "sites" not in scenario:
        for name in _NEED_A_SITE:
            if name in scenario:
                raise scenario.error(name, "this table is about a home; add a [home], or remove it")
        return Expansion(scenario)
    given, added, components = scenario.table("blocks"), dict[str, Table](), list[Component]()
    for site, parent in list(_sites(scenario, context)):
        blocks, name = site.blocks.finished(), site.blocks.prefix + ACCOUNTS
        for taken in blocks:
            if taken in given:
                raise given.error(
                    taken, f'the home already has a block called "{taken}"; choose another name'
                )
        while name in given or name in blocks:
            name += "_"
        added |= blocks | {name: statement_of(site, parent)}
        components += site.blocks.components
    tables = given.updated(Table(added, given.origin))
    return Expansion(scenario.with_entry("blocks", tables), partial(_require_outputs, components))


def _require_outputs(components: list[Component], diagram: Diagram) -> None:
    """Refuses a user's block that lacks an output which its site needs."""
    for component in components:
        node = diagram.nodes.get(component.block)  # a subsystem's outputs are checked as they are wired
        for name in (*component.outputs.needed, *component.renamed):
            own = component.renamed.text(name, name)
            if node and not node.model.description.elements(own):
                outputs = [variable.name for variable in node.model.description.with_causality("output")]
                problem = f'a home\'s {component.name} needs the output "{own}"'
                advice = f'name yours with outputs = {{ {name} = "..." }}; {choose_from(own, outputs)}'
                raise InputError(node.place, f"{problem}; {advice}")


def _sites(scenario: Table, context: Context) -> Iterator[tuple[Site, str | None]]:
    """Each with the name of the one that it is behind."""
    tables = sites_in(scenario)
    behind: dict[str | None, list[str]] = {name: [] for name in (None, *tables)}
    for name, table in tables.items():
        behind[other_site(table, "behind", tables) if "behind" in table else None].append(name)
    made: set[str] = set()

    def make(name: str, supply: Supply) -> Site:
        made.add(name)
        prefix = prefix_of(name, scenario)
        inner = [make(each, supply.passed_on(tables[name], prefix)) for each in behind[name]]
        return Site(name, tables[name], prefix, supply, inner, context)

    def within(site: Site, parent: str | None) -> Iterator[tuple[Site, str | None]]:
        yield site, parent
        for each in site.behind:
            yield from within(each, site.name)

    for name in behind[None]:
        yield from within(make(name, Supply()), None)
    for name in sorted(tables.keys() - made):
        raise tables[name].error(
            "behind", "these sites are behind one another in a circle; one must be on the grid"
        )
