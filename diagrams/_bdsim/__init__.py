"""bdsim in both directions. It takes a second to import, so that waits until one of these is called."""

import os
from collections.abc import Mapping
from typing import Any

from ...blocks._base import ParameterError, Shape
from .._wiring.wiring import Part, Wiring

__all__ = ["add_to_bdsim", "from_bdsim", "to_bdsim"]


def from_bdsim(source: Any, variables: Mapping[str, Any] | None) -> Part:
    from .importing import convert

    if isinstance(source, str | os.PathLike):
        from .files import load

        return load(source, variables or {})
    if variables is not None:
        raise ParameterError("variables apply to a .bd file only. Leave them out for a bdsim block or diagram.")
    return convert(source)


def add_to_bdsim(bd: Any, name: str, part: Part, shapes: Mapping[str, Shape | int]) -> Any:
    from .exporting import place

    return place(bd, name, part, shapes)


def to_bdsim(wiring: Wiring) -> Any:
    """The diagram as a compiled bdsim diagram `bd`, to be run with `bd.runtime.run(bd, T)`."""
    from .exporting import hand_over

    return hand_over(wiring)
