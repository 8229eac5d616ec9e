"""The handles by which users name a block and its ports in a diagram."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...blocks._base import UnknownNameError, suggest
from .._wiring.wiring import End, ports_of, wiring_of

if TYPE_CHECKING:
    from .diagram import Diagram


@dataclass(frozen=True)
class Port:
    """A port of a block in a diagram, as `Diagram.connect` takes it."""

    _diagram: "Diagram" = field(repr=False)
    _end: End

    def __repr__(self) -> str:
        return f"<port {self._end}>"


class _UnknownPortError(UnknownNameError, AttributeError):
    pass


class Node:
    """A block's place in a diagram. Its attributes are the block's ports, also after a `replace`."""

    def __init__(self, diagram: "Diagram", name: str) -> None:
        self._diagram, self._name = diagram, name

    def __dir__(self) -> list[str]:
        inputs, outputs = ports_of(wiring_of(self._diagram).part(self._name))
        return list({**inputs, **outputs})

    def __getattr__(self, port: str) -> Port:
        if port.startswith("_"):
            raise AttributeError(port)
        return self[port]

    def __getitem__(self, port: str) -> Port:
        if port not in (names := self.__dir__()):
            raise _UnknownPortError(f"Block {self._name!r} has no port {port!r}. {suggest(port, names)}")
        return Port(self._diagram, End(self._name, port))

    def __repr__(self) -> str:
        return f"<block {self._name!r} with ports {', '.join(self.__dir__())}>"
