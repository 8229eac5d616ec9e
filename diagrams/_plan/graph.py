"""The little of a directed graph that every run needs. networkx takes as long to load as a drive does to trace."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, Generic, TypeVar

_N = TypeVar("_N", bound=Hashable)


class Graph(Generic[_N]):
    """Nodes and edges keep the order in which they were added. An edge may have a label."""

    def __init__(self, nodes: Iterable[_N] = (), edges: Iterable[tuple[_N, _N]] = ()) -> None:
        self._after: dict[_N, dict[_N, str]] = {}
        self._before: dict[_N, dict[_N, str]] = {}
        for node in nodes:
            self.add_node(node)
        for start, end in edges:
            self.add_edge(start, end)

    def __iter__(self) -> Iterator[_N]:
        return iter(self._after)

    def __contains__(self, node: object) -> bool:
        return node in self._after

    def add_node(self, node: _N) -> None:
        if node not in self._after:
            self._after[node] = {}
            self._before[node] = {}

    def add_edge(self, start: _N, end: _N, label: str = "") -> None:
        self.add_node(start)
        self.add_node(end)
        self._after[start][end] = self._before[end][start] = label

    def label(self, start: _N, end: _N) -> str:
        return self._after[start][end]

    def successors(self, node: _N) -> Iterable[_N]:
        return self._after[node]

    def predecessors(self, node: _N) -> Iterable[_N]:
        return self._before[node]

    @property
    def edges(self) -> list[tuple[_N, _N]]:
        return [(start, end) for start, ends in self._after.items() for end in ends]

    def in_order(self) -> list[_N] | None:
        """Each node after all that lead to it; None if there is a cycle."""
        waiting = {node: len(before) for node, before in self._before.items()}
        found = [node for node, count in waiting.items() if not count]
        for node in found:
            for after in self._after[node]:
                waiting[after] -= 1
                if not waiting[after]:
                    found.append(after)
        return found if len(found) == len(waiting) else None

    def nearly_in_order(self) -> list[_N]:
        """Each node after all that lead to it, as far as cycles allow: a depth-first search's postorder, reversed."""
        seen: set[_N] = set()
        finished: list[_N] = []
        path: list[_N] = []
        choices = [iter(self._after)]
        while choices:
            node = next((node for node in choices[-1] if node not in seen), None)
            if node is None:
                choices.pop()
                finished += [path.pop()] if path else []
            else:
                seen.add(node)
                path.append(node)
                choices.append(iter(self._after[node]))
        return finished[::-1]

    def to_networkx(self) -> Any:
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self)
        graph.add_edges_from(self.edges)
        return graph


def reach(starts: Iterable[_N], onward: Callable[[_N], Iterable[_N]], within: Callable[[_N], bool]) -> set[_N]:
    """These nodes and all that `onward` leads to, as far as that is `within`."""
    found = set(starts)
    pending = list(found)
    while pending:
        new = [node for node in onward(pending.pop()) if node not in found and within(node)]
        found.update(new)
        pending.extend(new)
    return found
