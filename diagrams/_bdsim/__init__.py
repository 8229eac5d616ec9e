"""bdsim in both directions. It takes a second to import, so that waits until one of these is called."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...blocks._core.block import Block
    from ...blocks._core.values import Shape
    from .._diagram import Diagram

__all__ = ["add_to_bdsim", "from_bdsim"]


def from_bdsim(source: Any, *, variables: Mapping[str, Any] | None = None) -> "Block | Diagram":
    """A bdsim block, a bdsim diagram or the path of a `.bd` file, as a block or diagram that behaves as in bdsim.

    `Diagram.add` calls this itself for a bdsim block or diagram. The source is copied and left unchanged.

    Args:
        variables: for a file, the values of the names in its parameters: numbers, arrays, functions and clocks.
    """
    from ...blocks._core.errors import ParameterError
    from .importing import convert

    if isinstance(source, str | os.PathLike):
        from .files import load

        return load(source, variables or {})
    if variables is not None:
        raise ParameterError("variables apply to a .bd file only. Leave them out for a bdsim block or diagram.")
    return convert(source)


def add_to_bdsim(
    bd: Any, name: str, block: "Block | Diagram", *, shapes: "Mapping[str, Shape | int] | None" = None
) -> Any:
    """Place a block or subsystem in the bdsim diagram `bd`, and return a bdsim block with the same ports.

    A sampled block needs a `period` of its own, and brings its clock along.

    Args:
        shapes: the width or shape of each input that declares none, such as {"u": 3}. The default is a scalar.
    """
    from .exporting import place

    return place(bd, name, block, shapes or {})


def to_bdsim(diagram: "Diagram") -> Any:
    """The diagram as a compiled bdsim diagram `bd`, to be run with `bd.runtime.run(bd, T)`."""
    from .exporting import hand_over

    return hand_over(diagram)
