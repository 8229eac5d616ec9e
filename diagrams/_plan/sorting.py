"""The order in which blocks are evaluated at an instant."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from ...blocks._base import DiagramError
from ...blocks._core import EVENT_METHODS
from .._wiring.wiring import End
from .calling import Target
from .gates import GATE, OUTLET_MARK
from .graph import Graph, reach
from .tracing import Method, Trace

Item = tuple[str, Target]


def item_of(output: End) -> Item:
    return output.block, Target(False, output.port)


@dataclass(frozen=True)
class Evaluation:
    """Call one method of a block, and keep the targets at these positions."""

    path: str
    method: Method
    keep: tuple[int, ...]


class Dependencies:
    """The graph of outputs and states, with an edge wherever a value feeds through at the same instant."""

    def __init__(self, traces: Mapping[str, Trace], sources: Mapping[End, End], delayed: Collection[End]) -> None:
        self._sources, self._delayed = sources, delayed
        self.graph: Graph[Item] = Graph()
        self._methods: dict[Item, Method] = {}
        for path in sorted(traces):
            for method in traces[path].methods:
                if method.call.method in EVENT_METHODS:  # they come after all else, and nothing waits for them
                    continue
                for target, needs in zip(method.call.targets, method.needs, strict=True):
                    self._methods[path, target] = method
                    self.graph.add_node((path, target))
                    for port in sorted(needs):
                        if End(path, port) not in delayed:
                            self.graph.add_edge(item_of(sources[End(path, port)]), (path, target), port)
        if (ordered := self.graph.in_order()) is None:
            raise DiagramError(self._describe_loop())
        self._sorted = ordered

    def _describe_loop(self) -> str:
        import networkx as nx

        graph = self.graph.to_networkx()
        knot = next(
            part for part in nx.strongly_connected_components(graph) if len(part) > 1 or graph.has_edge(*part, *part)
        )
        cycle = nx.find_cycle(graph.subgraph(knot), min(knot))
        inputs = [End(b[0], self.graph.label(a, b)) for a, b in cycle]
        hops = [
            f"  {a[0]}.{a[1].name} -> {end}, feeding through to {b[0]}.{b[1].name}"
            for (a, b), end in zip(cycle, inputs, strict=True)
        ]
        lines = ["Algebraic loop: each of these signals needs the one before it at the same instant.", *hops]
        lines.append("Put a Delay, or another block with state, on one of these wires.")
        drawn = [end for end in inputs if not end.block.endswith(OUTLET_MARK)]
        if drawn and not any(a[1].name == "mode" and self._governs(a) for a, _ in cycle):
            lines.append(
                "Or have the loop solved by Newton's method: "
                f"diagram.insert('solver', blocks.LoopSolver(), before={str(drawn[0])!r})."
            )
        return "\n".join(lines)

    def _governs(self, output: Item) -> bool:
        """Whether an output is a subsystem's mode, for which there is nothing to solve."""
        return any(end.port == GATE and item_of(start) == output for end, start in self._sources.items())

    def feeding(self, evaluation: Evaluation) -> list[Item]:
        """The outputs that a method reads at the same instant."""
        ends = {End(evaluation.path, port) for needs in evaluation.method.needs for port in needs}
        return [item_of(self._sources[end]) for end in ends if end not in self._delayed]

    def downstream(self, starts: Iterable[Item], within: Callable[[Item], bool]) -> set[Item]:
        """These items and all that need them, as far as that is `within`."""
        return reach(starts, self.graph.successors, within)

    def upstream(self, goals: Iterable[Item], within: Callable[[Item], bool]) -> set[Item]:
        """The goals and all that they need, as far as it is `within`."""
        return reach(goals, self.graph.predecessors, within)

    def order(self, items: set[Item], group: Callable[[str], int]) -> tuple[Evaluation, ...]:
        """Evaluations that give the items, with blocks of one group kept together where their inputs allow."""
        level: dict[Item, int] = {}
        needs = {
            item: [p for p in self.graph.predecessors(item) if p in items] for item in self._sorted if item in items
        }
        for item, before in needs.items():
            level[item] = max((level[p] + (group(p[0]) != group(item[0])) for p in before), default=0)
        done: set[Item] = set()
        evaluations = []
        for item in sorted(level, key=lambda item: (level[item], group(item[0]))):
            if item not in done:
                path, method = item[0], self._methods[item]
                ready = {
                    position: (path, target)
                    for position, target in enumerate(method.call.targets)
                    if (path, target) in items and (path, target) not in done and done.issuperset(needs[path, target])
                }
                done.update(ready.values())
                evaluations.append(Evaluation(path, method, tuple(ready)))
        return tuple(evaluations)
