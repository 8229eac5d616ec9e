"""NAME.json: what a program needs to know to call an export."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ...blocks._base import FileError, Shape
from ...blocks._core import COMPONENTS

MARK = "Written by driveblocks"
"""Near the top of every file of an export; only such a file is overwritten."""

_FORMAT = 1


@dataclass(frozen=True)
class Member:
    """A port or parameter. `direct` marks an input that reaches an output within the step."""

    name: str
    shape: Shape
    quantity: str | None = None
    unit: str = ""
    frame: str | None = None
    direct: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Manifest:
    """Members are in the order of their structs. `name` is the one asked for, and `prefix` its safe form."""

    name: str
    prefix: str
    period: float
    float32: bool
    operations: int
    inputs: tuple[Member, ...]
    outputs: tuple[Member, ...]
    parameters: tuple[Member, ...]

    def text(self) -> str:
        return json.dumps({"about": MARK, "format": _FORMAT, **asdict(self)}, indent=1) + "\n"


def _typed(table: Any, key: str, *kinds: type) -> Any:
    if not isinstance(table, dict) or type(table.get(key, ...)) not in kinds:
        raise ValueError(f"{key!r} is missing or of the wrong type")
    return table[key]


def _member(table: Any) -> Member:
    shape, frame = tuple(_typed(table, "shape", list)), _typed(table, "frame", str, type(None))
    if not all(type(n) is int and n > 0 for n in shape) or frame not in (None, *COMPONENTS):
        raise ValueError(f"no member can have the shape {list(shape)} and the frame {frame!r}")
    quantity, unit = _typed(table, "quantity", str, type(None)), _typed(table, "unit", str)
    return Member(_typed(table, "name", str), shape, quantity, unit, frame, _typed(table, "direct", bool))


def read_manifest(path: Path) -> Manifest:
    try:
        table = json.loads(path.read_bytes())
        if (version := _typed(table, "format", int)) > _FORMAT:
            raise FileError(f"{path} has format {version}, from a later driveblocks. Upgrade, or export again.")
        members = [tuple(map(_member, _typed(table, key, list))) for key in ("inputs", "outputs", "parameters")]
        name, prefix, period = (
            _typed(table, "name", str),
            _typed(table, "prefix", str),
            _typed(table, "period", float, int),
        )
        if not (prefix.isascii() and prefix.isidentifier() and 0 < period < math.inf):
            raise ValueError("its prefix or period is not usable")
        return Manifest(
            name, prefix, period, _typed(table, "float32", bool), _typed(table, "operations", int), *members
        )
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}. Give the folder of an export.") from None
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path} does not describe an export: {error}. Export again.") from None
