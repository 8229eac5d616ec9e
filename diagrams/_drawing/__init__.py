"""Pictures of diagrams. The modules that need matplotlib and scipy are imported on first use."""

import tempfile
from pathlib import Path
from typing import Any, Literal

from ...blocks._base import FileError, PathLike, write_text
from .._wiring.wiring import Wiring

__all__ = ["as_graph", "as_svg", "as_text", "draw"]

_PICTURES = (".svg", ".png", ".pdf")
_TEXTS: dict[str, Literal["dot", "mermaid"]] = {".dot": "dot", ".gv": "dot", ".mmd": "mermaid"}


def draw(diagram: Wiring, path: PathLike, *, depth: int | None = 0, types: bool = False, unused: bool = False) -> None:
    suffix = Path(path).suffix.lower()
    if suffix in _TEXTS:
        write_text(path, as_text(diagram, _TEXTS[suffix], depth, types, unused))
    elif suffix in _PICTURES:
        from .layout import picture_of
        from .render import render
        from .sheet import sheet_of

        render(picture_of(sheet_of(diagram, depth, unused), types), path)
    else:
        raise FileError(f"Cannot write {path}: the name must end in one of {', '.join([*_PICTURES, *_TEXTS])}.")


def as_svg(diagram: Wiring) -> str:
    with tempfile.TemporaryDirectory() as folder:
        draw(diagram, path := Path(folder, "diagram.svg"))
        return path.read_text(encoding="utf-8")


def as_text(
    diagram: Wiring, language: Literal["dot", "mermaid"], depth: int | None, types: bool, unused: bool = False
) -> str:
    from .graphs import to_dot, to_mermaid
    from .sheet import sheet_of

    return (to_dot if language == "dot" else to_mermaid)(sheet_of(diagram, depth, unused), types)


def as_graph(diagram: Wiring, depth: int | None) -> Any:
    from .graphs import to_networkx
    from .sheet import sheet_of

    return to_networkx(sheet_of(diagram, depth))
