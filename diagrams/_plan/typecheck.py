"""Finding every signal's type from the declarations and the wiring."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx

from ...blocks._base import DiagramError, Shape
from ...blocks._core import COMPONENTS, Block, interface, pack
from .._wiring.signal_types import SignalType, describe_shape, require_fit
from .._wiring.wiring import End
from .flatten import Flat
from .probing import probe_shapes

_MOST_GROWTH = 50  # a loop that still widens its signals after this many rounds never stops


@dataclass(frozen=True)
class Types:
    outputs: Mapping[End, SignalType]
    locals: Mapping[str, Mapping[str, Shape]]
    """For each block, the shape of all that its methods can read: inputs, states and streams."""


def block_graph(flat: Flat) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(sorted(flat.blocks))
    graph.add_edges_from(sorted((source.block, end.block) for end, source in flat.sources.items()))
    return graph


def settle(graph: nx.DiGraph, refresh: Callable[[str], bool]) -> None:
    """Refresh every block, and again after any block that feeds it, until none reports a change."""
    queue = deque(reversed(list(nx.dfs_postorder_nodes(graph))))
    waiting = set(queue)
    while queue:
        path = queue.popleft()
        waiting.remove(path)
        if refresh(path):
            queue.extend(after for after in graph.successors(path) if after not in waiting)
            waiting.update(graph.successors(path))


def resolve_types(flat: Flat, graph: nx.DiGraph, sampled: Callable[[str], bool], strict: bool = True) -> Types:
    """Types flow with the signals and are checked on arrival. What is then still unknown, such as the quantity
    of a plain number source, is filled in from the ports that it feeds. Unless `strict`, a wire that does not
    fit is passed over, so that a faulty diagram can be drawn."""
    types = {
        End(path, name): SignalType.of(port)
        for path, block in flat.blocks.items()
        for name, port in interface(block).outputs.items()
    }
    for facet in ("quantity", "frame"):
        _flow_forward(flat, graph, types, facet, strict)
    if strict:
        _check_wires(flat, types)
    shapes = _Shapes(flat, types, sampled)
    settle(graph, shapes.refresh)
    types = shapes.finish()
    if strict:
        _check_wires(flat, types)
        if shapes.failures:
            raise next(iter(shapes.failures.values()))
    for facet in ("quantity", "frame"):
        _flow_backward(flat, graph, types, facet)
    return Types(types, shapes.locals)


def _check_wires(flat: Flat, types: Mapping[End, SignalType]) -> None:
    wires = [(start, end, interface(flat.blocks[end.block]).inputs[end.port]) for end, start in flat.sources.items()]
    for start, end, port in flat.boundaries + wires:
        require_fit(str(start), types[start], str(end), SignalType.of(port))


def _shared(flat: Flat, path: str, facet: str) -> tuple[dict[End, End], list[End]]:
    """The wired inputs, with their sources, and the outputs of a block that share a quantity or frame."""
    found = interface(flat.blocks[path])
    inputs = [End(path, name) for name, port in found.inputs.items() if getattr(port, facet) == "same"]
    outputs = [End(path, name) for name, port in found.outputs.items() if getattr(port, facet) == "same"]
    return {end: flat.sources[end] for end in inputs if end in flat.sources}, outputs


def _fill(types: dict[End, SignalType], ends: list[End], facet: str, value: Any) -> bool:
    unknown = [end for end in ends if getattr(types[end], facet) is None] if value else []
    for end in unknown:
        types[end] = replace(types[end], **{facet: value})
    return bool(unknown)


def _flow_forward(flat: Flat, graph: nx.DiGraph, types: dict[End, SignalType], facet: str, strict: bool) -> None:
    def refresh(path: str) -> bool:
        inputs, outputs = _shared(flat, path, facet)
        known = [(end, start, value) for end, start in inputs.items() if (value := getattr(types[start], facet))]
        for end, start, value in known[1:] if strict else ():
            have, want = SignalType(**{facet: value}), SignalType(**{facet: known[0][2]})
            require_fit(str(start), have, f"{end} beside {known[0][1]}", want)
        return bool(known) and _fill(types, outputs, facet, known[0][2])

    settle(graph, refresh)


def _flow_backward(flat: Flat, graph: nx.DiGraph, types: dict[End, SignalType], facet: str) -> None:
    wishes: dict[End, set[Any]] = {}
    for end, start in flat.sources.items():
        port = SignalType.of(interface(flat.blocks[end.block]).inputs[end.port])
        wishes.setdefault(start, set()).update({getattr(port, facet)} - {None})
    for start, _, declared in flat.boundaries:
        wishes.setdefault(start, set()).update({getattr(SignalType.of(declared), facet)} - {None})

    def offer(ends: list[End], value: Any) -> bool:
        if facet == "frame":
            ends = [end for end in ends if types[end].shape == (len(COMPONENTS[value]),)]
        return _fill(types, [end for end in ends if len(wishes.get(end, ())) < 2], facet, value)

    for start, wished in wishes.items():
        if len(wished) == 1:
            offer([start], *wished)

    def refresh(path: str) -> bool:
        inputs, outputs = _shared(flat, path, facet)
        ends = [*inputs.values(), *outputs]
        known = {getattr(types[end], facet) for end in ends} - {None}
        return len(known) == 1 and offer(ends, *known)

    both_ways = nx.DiGraph(graph)
    both_ways.add_edges_from((b, a) for a, b in graph.edges)
    settle(both_ways, refresh)


class _Shapes:
    """Undeclared shapes start as scalars and grow to what the blocks' own equations give."""

    def __init__(self, flat: Flat, types: dict[End, SignalType], sampled: Callable[[str], bool]) -> None:
        self.flat, self.types, self.sampled = flat, types, sampled
        self.found: dict[End, Shape] = {end: t.shape for end, t in types.items() if t.shape is not None}
        self.locals: dict[str, dict[str, Shape]] = {}
        self.failures: dict[str, DiagramError] = {}
        self.rounds = dict.fromkeys(flat.blocks, 0)
        self.tried: dict[Any, tuple[dict[str, Shape], dict[str, Shape]]] = {}

    def finish(self) -> dict[End, SignalType]:
        return {end: replace(known, shape=self.found.get(end)) for end, known in self.types.items()}

    def refresh(self, path: str) -> bool:
        block = self.flat.blocks[path]
        declared = interface(block)
        shapes: dict[str, Shape] = {}
        for name, port in declared.inputs.items():
            source = self.flat.sources.get(End(path, name))
            shapes[name] = port.shape if isinstance(port.shape, tuple) else self.found.get(source or End("", ""), ())
        for name, stream in (dict(declared.streams) | dict(declared.crossings)).items():
            shapes[name] = shapes[stream.like] if isinstance(stream.like, str) else stream.like
        shapes |= {name: state.start(block).shape for name, state in declared.states.items()}
        key = (declared.key, tuple(shapes.items()), self.sampled(path), pack(block).foreign and path)
        try:
            if key not in self.tried:
                self.tried[key] = probe_shapes(block, shapes, self.sampled(path))
        except DiagramError as error:
            self.failures[path] = DiagramError(f"Block {path!r}: {error}")
            return False
        except Exception as error:
            fed = ", ".join(f"{name} {describe_shape(shapes[name])}" for name in declared.inputs)
            self.failures[path] = DiagramError(
                f"Block {path!r} fails{' with ' if fed else ''}{fed}: {type(error).__name__}: {error}. "
                "Check the width of its inputs against its parameters and equations."
            )
            self.failures[path].__cause__ = error
            return False
        self.failures.pop(path, None)
        self.locals[path], outputs = self.tried[key]
        changed = {End(path, n): s for n, s in outputs.items() if self.found.get(End(path, n)) != s}
        self.found |= changed
        self.rounds[path] += bool(changed)
        if self.rounds[path] > _MOST_GROWTH:
            raise DiagramError(f"The signals around {path!r} get wider on every pass of their loop. Add a Select.")
        return bool(changed)


def shapes_hold(path: str, block: Block, types: Types, sampled: bool) -> bool:
    """Whether a block still gives the shapes that were found for it."""
    known = types.locals[path]
    starts = {name: state.start(block).shape for name, state in interface(block).states.items()}
    try:
        readable, outputs = probe_shapes(block, {**known, **starts}, sampled)
    except Exception:  # a full check will say what is wrong
        return False
    return readable == known and all(types.outputs[End(path, name)].shape == s for name, s in outputs.items())
