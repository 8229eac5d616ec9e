"""The base of every block."""

import collections
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

from .._base.errors import DiagramError, suggest
from .._base.values import OptionalNumber
from .packing import Key, pack
from .parameters import Parameters, parameter, rules_of
from .ports import Crossing, Declaration, Delayed, Input, Output, State, Stream


class Block(Parameters):
    """A block declares parameters, ports and states, and gives pure methods written with NumPy.

    A method names what it needs: inputs, states, noise, the time `t`, or `events`. It returns one value, a
    tuple in the order declared, or a dict by name.

    - `output` gives the outputs.
    - `derivative` gives the states' slopes, for a continuous block.
    - `update` gives the states at the next tick, for a sampled block; `self.period` is the sample period.
    - `step` gives a sampled block's outputs and next states in one dict, where they share their work.
    - `crossing` gives the value of each `Crossing`, for a continuous block.
    - `jump` gives the states just after one has fired; a dict may leave out those that stay. An argument named
      after a crossing says whether that one fired.

    A block with both `derivative` and `update` is sampled if it has or inherits a period.

    Example:
        >>> class Lag(db.Block):
        ...     time_constant: float = db.parameter(unit="s", above=0, doc="How slowly it follows.")
        ...     u = db.Input()
        ...     y = db.Output()
        ...     x = db.State()
        ...
        ...     def output(self, x):
        ...         return x
        ...
        ...     def derivative(self, u, x):
        ...         return (u - x) / self.time_constant
        >>> d = db.Diagram()
        >>> d.connect(d.add("step", blocks.Step()).y, d.add("lag", Lag(0.5)).u)
        >>> print(d.run(1.0)["lag.y"].at(0.5).round(3))
        0.632
    """

    period: OptionalNumber = parameter(
        default=None,
        unit="s",
        above=0,
        kw_only=True,
        role="data",
        doc="The sample period. By default it is that of the enclosing subsystem or of the block's inputs; a block "
        "with none of these is continuous.",
    )
    tick_offset: float = parameter(
        default=0.0,
        unit="s",
        at_least=0,
        kw_only=True,
        role="data",
        doc="The time of the first tick, by which all later ones are shifted too.",
    )

    sampled: ClassVar[bool] = False
    """Set it for a block that needs a clock although it has no `update`, such as a hold."""

    compiled: ClassVar[bool] = True
    """Turn it off for hardware and other side effects. The block is then sampled, and is called in Python, once a
    tick, on the run's own values and on no others."""

    prefers_continuous: ClassVar[bool] = False
    """Set it for a block that stays continuous when fed by sampled signals, such as an integrator."""

    _decides: ClassVar[bool] = False
    _is_gentle: ClassVar[bool] = False
    """Its decisions only round off corners that last, so the integrator need not spend time on locating them."""
    _is_long_line: ClassVar[bool] = False
    """It gives its first state, and at a tick each state takes over from the next, and the last from its input."""
    _declared: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # Kept apart, because a class sent to a worker process arrives with its attributes in another order.
        cls._declared = tuple(name for name, item in vars(cls).items() if isinstance(item, Declaration))
        if cls.compiled is False:
            cls.sampled = True

    def declare(self) -> list[Declaration]:
        """Ports, states and streams: the class's attributes. Extend it where they depend on parameters."""
        found: dict[str, Any] = {}
        for cls in reversed(type(self).__mro__):
            found |= dict.fromkeys(vars(cls).get("_declared", ())) | vars(cls)
        return [item for item in found.values() if isinstance(item, Declaration)]

    def inherit(self, old: "Block") -> Self:
        """This block, completed with what it takes over from the block that it replaces.

        Args:
            old: the block that `Diagram.replace` takes out.
        """
        if self.period is None and old.period is not None and can_sample(self):
            return self.replace(period=old.period, tick_offset=old.tick_offset)
        return self

    def caption(self) -> str:
        """A symbol or key parameter for the diagram's picture; empty for the class's name."""
        return ""


