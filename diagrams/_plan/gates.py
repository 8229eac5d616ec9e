"""A block inside an enabled or triggered subsystem: the same block, with one more input for the subsystem's mode.

It is of a subclass made for the purpose, so its parameters, their paths and `replace` stay as they are.
"""

import functools
import types
from typing import Any, ClassVar, NamedTuple

from ...blocks._core import Block, Crossing, Declaration, Input, State, clone, has

GATE = "(mode)"
RESET = "(reset)"
"""The crossing at which continuous states go back to their start."""
TICK = "(tick)"
"""The crossing at which a block that is triggered by a continuous signal makes its update."""
ADDED = frozenset({GATE, RESET, TICK})
OUTLET_MARK = " outlet)"
"""How the name of a block that holds a subsystem's signal ends."""


class Gate(NamedTuple):
    resets: bool
    """Whether the mode can ever ask for a reset."""
    at_events: bool
    """Whether the block's sampled methods run at events, and not on a clock."""


class Gated:
    _gate: ClassVar[Gate]

    def declare(self) -> list[Declaration]:
        declared: list[Declaration] = super().declare()  # type: ignore[misc]
        has_states = any(isinstance(item, State) for item in declared)
        if self._gate.at_events:
            declared = [item for item in declared if not isinstance(item, Crossing)]
            declared += [Crossing("rising", name=TICK)] * has_states
        if self._gate.resets and has_states:
            declared = [*declared, Crossing("falling", name=RESET)]
        return [*declared, Input("any", shape=(), name=GATE)]

    def __reduce__(self) -> tuple[Any, ...]:
        plain = clone(self)
        object.__setattr__(plain, "__class__", type(self).__bases__[1])
        return gated, (plain, self._gate)


def gated(block: Block, gate: Gate) -> Block:
    twin: Block = clone(block)
    object.__setattr__(twin, "__class__", _gated_class(type(block), gate))
    return twin


def _unused(self: Block) -> None:
    """Stands for a method whose work the gate does."""


@functools.lru_cache(maxsize=1024)
def _gated_class(kind: type[Block], gate: Gate) -> type:
    body: dict[str, Any] = {"_gate": gate, "__module__": kind.__module__, "__doc__": kind.__doc__}
    body |= {"__init__": kind.__init__, "__qualname__": kind.__qualname__}
    body["_is_long_line"] = False  # the engine's ring would turn in any mode
    plain = object.__new__(kind)
    body |= {name: _unused for name in ("crossing", "jump") if gate.at_events or (gate.resets and not has(plain, name))}
    if gate.at_events:
        body |= {"sampled": False, "prefers_continuous": True, "derivative": None}
    return types.new_class(kind.__name__, (Gated, kind), exec_body=lambda namespace: namespace.update(body))
