"""NumPy on symbols, so that one equation runs on floats and is traced."""

# These fill the lists of what compiles.
from . import composed, elementwise, linalg, operators, reductions, shaping  # noqa: F401
from .algebra import as_complex, conjugate, cross, jacobian, norm, rotate, turn, unit_vector
from .indexing import indexed
from .recording import CASADI_LOCK, NOTES, Lookup, Notes, Table, TraceError, refusal, taking
from .stand_ins import numpy_for, table_for
from .symbols import from_casadi, holds_symbols, is_traced, to_casadi
from .tables import MOST_SPELLED_OUT, is_large, reads_in, unread

__all__ = [
    "CASADI_LOCK",
    "MOST_SPELLED_OUT",
    "NOTES",
    "Lookup",
    "Notes",
    "Table",
    "TraceError",
    "as_complex",
    "conjugate",
    "cross",
    "from_casadi",
    "holds_symbols",
    "indexed",
    "is_large",
    "is_traced",
    "jacobian",
    "norm",
    "numpy_for",
    "reads_in",
    "refusal",
    "rotate",
    "table_for",
    "taking",
    "to_casadi",
    "turn",
    "unit_vector",
    "unread",
]
