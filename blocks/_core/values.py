"""Type aliases for the numbers that blocks compute with."""

from typing import Annotated, Any, TypeAlias

import numpy as np
import numpy.typing as npt

Value: TypeAlias = Annotated[Any, "numbers"]
"""A number or an array of numbers: NumPy floats on the Python engine, symbols while being traced."""

Array: TypeAlias = npt.NDArray[np.float64]
Shape: TypeAlias = tuple[int, ...]

OptionalValue: TypeAlias = Annotated[Any, "numbers or None"]
OptionalNumber: TypeAlias = Annotated[Any, "a number or None"]
"""These two are for parameters that may be left out, but are known to be there wherever an equation reads them."""
