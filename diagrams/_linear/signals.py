"""Finding the signals at which a diagram is disturbed and observed."""

import numpy as np

from ...blocks._core.errors import ParameterError, UnknownNameError, suggest
from ...blocks._generic.sources import Constant
from .._diagram import Diagram, End, unique
from .._plan.flatten import Flat, flatten
from .._plan.plan import Plan, plan_for
from .._plan.selection import all_signals


class Opened:
    """A checked copy of a diagram, in which the diagram's own inputs are fed with zero."""

    def __init__(self, diagram: Diagram) -> None:
        if not isinstance(diagram, Diagram):
            raise ParameterError(f"A Diagram is needed, not a {type(diagram).__name__}. Add the block to one.")
        self.diagram = d = diagram.copy()
        self._own: dict[str, str] = {}
        for name, port in diagram._inputs.items():
            zero = Constant(np.zeros(port.shape) if isinstance(port.shape, tuple) else 0.0)
            d.add(block := unique(name, d), zero)
            redirect(d, End("", name), End(block, "y"))
            self._own[name] = f"{block}.y"
        self._own |= {name: str(end) for name, end in d._outputs.items() if name not in self._own}
        d._inputs = {}
        self.flat: Flat = flatten(d)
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


def redirect(diagram: Diagram, old: End, new: End) -> None:
    """Feed from `new` all that `old` fed."""
    diagram._sources, diagram._optional, diagram._preferred = (
        {end: new if start == old else start for end, start in wires.items()}
        for wires in (diagram._sources, diagram._optional, diagram._preferred)
    )
    diagram._outputs = {name: new if start == old else start for name, start in diagram._outputs.items()}
