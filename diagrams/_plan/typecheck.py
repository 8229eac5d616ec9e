"""Finding every signal's type from the declarations and the wiring."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...blocks._base import DiagramError, Shape
from ...blocks._core import COMPONENTS, interface
from .._wiring.signal_types import SignalType, require_fit
from .._wiring.wiring import End
from .flat import Flat
from .graph import Graph
from .shapes import ShapeFinder

_SOME_PERIOD = 1e-3  # s


@dataclass(frozen=True)
class Types:
    outputs: Mapping[End, SignalType]
    locals: Mapping[str, Mapping[str, Shape]]
    """For each block, the shape of all that its methods can read: inputs, states and streams."""


def block_graph(flat: Flat) -> Graph[str]:
    return Graph(sorted(flat.blocks), sorted((source.block, end.block) for end, source in flat.sources.items()))


def settle(graph: Graph[str], refresh: Callable[[str], bool]) -> None:
    """Refresh every block, and again after any block that feeds it, until none reports a change."""
    queue = deque(graph.nearly_in_order())
    waiting = set(queue)
    while queue:
        path = queue.popleft()
        waiting.remove(path)
        if refresh(path):
            queue.extend(after for after in graph.successors(path) if after not in waiting)
            waiting.update(graph.successors(path))


def resolve_types(
    flat: Flat,
    graph: Graph[str],
    sampled: Callable[[str], bool],
    strict: bool = True,
    periods: Mapping[str, float] | None = None,
) -> Types:
    """Types flow with the signals and are checked on arrival. What is then still unknown, such as the quantity
    of a plain number source, is filled in from the ports that it feeds. Unless `strict`, a wire that does not
    fit is passed over, so that a faulty diagram can be drawn. `periods` has those of the sampled blocks."""
    types = {
        End(path, name): SignalType.of(port)
        for path, block in flat.blocks.items()
        for name, port in interface(block).outputs.items()
    }
    for facet in ("quantity", "frame"):
        _flow_forward(flat, graph, types, facet, strict)
    if strict:
        _check_wires(flat, types)

    def period(path: str) -> float | None:
        return (periods or {}).get(path, flat.blocks[path].period or _SOME_PERIOD) if sampled(path) else None

    shapes = ShapeFinder(flat, {end: known.shape for end, known in types.items() if known.shape is not None}, period)
    settle(graph, shapes.refresh)
    while shapes.waiting:
        shapes.call_next()
        settle(graph, shapes.refresh)
    types = {end: replace(known, shape=shapes.found.get(end)) for end, known in types.items()}
    if strict:
        try:
            _check_wires(flat, types)
            if shapes.failures:
                raise next(iter(shapes.failures.values()))
        except DiagramError:
            if shapes.doubts:  # the misfit may only follow from that block's unknown width
                raise next(iter(shapes.doubts.values())) from None
            raise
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


def _flow_forward(flat: Flat, graph: Graph[str], types: dict[End, SignalType], facet: str, strict: bool) -> None:
    def refresh(path: str) -> bool:
        inputs, outputs = _shared(flat, path, facet)
        known = [(end, start, value) for end, start in inputs.items() if (value := getattr(types[start], facet))]
        for end, start, value in known[1:] if strict else ():
            have, want = SignalType(**{facet: value}), SignalType(**{facet: known[0][2]})
            require_fit(str(start), have, f"{end} beside {known[0][1]}", want)
        return bool(known) and _fill(types, outputs, facet, known[0][2])

    settle(graph, refresh)


def _flow_backward(flat: Flat, graph: Graph[str], types: dict[End, SignalType], facet: str) -> None:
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

    both_ways = Graph(graph, graph.edges + [(b, a) for a, b in graph.edges])
    settle(both_ways, refresh)
