"""NumPy on symbols, so that one equation runs on floats and is traced."""

from .algebra import as_complex, conjugate, cross, jacobian, norm, rotate, turn, unit_vector
from .symbols import CASADI_LOCK, TraceError, from_casadi, is_traced, to_casadi

__all__ = [
    "CASADI_LOCK",
    "TraceError",
    "as_complex",
    "conjugate",
    "cross",
    "from_casadi",
    "is_traced",
    "jacobian",
    "norm",
    "rotate",
    "to_casadi",
    "turn",
    "unit_vector",
]
