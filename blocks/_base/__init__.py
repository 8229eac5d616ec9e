"""What everything else stands on: errors, the types of numbers, and files."""

from .errors import (
    DiagramError,
    DriveblocksError,
    FileError,
    ParameterError,
    SlowBlockWarning,
    UnknownNameError,
    suggest,
)
from .files import PathLike, atomic_write, for_json, read_small, writable, write_text
from .lazy import on_first_use
from .text import aligned
from .toml import read_toml, toml_value
from .values import Array, OptionalNumber, OptionalValue, Shape, Value, split

__all__ = [
    "Array",
    "DiagramError",
    "DriveblocksError",
    "FileError",
    "OptionalNumber",
    "OptionalValue",
    "ParameterError",
    "PathLike",
    "Shape",
    "SlowBlockWarning",
    "UnknownNameError",
    "Value",
    "aligned",
    "atomic_write",
    "for_json",
    "on_first_use",
    "read_small",
    "read_toml",
    "split",
    "suggest",
    "toml_value",
    "writable",
    "write_text",
]
