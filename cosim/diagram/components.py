"""The strongly connected components of a graph of names, in an order in which each follows its sources."""

from collections.abc import Iterable
from functools import lru_cache

from fmus.packaging.identity import made_with
from fmus.packaging.kept import Entry, kept_values

Edges = tuple[tuple[str, str], ...]


def components(names: Iterable[str], edges: Iterable[tuple[str, str]], *, by_name: bool) -> list[list[str]]:
    """Each is sorted. With `by_name`, so are those whose order the edges leave open."""
    return [list(each) for each in _kept(tuple(names), tuple(dict.fromkeys(edges)), by_name)]


@lru_cache(maxsize=16)
def _kept(names: tuple[str, ...], edges: Edges, by_name: bool) -> list[list[str]]:
    def find() -> Entry:
        import networkx as nx  # which takes longer than a year's run

        graph = nx.DiGraph()
        graph.add_nodes_from(names)
        graph.add_edges_from(edges)
        condensed = nx.condensation(graph)
        members = {number: sorted(own) for number, own in condensed.nodes(data="members")}
        order = (
            nx.lexicographical_topological_sort(condensed, key=lambda number: members[number][0])
            if by_name
            else nx.topological_sort(condensed)
        )
        return {"components": [members[number] for number in order]}

    return kept_values("order", [made_with("networkx"), repr([names, edges, by_name])], find)["components"]
