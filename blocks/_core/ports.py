"""What a block declares: inputs, outputs, states, streams and crossings."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.errors import DiagramError, suggest
from .._base.values import Array, Shape, Value
from .parameters import as_tuples


@dataclass(frozen=True)
class Quantity:
    """What a signal measures. Make one for anything that has no built-in name.

    Args:
        name: such as "temperature". Only ports of one quantity can be wired together.
        unit: for plots and files, such as "K".
    """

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
    """An input port: `Input("current", "abc")`, `Input("speed")`, or `Input()` to take its type from the wiring.

    Args:
        quantity, frame, shape: its type, as for `Output`.
        name: by default that of the attribute which holds it.
        when: the port exists only while the block's attribute of this name is neither None nor False.
        held: refuse a signal that varies between events.
        gaps: allow NaN, for a missing sample.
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

    Args:
        quantity: a built-in name such as "current", or a `Quantity`. "same" is shared by all the block's ports that say
            so, and is taken from what they are wired to; "any" ties it to nothing.
        frame: "abc", "alpha-beta" or "dq", which sets the shape too; or "same" or "any".
        shape: a length or a shape. By default a port with a named quantity and no frame is a scalar, and any other
            follows from the wiring.
        name: by default that of the attribute which holds it.
        when: the port exists only while the block's attribute of this name is neither None nor False.
        logged: with False it is recorded only on request, and costs nothing otherwise.
    """

    _: KW_ONLY
    logged: bool = True


@dataclass(unsafe_hash=True)
class State(Declaration):
    """A value kept through the run.

    Args:
        initial: a number, a tuple, or the name of a block attribute.
        shape: over which a scalar start is spread; by default the shape that the block's equations give the state.
        name, when: as for `Output`.
    """

    initial: Value = 0.0
    shape: Shape | int | None = None

    def __post_init__(self) -> None:
        self.initial = as_tuples(self.initial)

    def start(self, block: Any) -> Array:
        """The value at the start of a run.

        Args:
            block: the one that declares this state.
        """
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
        name, when: as for `Output`.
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
        """The values for a stretch of ticks, one row for each.

        Args:
            block: the one that declares this stream.
            first: the number of the stretch's first tick.
            shape: of the result: the count of ticks, and then the shape of one value.
            random: the stream's own generator.
        """
        raise NotImplementedError


class Noise(Stream):
    """Standard normal numbers, drawn once per tick. A block parameter named `seed` picks the sequence.

    Args:
        like: the shape of the numbers, or the name of an input that has it.
        name, when: as for `Output`.
    """

    def rows(self, block: Any, first: int, shape: Shape, random: "np.random.Generator") -> Array:
        return random.standard_normal(shape)
