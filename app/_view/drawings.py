"""One level of a diagram as geometry for the page, with the signal on each wire."""

import threading
from contextlib import suppress
from typing import Any

from ..blocks._base import DiagramError, UnknownNameError
from ..diagrams import Diagram
from ..diagrams._drawing import level_picture
from ..diagrams._plan import Flat, flatten
from ..diagrams._wiring import End, wiring_of
from .controls import parts_of


def flat_of(diagram: Diagram) -> Flat:
    """Empty for a diagram that is too wrong to be opened; it is still drawn."""
    with suppress(DiagramError):
        return flatten(wiring_of(diagram))
    return Flat()


def _lettering(labels: list[Any]) -> list[dict[str, Any]]:
    return [vars(label) | {"text": label.printable} for label in labels]


class Drawings:
    """Remembers each level's arrangement, so that a changed caption neither moves the blocks nor takes long."""

    def __init__(self) -> None:
        self._arrangements: dict[Any, Any] = {}
        self._lock = threading.Lock()  # fonts cannot be measured from two threads at once

    def level(self, diagram: Diagram, path: str) -> dict[str, Any]:
        """The top level for an empty path, and otherwise the inside of that subsystem."""
        subsystems = {name for name, part in parts_of(diagram) if isinstance(part, Diagram)}
        if path and path not in subsystems:
            raise UnknownNameError(f"There is no subsystem {path!r}.")
        with self._lock:
            picture, legend = level_picture(wiring_of(diagram), path, self._arrangements)
        entries = {end: source for source, end, _ in flat_of(diagram).boundaries}

        def signal(source: End) -> str | None:
            is_entry = source.block == path  # one of this level's own inputs
            found = entries.get(source) if is_entry else source
            return str(found) if found else None

        shapes = [vars(shape) | {"block": shape.block if shape.block != path else None} for shape in picture.shapes]
        wires = [
            {"signal": signal(wire.source), "strokes": [vars(shape) for shape in wire.strokes()]}
            for wire in picture.wires
        ]
        return {
            "path": path,
            "box": picture.box,
            "shapes": shapes,
            "labels": _lettering(picture.labels),
            "legend": {
                "box": legend.box,
                "shapes": list(map(vars, legend.shapes)),
                "labels": _lettering(legend.labels),
            },
            "wires": wires,
            "subsystems": sorted(subsystems),
        }
