"""Orders of a graph of names. They are cached, as importing networkx takes longer than a year's run."""

from collections.abc import Iterable
from functools import lru_cache

from fmus.packaging.cache import Entry, cached_values
from fmus.packaging.identity import made_with

Edges = tuple[tuple[str, str], ...]


def components(names: Iterable[str], edges: Iterable[tuple[str, str]], *, by_name: bool) -> list[list[str]]:
    """Returns the graph's strongly connected components, each after its sources.

    The names in a component are sorted. With `by_name`, so are the components whose order the edges leave
    open."""
    return [list(each) for each in _cached_components(tuple(names), tuple(dict.fromkeys(edges)), by_name)]


@lru_cache(maxsize=16)
def _cached_components(names: tuple[str, ...], edges: Edges, by_name: bool) -> list[list[str]]:
    def find() -> Entry:
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(names)
        graph.add_edges_from(edges)
        condensed = nx.condensation(graph)
        members = {number: sorted(component) for number, component in condensed.nodes(data="members")}
        order = (
            nx.lexicographical_topological_sort(condensed, key=lambda number: members[number][0])
            if by_name
            else nx.topological_sort(condensed)
        )
        return {"components": [members[number] for number in order]}

    return cached_values("order", [made_with("networkx"), repr([names, edges, by_name])], find)["components"]


@lru_cache(maxsize=16)
def narrow_order(count: int, edges: tuple[tuple[int, int], ...]) -> list[int]:
    """Returns the numbers below `count`, such that those which an edge joins lie close together."""

    def find() -> Entry:
        import networkx as nx

        graph = nx.empty_graph(count)
        graph.add_edges_from(edges)
        return {"order": list(nx.utils.cuthill_mckee_ordering(graph))}

    return cached_values("band", [made_with("networkx"), repr([count, edges])], find)["order"]
