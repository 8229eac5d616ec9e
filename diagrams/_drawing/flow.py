"""Which way each block faces, and its column.

Column c lies between channels c and c + 1. All vertical runs of wire are in the channels.
"""

import random
from dataclasses import dataclass

import networkx as nx

from ... import blocks
from ...blocks._core import interface
from .._wiring.wiring import Part, Subsystem, wiring_of
from .sheet import Jack, Sheet
from .spacing import Spacing

_MACHINES = (blocks.InductionMachine, blocks.ElectricalMachine)
_MEASURING = (blocks.AntialiasingFilter, blocks.Delay, blocks.Encoder, blocks.Sensor, blocks.ZeroOrderHold)


@dataclass
class Flow:
    flipped: list[bool]
    steps: list[tuple[int, int]]
    """Pairs of items of which the first belongs to the left of the second."""
    spine: list[int]
    """The main signal path."""

    def side(self, jack: Jack) -> int:
        """0 for a port on the left of its block, 1 for one on the right."""
        return int(jack.is_input == self.flipped[jack.item])


def find_flow(sheet: Sheet) -> Flow:
    """A loop runs to the right from where it is entered as far as its plant, and the rest of it faces back."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(sheet.items)))
    graph.add_edges_from(sorted((net.source.item, jack.item) for net in sheet.nets for jack in net.targets))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    onward, looped, back = graph.copy(), set(), set()
    for loop in nx.strongly_connected_components(graph):
        if len(loop) > 1:
            looped |= loop
            back |= _cut(sheet, graph, onward, loop)
    chosen = {n: bool(item.place.flip) for n, item in enumerate(sheet.items) if item.place.flip is not None}
    back = {n for n in graph if chosen.get(n, n in back)}
    free = [n for n in nx.topological_sort(onward) if n not in looped and n not in chosen and sheet.items[n].part]
    for n in free:  # what only watches the return path joins it
        if back & set(graph.predecessors(n)) and not graph.out_degree(n):
            back.add(n)
    for n in reversed(free):  # and so does what only feeds it
        if graph.out_degree(n) and set(graph.successors(n)) <= back and (looped or not graph.in_degree(n)):
            back.add(n)
    steps = [(b, a) if a in back else (a, b) for a, b in onward.edges if (a in back) == (b in back)]
    onward.remove_nodes_from(back)
    return Flow([n in back for n in graph], steps, _spine(onward))


def _cut(sheet: Sheet, graph: nx.DiGraph, onward: nx.DiGraph, loop: set[int]) -> set[int]:
    """Take a loop's returning wires out of `onward`, and give the blocks on its way back."""
    parts = {n: sheet.items[n].part for n in sorted(loop)}
    machines = [n for n, part in parts.items() if _holds_machine(part)]
    entries = [n for n in parts if n not in machines and set(graph.predecessors(n)) - loop]
    entry = min(entries or [n for n, part in parts.items() if isinstance(part, blocks.Sum)] or parts)
    inside = nx.DiGraph((a, b) for a in parts for b in graph.successors(a) if b in loop)
    finished = {n: turn for turn, n in enumerate(nx.dfs_postorder_nodes(inside, entry))}
    returning = [(a, b) for a, b in inside.edges if finished[a] < finished[b]]
    onward.remove_edges_from(returning)
    inside.remove_edges_from(returning)
    plants = machines or [n for n, part in parts.items() if _is_dynamic(part) or set(graph.successors(n)) - loop]
    ahead = set(plants).union(*(nx.ancestors(inside, n) for n in plants))
    return loop - ahead if plants else set()


def _holds_machine(part: "Part | None") -> bool:
    return (
        any(map(_holds_machine, wiring_of(part).parts.values()))
        if isinstance(part, Subsystem)
        else isinstance(part, _MACHINES)
    )


def _is_dynamic(part: "Part | None") -> bool:
    if isinstance(part, blocks.Block):
        return bool(interface(part).states) and not isinstance(part, _MEASURING)
    return True


def _spine(onward: nx.DiGraph) -> list[int]:
    """The longest path; among equals, that through the blocks added first."""
    paths: dict[int, list[int]] = {}
    for n in nx.topological_sort(onward):
        paths[n] = [*min((paths[p] for p in onward.predecessors(n)), key=lambda p: (-len(p), p), default=[]), n]
    return min(paths.values(), key=lambda path: (-len(path), path), default=[])


def find_columns(sheet: Sheet, flow: Flow, chance: random.Random | None = None) -> list[int]:
    """The columns that make the wires shortest. With `chance`, one of the choices that are nearly as good."""
    count = len(sheet.items)
    program = Spacing(count)
    first, last = program.add(at=0), program.add(1.5)
    pinned = any(item.place.column is not None for item in sheet.items)
    for a, b in flow.steps:
        program.apart(a, b, 1, 50.0 * count if pinned else None)
    for n, item in enumerate(sheet.items):
        program.push(n, 0.001)
        if item.part is None:
            program.tie(n, last if item.inputs else first)
            continue
        program.apart(first, n, 1)
        program.apart(n, last, 1)
        if item.place.column is not None:
            program.fix(n, item.place.column + 1)
    for net in sheet.nets:
        weight = chance.uniform(0.3, 1.7) if chance else 1.0
        left, right = program.add(-weight), program.add(weight)
        for jack in (net.source, *net.targets):
            program.apart(left, jack.item, -flow.side(jack))
            program.apart(jack.item, right, flow.side(jack))
        for jack in net.targets:
            if jack.item != net.source.item:
                fine = chance.uniform(0, 0.6) if chance else 0.1
                program.tie(net.source.item, jack.item, flow.side(net.source) - flow.side(jack), fine)
    found = program.solve()
    columns = [float(round(value)) for value in found[:count]]

    # Blocks pinned to one row cannot share a column, so the later one gets a new column just after it.
    taken = {(columns[n], item.place.row) for n, item in enumerate(sheet.items) if item.place.column is not None}
    for n, item in enumerate(sheet.items):
        if item.place.row is not None and item.place.column is None:
            while (columns[n], item.place.row) in taken:
                columns[n] += 1 / (count + 1)
            taken.add((columns[n], item.place.row))
    number = {value: index for index, value in enumerate(sorted(set(columns)))}
    return [number[value] for value in columns]
