"""Refusing a user's block whose equations would never run."""

import types
import warnings
from typing import Any

from ...blocks._base import DiagramError
from ...blocks._core import EVENT_METHODS, Block, Crossing, State, has, interface, is_ours
from .gates import Gated
from .surroundings import names_in

_MOVERS = ("derivative", "update")


def require_states(path: str, block: Block) -> None:
    """`derivative` and `update` are called for the sake of states, so without one they would be passed over."""
    kind = type(block)
    if is_ours(kind) or interface(block).states or not is_ours(_owner(kind, "declare")):
        return  # a block's own `declare` may rightly come to no state
    for method in _MOVERS:
        if _stands_alone(kind, method) and not any(isinstance(item, State) for item in block.declare()):
            raise DiagramError(
                f"Block {path!r}: {kind.__name__}.{method} would never be called, because the block has no state. "
                "Declare each state in the class, as in x = State(), or rename the method."
            )


def warn_of_undeclared_events(path: str, block: Block) -> None:
    """A block with no `Crossing` may use the two names as it likes, so this is no refusal."""
    kind: Any = next(cls for cls in type(block).__mro__ if not issubclass(cls, Gated))
    if not all(_stands_alone(kind, method) for method in EVENT_METHODS) or not is_ours(_owner(kind, "declare")):
        return
    if not any(isinstance(item, Crossing) for item in kind.declare(block)):
        warnings.warn(
            f"Block {path!r}: {kind.__name__}.crossing and jump are never called, because the block has no Crossing. "
            "Declare one in the class, as in event = Crossing(), or rename the methods.",
            stacklevel=2,
        )


def require_called(path: str, block: Block, sampled: bool) -> None:
    """The methods that run must exist, and must not pass over one that was written to replace them."""
    kind = type(block)
    if is_ours(kind):
        return
    label, mode = f"Block {path!r}: {kind.__name__}", "sampled" if sampled else "continuous"
    stepping = sampled and has(block, "step")
    mover = "step" if stepping else "update" if sampled else "derivative"
    only_jumps = not sampled and interface(block).crossings and has(block, "jump") and not has(block, mover)
    moves = bool(interface(block).states) and not only_jumps
    if moves and not has(block, mover):
        raise DiagramError(f"{label} is {mode} here, but has no `{mover}` method. Add one.")
    idle = {"output": "step", "update": "step"} if stepping else {}
    if moves:
        idle |= {method: mover for method in (*_MOVERS, "step") if method != mover}
    for method, instead in idle.items():
        if not _stands_alone(kind, method):
            continue
        own, other = _owner(kind, method), _owner(kind, instead)
        overrides = own is not other and issubclass(own, other) and hasattr(other, method)
        # Beside `step`, `update` has no use at all, and `output` has one only if the block can be continuous.
        shadowed = instead == "step" and (method == "update" or (method == "output" and not has(block, "derivative")))
        if overrides or shadowed:
            raise DiagramError(
                f"{label}.{method} would never be called: the block is {mode} here, so {other.__name__}.{instead} "
                f"runs in its place. Put the equations in `{instead}`."
            )


def _owner(kind: type, name: str) -> type:
    return next(cls for cls in kind.__mro__ if name in vars(cls))


def _stands_alone(kind: type, method: str) -> bool:
    """Whether a user wrote this method, and no other code of the class calls it."""
    if not callable(getattr(kind, method, None)) or is_ours(_owner(kind, method)):
        return False
    own = getattr(kind, method)
    others = (item for cls in kind.__mro__ for name, item in vars(cls).items() if name != method)
    functions = [item for item in others if isinstance(item, types.FunctionType)]
    return not any(item is own or method in names_in(item.__code__) for item in functions)
