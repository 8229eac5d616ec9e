"""The type of a signal, and whether it fits a port."""

import math
from dataclasses import dataclass

import numpy as np

from ...blocks._base import DiagramError, Shape
from ...blocks._core import COMPONENTS, Quantity, Socket

_CONVERTERS = {
    ("abc", "alpha-beta"): "a Clarke block",
    ("alpha-beta", "abc"): "an InverseClarke block",
    ("alpha-beta", "dq"): "a Park block",
    ("dq", "alpha-beta"): "an InversePark block",
    ("abc", "dq"): "Clarke and Park blocks",
    ("dq", "abc"): "InversePark and InverseClarke blocks",
    ("electrical speed", "speed"): "Gain(1 / pole_pairs), from electrical to mechanical speed,",
    ("speed", "electrical speed"): "Gain(pole_pairs), from mechanical to electrical speed,",
    ("angle", "electrical angle"): "Gain(pole_pairs), from mechanical to electrical angle,",
    ("electrical angle", "angle"): "Gain(1 / pole_pairs), from electrical to mechanical angle,",
}


@dataclass(frozen=True)
class SignalType:
    """Quantity, frame and shape; None where it is not known, which fits anything."""

    quantity: Quantity | None = None
    frame: str | None = None
    shape: Shape | None = None

    @classmethod
    def of(cls, port: Socket) -> "SignalType":
        """What the declaration alone fixes."""
        return cls(
            port.quantity if isinstance(port.quantity, Quantity) else None,
            port.frame if port.frame in COMPONENTS else None,
            port.shape if isinstance(port.shape, tuple) else None,
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape or ())

    @property
    def components(self) -> tuple[str, ...]:
        """A suffix for each element; none for a scalar."""
        if self.frame and self.shape == (len(COMPONENTS[self.frame]),):
            return COMPONENTS[self.frame]
        return tuple("_".join(map(str, index)) for index in np.ndindex(self.shape)) if self.shape else ()


def describe_shape(shape: Shape) -> str:
    return "a scalar" if not shape else f"{shape[0]} wide" if len(shape) == 1 else f"of shape {shape}"


def require_fit(source: str, have: SignalType, target: str, want: SignalType) -> None:
    """Refuse a wire whose two ends disagree on something that both know."""
    if have.quantity and want.quantity and have.quantity != want.quantity:
        pair = (have.quantity.name, want.quantity.name)
        problem = f"it carries {pair[0]}, but {pair[1]} is needed"
        cure = "Wire another signal, or convert this one with a Gain."
    elif have.frame and want.frame and have.frame != want.frame:
        pair = (have.frame, want.frame)
        problem, cure = f"it is in the {pair[0]} frame, but {pair[1]} is needed", ""
    elif have.shape is not None and want.shape is not None and have.shape != want.shape:
        pair = ("", "")
        problem = f"it is {describe_shape(have.shape)}, but the input is {describe_shape(want.shape)}"
        cure = "Change its width: Select picks components, and Mux joins them."
    else:
        return
    if pair in _CONVERTERS:
        cure = f"Put {_CONVERTERS[pair]} between them."
    raise DiagramError(f"Cannot connect {source} to {target}: {problem}. {cure}")
