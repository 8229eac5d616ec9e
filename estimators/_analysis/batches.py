"""A function of one sample, traced once and evaluated on a whole run."""

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from ...blocks._base import Array, Value
from ...blocks._symbols import CASADI_LOCK, from_casadi, to_casadi

_CHUNK = 512


def for_each_row(function: Callable[..., Value], *tables: Array) -> Array:
    """The stack of function(a[k], b[k], ...). A function that cannot be traced is called on each row."""
    count = len(tables[0])
    with CASADI_LOCK:
        columns = [ca.SX.sym("v", math.prod(table.shape[1:])) for table in tables]
        try:
            result = function(*(from_casadi(c, table.shape[1:]) for c, table in zip(columns, tables, strict=True)))
            traced = ca.Function("row", [ca.vcat(columns)], [to_casadi(result)], {"cse": True})
        except (TypeError, ValueError, AttributeError):
            return np.array([function(*row) for row in zip(*tables, strict=True)], dtype=float)
        buffer, evaluate = traced.map(_CHUNK).buffer()
    given = np.zeros((-(-count // _CHUNK), _CHUNK * traced.nnz_in()))
    given.reshape(-1, traced.nnz_in())[:count] = np.column_stack([table.reshape(count, -1) for table in tables])
    found = np.empty((len(given), _CHUNK * traced.nnz_out()))
    for arguments, results in zip(given, found, strict=True):
        buffer.set_arg(0, arguments.data)
        buffer.set_res(0, results.data)
        evaluate()
    return found.reshape(-1, *np.shape(result))[:count]


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def norms(matrices: Value) -> Array:
    """The largest singular value of each matrix."""
    return np.asarray(np.sqrt(np.linalg.eigvalsh(transposed(matrices) @ matrices)[..., -1]))
