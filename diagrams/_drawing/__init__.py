"""Pictures of diagrams. The modules that need matplotlib and scipy are imported on first use."""

import math
import numbers
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ...blocks._base import FileError, ParameterError, PathLike, write_text
from .._wiring.wiring import Wiring

if TYPE_CHECKING:
    from .picture import Picture

__all__ = ["as_graph", "as_svg", "as_text", "draw", "level_picture"]

_POINTS_PER_CM = 72 / 2.54
_NARROWEST = 3.0  # cm; a smaller number was probably meant in metres
_PICTURES = (".svg", ".png", ".pdf")
_TEXTS: dict[str, Literal["dot", "mermaid"]] = {".dot": "dot", ".gv": "dot", ".mmd": "mermaid"}


def draw(
    diagram: Wiring,
    path: PathLike,
    *,
    depth: int | None = 0,
    types: bool = False,
    unused: bool = False,
    width: float | None = None,
) -> None:
    """`width` is in cm."""
    if width is not None and not (isinstance(width, numbers.Real) and _NARROWEST <= float(width) < math.inf):
        raise ParameterError(f"width must be a number of centimetres, {_NARROWEST:g} or more, not {width!r}.")
    suffix = Path(path).suffix.lower()
    if suffix in _TEXTS:
        if width is not None:
            raise ParameterError(f"A {suffix} file has no layout, so it has no width. Leave that out.")
        write_text(path, as_text(diagram, _TEXTS[suffix], depth, types, unused))
    elif suffix in _PICTURES:
        from .layout import picture_of
        from .render import MARGIN, render
        from .sheet import sheet_of

        widest = math.inf if width is None else width * _POINTS_PER_CM
        render(picture_of(sheet_of(diagram, depth, unused), types, widest - 2 * MARGIN), path, widest)
    else:
        raise FileError(f"Cannot write {path}: the name must end in one of {', '.join([*_PICTURES, *_TEXTS])}.")


def level_picture(diagram: Wiring, path: str, arrangements: dict[Any, Any]) -> "tuple[Picture, Picture]":
    """The inside of the subsystem at a path, or the top level for "", with its rates in place; and its legend."""
    from .layout import screen_picture
    from .sheet import sheet_of

    names = path.split(".") if path else []
    sheet = sheet_of(diagram, len(names))
    for name in names:
        sheet = next(item.inner for item in sheet.items if item.inner and item.name == name)
    return screen_picture(sheet, arrangements)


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
