"""The ways in and out that give or take a `Diagram`."""

from collections.abc import Mapping
from typing import Any, cast

from ...blocks._base import PathLike, Shape, Value
from ...blocks._core import Block
from .. import _bdsim
from .._wiring.wiring import Subsystem
from .diagram import Diagram, as_part, faced


def from_bdsim(source: Any, *, variables: Mapping[str, Any] | None = None) -> Block | Diagram:
    """A block or diagram that behaves as one of bdsim's does there.

    `Diagram.add` calls this itself for a bdsim block or diagram.

    Args:
        source: a bdsim block, a bdsim diagram or the path of a `.bd` file. It is copied and left unchanged.
        variables: for a file, the values of the names in its parameters: numbers, arrays, functions and clocks.
    """
    return faced(_bdsim.from_bdsim(source, variables))


def add_to_bdsim(bd: Any, name: str, block: Block | Diagram, *, shapes: Mapping[str, Shape | int] | None = None) -> Any:
    """Place a block or subsystem in a bdsim diagram, and return a bdsim block with the same ports.

    Args:
        bd: the bdsim diagram.
        name: for the new block there.
        block: the block or subsystem. A sampled one needs a `period` of its own, and brings its clock along.
        shapes: the width or shape of each input that declares none, such as {"u": 3}. The default is a scalar.
    """
    return _bdsim.add_to_bdsim(bd, name, as_part(name, block), shapes or {})


def load_c(path: PathLike, *, parameters: Mapping[str, Value] | None = None) -> Diagram:
    """Compile what `export_c` wrote, and give it as a subsystem with the ports and period of the original.

    This runs the C code as it now stands, so load only what you trust. It needs gcc or clang, or `CC`.

    Args:
        path: the export's NAME.h, or its folder if that holds no other export.
        parameters: values for members of the parameter struct, such as {"motor.Rs": 4.1}.
    """
    from .. import _export

    return cast(Diagram, faced(Subsystem(_export.load_c(path, parameters or {}))))
