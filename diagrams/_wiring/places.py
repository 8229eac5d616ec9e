"""Where the user wants a block drawn."""

import numbers
from collections.abc import Mapping
from typing import NamedTuple

from ...blocks._base import ParameterError

_FARTHEST = 10_000


class Place(NamedTuple):
    """None leaves the choice to the layout."""

    column: int | None = None
    row: int | None = None
    flip: bool | None = None


def check_place(name: str, place: Place, others: Mapping[str, Place]) -> None:
    for label, value, least in (("column", place.column, 0), ("row", place.row, -_FARTHEST)):
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if value is not None and not (whole and least <= value <= _FARTHEST):
            raise ParameterError(
                f"Cannot place {name!r}: {label} must be a whole number from {least} to {_FARTHEST}, not {value!r}."
            )
    if place.flip not in (None, True, False):
        raise ParameterError(f"Cannot place {name!r}: flip must be True, False or None, not {place.flip!r}.")
    for other, taken in others.items():
        if other != name and None not in place[:2] and taken[:2] == place[:2]:
            raise ParameterError(
                f"Cannot place {name!r}: {other!r} is already in column {place.column}, row {place.row}. "
                "Move one of them."
            )
