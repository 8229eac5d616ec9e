"""Finding the signals at which a diagram is disturbed and observed."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...blocks._base import ParameterError, UnknownNameError, suggest
from ...blocks._core import Block
from ...blocks._generic import Constant
from .._plan.flatten import Flat, flatten
from .._plan.graph import reach
from .._plan.plan import Plan, plan_for
from .._plan.selection import all_signals
from .._plan.typecheck import block_graph
from .._wiring.wiring import End, Subsystem, wiring_of


class Probed:
    """A checked copy of a diagram, in which the diagram's own inputs are fed with zero."""

    def __init__(self, diagram: Subsystem) -> None:
        if not isinstance(diagram, Subsystem):
            raise ParameterError(f"A Diagram is needed, not a {type(diagram).__name__}. Add the block to one.")
        self.diagram = d = wiring_of(diagram).copy()
        self._own: dict[str, str] = {}
        for name, port in list(d.inputs.items()):
            zero = Constant(np.zeros(port.shape) if isinstance(port.shape, tuple) else 0.0)
            self._own[name] = str(d.close_input(name, zero))
        self._own |= {name: str(end) for name, end in d.outputs.items() if name not in self._own}
        self._check()

    def replace(self, blocks: Mapping[str, Block]) -> None:
        """Put other blocks at these paths."""
        for path, block in blocks.items():
            self.diagram.replace(path, block)
        if blocks:
            self._check()

    def _check(self) -> None:
        self.flat: Flat = flatten(self.diagram)
        self.plan: Plan = plan_for(self.flat)
        self._signals = all_signals(self.flat)

    def name(self, signal: str) -> str:
        """The name under which a signal, or one of the diagram's own ports, is logged."""
        if not isinstance(signal, str) or self._own.get(signal, signal) not in self._signals:
            raise UnknownNameError(
                f"{self.diagram.name!r} has no signal {signal!r}. Name a block's output, or a port of the diagram "
                f"itself. {suggest(signal, [*self._own, *self._signals])}"
            )
        return self._own.get(signal, signal)

    def end(self, signal: str) -> End:
        """The block output behind a signal."""
        return self._signals[self.name(signal)]

    def between(self, sources: Iterable[End], sinks: Iterable[End]) -> set[str]:
        """The blocks that a change of these sources can pass through on its way to these sinks."""
        graph, starts = block_graph(self.flat), set(sources)
        fed = {end.block for end, start in self.flat.sources.items() if start in starts}
        after = reach(fed, graph.successors, lambda _: True)
        return after & reach((end.block for end in sinks), graph.predecessors, lambda _: True)
