"""The numbers that blocks compute with."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt

Value: TypeAlias = Annotated[Any, "numbers"]
"""A number or an array of numbers: NumPy floats on the Python engine, symbols while being traced."""

Array: TypeAlias = npt.NDArray[np.float64]
Shape: TypeAlias = tuple[int, ...]

OptionalValue: TypeAlias = Annotated[Any, "numbers or None"]
OptionalNumber: TypeAlias = Annotated[Any, "a number or None"]
"""These two are for parameters that may be left out, but are known to be there wherever an equation reads them."""

_Name = TypeVar("_Name")


def split(flat: Value, shapes: Mapping[_Name, Shape]) -> dict[_Name, Value]:
    """Named values from one vector."""
    values, at = {}, 0
    for name, shape in shapes.items():
        size = math.prod(shape)
        values[name], at = flat[at : at + size].reshape(shape)[()], at + size
    return values
