"""What a block declares: inputs, outputs, states, streams and crossings."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.errors import DiagramError, suggest
from .._base.values import Array, Shape, Value
from .parameters import as_tuples


@dataclass(frozen=True)
class Quantity:
    """What a signal measures. Make one for anything that has no built-in name."""

    name: str
    unit: str


QUANTITIES = {
    name: Quantity(name, unit)
    for name, unit in {
        "voltage": "V",
        "current": "A",
        "flux": "Wb",
        "speed": "rad/s",
        "electrical speed": "rad/s",
        "angle": "rad",
        "electrical angle": "rad",
        "torque": "N m",
        "power": "W",
        "energy": "J",
        "resistance": "ohm",
        "inductance": "H",
        "duty ratio": "",
        "probability": "",
    }.items()
}

Frame: TypeAlias = Literal["abc", "alpha-beta", "dq"]
COMPONENTS = {"abc": ("a", "b", "c"), "alpha-beta": ("alpha", "beta"), "dq": ("d", "q")}


@dataclass(unsafe_hash=True)
class Declaration:
    """Named after the attribute that holds it, unless `name` says otherwise.

    With `when`, it exists only while the block's attribute of that name is neither None nor False.
    """

    _: KW_ONLY
    name: str = ""
    when: str | None = None

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.name or name


@dataclass(unsafe_hash=True)
class Socket(Declaration):
    """A port's type: quantity, frame and shape.

    A quantity or frame of "same" is shared by all the block's ports that say so, and is taken from what they
    are wired to; "any" ties it to nothing. A port with a named quantity is a scalar, unless it has a frame or
    a shape. The shape of any other port follows from the wiring.
    """

    quantity: Quantity | str = "same"
    frame: Frame | Literal["same", "any"] | None = None
    shape: Shape | int | Literal["any"] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.quantity, str) and self.quantity not in ("same", "any"):
            if self.quantity not in QUANTITIES:
                raise DiagramError(
                    f"Unknown quantity {self.quantity!r}. {suggest(self.quantity, QUANTITIES)} "
                    "For one of your own, pass Quantity(name, unit)."
                )
            self.quantity = QUANTITIES[self.quantity]
        if self.frame not in (None, "same", "any", *COMPONENTS):
            raise DiagramError(f"Unknown frame {self.frame!r}. {suggest(self.frame, COMPONENTS)}")
        if self.frame in COMPONENTS:
            self.shape = (len(COMPONENTS[self.frame]),)
        elif isinstance(self.shape, int):
            self.shape = (self.shape,)
        elif self.shape is None:
            self.shape = () if isinstance(self.quantity, Quantity) and self.frame is None else "any"
        if self.frame is None:
            self.frame = "same" if self.quantity == "same" and self.shape == "any" else "any"


@dataclass(unsafe_hash=True)
class Input(Socket):
    """An input port; see `Output` for the type.

    `held` refuses a signal that varies between events. `gaps` allows NaN, for a missing sample.
    """

    _: KW_ONLY
    held: bool = False
    gaps: bool = False


@dataclass(unsafe_hash=True)
class Delayed(Input):
    """An input that its block reads as it was some time ago, so that nothing feeds through.

    `by` names the block's attribute that holds the delay in s, and `initial` the one with the value before the start.
    """

    _: KW_ONLY
    by: str
    initial: str


@dataclass(unsafe_hash=True)
class Output(Socket):
    """An output port: `Output("current", "abc")`, `Output("speed")`, or `Output()` for the input's type.

    With `logged=False` it is recorded only on request, and costs nothing otherwise.
    """

    _: KW_ONLY
    logged: bool = True


@dataclass(unsafe_hash=True)
class State(Declaration):
    """A value kept through the run. `initial` is a number, a tuple, or the name of a block attribute.

    A scalar start is spread over `shape`, or else over the shape that the block's equations give the state.
    """

    initial: Value = 0.0
    shape: Shape | int | None = None

    def __post_init__(self) -> None:
        self.initial = as_tuples(self.initial)

    def start(self, block: Any) -> Array:
        value = np.asarray(getattr(block, self.initial) if isinstance(self.initial, str) else self.initial, float)
        return value if self.shape is None else np.full(self.shape, value)


@dataclass(unsafe_hash=True)
class Crossing(Declaration):
    """An event at the instant when a value passes through zero.

    The block's `crossing` method gives the value, and its `jump` method gives the states after the event.

    Args:
        direction: which way the value must pass.
        like: the value's shape, or an input that has it. Each element crosses by itself.
        at_start: it also fires at the start, if the value is then at or past zero.
        stops: it ends the run. The block's attribute `reason`, if it has one, goes into the result.
    """

    direction: Literal["rising", "falling", "either"] = "either"
    _: KW_ONLY
    like: Shape | str = ()
    at_start: bool = False
    stops: bool = False

    def __post_init__(self) -> None:
        if self.direction not in (directions := ("rising", "falling", "either")):
            raise DiagramError(f"A crossing has no direction {self.direction!r}. {suggest(self.direction, directions)}")
        if self.at_start and self.direction == "either":
            raise DiagramError('A crossing with at_start needs a side to start from. Make it "rising" or "falling".')
        if isinstance(self.like, int):
            self.like = (self.like,)


@dataclass(unsafe_hash=True)
class Stream(Declaration):
    """A fresh value at every tick, supplied by the engine. `like` is its shape, or an input that has it."""

    like: Shape | str = ()

    def rows(self, block: Any, first: int, shape: Shape, random: "np.random.Generator") -> Array:
        """The values for `shape[0]` ticks, from tick number `first`."""
        raise NotImplementedError


class Noise(Stream):
    """Standard normal numbers, drawn once per tick. A block parameter named `seed` picks the sequence."""

    def rows(self, block: Any, first: int, shape: Shape, random: "np.random.Generator") -> Array:
        return random.standard_normal(shape)