@dataclass(frozen=True)
class Interface:
    """A block's declarations by kind and name. `key` is equal for blocks of the same structure."""

    inputs: Mapping[str, Input]
    outputs: Mapping[str, Output]
    states: Mapping[str, State]
    streams: Mapping[str, Stream]
    crossings: Mapping[str, Crossing]
    key: Key


METHODS = ("output", "derivative", "update", "step")
EVENT_METHODS = ("crossing", "jump")
"""These two count only in a block that declares a crossing; any other may use the names as it likes."""
_INTERFACES: dict[Key, Interface] = {}
"""Our own blocks' declarations do not depend on their run-time numbers, so a changed block need not declare anew."""
_D = TypeVar("_D", bound=Declaration)


def has(block: Block, method: str) -> bool:
    return callable(getattr(type(block), method, None))


def can_sample(block: Block) -> bool:
    if has(block, "update") or has(block, "step"):
        return True
    found = interface(block)
    delays = any(isinstance(port, Delayed) for port in found.inputs.values())
    return not (has(block, "derivative") or found.crossings or delays)


def interface(block: Block) -> Interface:
    cache: dict[Any, Interface] = vars(block)["_cache"]
    if Interface not in cache:
        packed = pack(block)
        shared = not packed.foreign and not _has_data(type(block))
        if shared and (known := _INTERFACES.get(packed.key)):
            return cache.setdefault(Interface, known)
        everything = block.declare()
        present = [item for item in everything if item.when is None or _is_on(getattr(block, item.when))]

        def of(kind: type[_D]) -> dict[str, _D]:
            return {item.name: item for item in present if isinstance(item, kind)}

        found = Interface(of(Input), of(Output), of(State), of(Stream), of(Crossing), Key(packed.key, *present))
        _check(block, found, everything)
        cache[Interface] = found
        if shared and len(_INTERFACES) < 4096:
            _INTERFACES[packed.key] = found
    return cache[Interface]


@functools.cache
def _has_data(cls: type) -> bool:
    """Whether a parameter that is not in the key, such as a Gain's quantity, could shape the ports."""
    return any(rules.role == "data" for name, rules in rules_of(cls).items() if name not in rules_of(Block))


def _is_on(option: object) -> bool:
    return option is not None and option is not False


@functools.lru_cache(maxsize=4096)
def signature(function: Callable[..., Any]) -> tuple[tuple[str, ...], bool]:
    """The names that a block's method asks for, and whether it also takes `**others`."""
    items = list(inspect.signature(function).parameters.values())[1:]
    named = tuple(item.name for item in items if item.kind is not item.VAR_KEYWORD)
    return named, len(named) < len(items)


def _check(block: Block, found: Interface, everything: list[Declaration]) -> None:
    name = type(block).__name__
    readable = [*found.inputs, *found.states, *found.streams, *found.crossings, "t", "events"]
    for word, count in collections.Counter(readable).items():
        if count > 1:
            raise DiagramError(f"{name} uses the name {word!r} twice ('t' and 'events' are taken). Rename one.")
    known = [*readable, *(item.name for item in everything if item.when and not isinstance(item, Output))]
    for method in METHODS + (EVENT_METHODS if found.crossings else ()):
        for word in signature(getattr(type(block), method))[0] if has(block, method) else ():
            if word not in known:
                raise DiagramError(
                    f"{name}.{method} asks for {word!r}, which is no input or state. {suggest(word, known)}"
                )
    if has(block, "step") and (shared := found.states.keys() & found.outputs.keys()):
        raise DiagramError(f"{name} has a state and an output both named {min(shared)!r}. Rename the state.")
    if found.outputs and not (has(block, "output") or has(block, "step")):
        raise DiagramError(f"{name} has outputs but no `output` method. Add one.")
    if found.crossings and not has(block, "crossing"):
        raise DiagramError(f"{name} declares a Crossing, but has no `crossing` method to give its value. Add one.")
    jumps = bool(found.crossings) and has(block, "jump")
    if found.states and not jumps and not any(has(block, method) for method in METHODS[1:]):
        raise DiagramError(f"{name} has states, but neither `derivative` nor `update`. Add one.")
