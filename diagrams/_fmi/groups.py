"""The scalar variables of a loaded FMU, gathered into the vectors and matrices that ports and parameters are."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import Shape, Value

_INDEXED = re.compile(r"(.+)\[(\d+(?:, ?\d+)*)\]")
FLOATS = ("Real", "Float64", "Float32")


class Piece(NamedTuple):
    """One variable of the FMU. `kind` ends the names of the functions that get and set it."""

    name: str
    kind: str
    reference: int
    size: int


@dataclass(frozen=True)
class Group:
    """Variables that make up one value, in the order of its elements."""

    name: str
    shape: Shape
    pieces: tuple[Piece, ...]
    causality: str
    unit: str
    description: str
    start: Value
    """Text, numbers as nested tuples, or None where the FMU does not let a user give one."""
    tunable: bool
    """Whether it may be set after the start."""

    @property
    def is_text(self) -> bool:
        return self.pieces[0].kind == "String"


def scalars_of(model: Any) -> dict[str, Group]:
    """Each variable by itself, but for those that a diagram has no use for: binary data, clocks and lists of text."""
    found = {}
    for variable in model.modelVariables:
        shape = tuple(variable.shape or ())
        is_list_of_text = variable.type == "String" and shape
        if variable.type in ("Binary", "Clock") or variable.clocks or is_list_of_text or 0 in shape:
            continue
        enumeration = "Integer" if model.fmiVersion == "2.0" else "Int64"
        kind = enumeration if variable.type == "Enumeration" else variable.type
        found[variable.name] = Group(
            variable.name,
            shape,
            (Piece(variable.name, kind, variable.valueReference, math.prod(shape)),),
            variable.causality,
            variable.unit or (variable.declaredType and variable.declaredType.unit) or "",
            variable.description or "",
            _start(variable, shape),
            tunable=variable.variability == "tunable" or variable.causality == "input",
        )
    return found


def _start(variable: Any, shape: Shape) -> Value:
    settable = variable.causality in ("parameter", "input") or variable.initial == "exact"
    if not settable or variable.variability == "constant" or variable.causality == "structuralParameter":
        return None
    if variable.start is None or variable.type == "String":
        return variable.start
    numbers = [float({"true": "1", "false": "0"}.get(word.lower(), word)) for word in variable.start.split()]
    if any(map(math.isnan, numbers)):
        return None  # no parameter of a block can hold it
    return _nested(numbers * math.prod(shape) if len(numbers) == 1 else numbers, shape)


def _nested(numbers: Value, shape: Shape) -> Value:
    if not shape:
        return float(np.ravel(numbers)[0])
    return tuple(_nested(row, shape[1:]) for row in np.reshape(numbers, shape))


def joined(name: str, parts: Sequence[Group], shape: Shape | None = None) -> Group:
    """Several values as one; by default a vector."""
    pieces = tuple(piece for part in parts for piece in part.pieces)
    shape = shape or (sum(piece.size for piece in pieces),)
    starts = [part.start for part in parts]
    start = None if None in starts else _nested(np.concatenate([np.ravel(each) for each in starts]), shape)
    unit = parts[0].unit if len({part.unit for part in parts}) == 1 else ""
    tunable = all(part.tunable for part in parts)
    return Group(name, shape, pieces, parts[0].causality, unit, parts[0].description, start, tunable)


def with_arrays(scalars: dict[str, Group]) -> dict[str, Group]:
    """`x[1]`, `x[2]` and so on become one `x`, if they fill an array and are alike."""
    families: dict[str, dict[tuple[int, ...], Group]] = {}
    for name, scalar in scalars.items():
        match = _INDEXED.fullmatch(name)
        if match and match[1] not in scalars and not scalar.shape and not scalar.is_text:
            families.setdefault(match[1], {})[tuple(map(int, match[2].split(",")))] = scalar
        else:
            families[name] = {(): scalar}
    found = {}
    for name, members in families.items():
        if shape := _filled_shape(members):
            found[name] = joined(name, [members[index] for index in sorted(members)], shape)
        else:
            found.update({member.name: member for member in members.values()})
    return found


def _filled_shape(members: dict[tuple[int, ...], Group]) -> Shape | None:
    if len({(len(index), member.causality, member.start is None) for index, member in members.items()}) > 1:
        return None
    first = min(itertools.chain.from_iterable(members), default=1)  # the standard allows 0 or 1
    shape = tuple(max(axis) - first + 1 for axis in zip(*members, strict=True))
    return shape if first <= 1 and math.prod(shape) == len(members) else None
