"""The functions of `np.linalg` that compile. Where NumPy refuses a matrix, these give NaN or infinity."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.values import Value
from .recording import refusal
from .scalars import FLOAT
from .symbols import FUNCTIONS, as_kind, as_traced, implements, kind_in


def _eliminate(a: Value, b: Value) -> tuple[Value, Value]:
    """Solve a x = b by Gauss-Jordan elimination with row pivoting; also gives det a."""
    n = len(a)
    rows = list(as_traced(np.concatenate([a, np.reshape(b, (n, -1))], axis=1)))
    determinant: Value = 1.0
    for k in range(n):
        for i in range(k + 1, n):
            swap = abs(rows[i][k]) > abs(rows[k][k])
            rows[k], rows[i] = np.where(swap, rows[i], rows[k]), np.where(swap, rows[k], rows[i])
            determinant = np.where(swap, -determinant, determinant)
        pivot = rows[k][k]
        determinant = np.where(determinant == 0, 0.0, determinant * pivot)  # after a zero pivot, the rest are NaN
        rows[k] = rows[k] / np.where(pivot == 0, np.nan, pivot)
        rows = [row if i == k else row - row[k] * rows[k] for i, row in enumerate(rows)]
    return np.stack(rows)[:, n:].reshape(np.shape(b)), determinant


def _det(a: Value) -> Value:
    if len(a) == 1:
        return a[0, 0]
    if len(a) > 6:
        return _eliminate(a, np.zeros(len(a)))[1]
    return sum((-1) ** j * a[0, j] * _det(np.delete(a[1:], j, axis=1)) for j in range(len(a)))


def _inv(a: Value) -> Value:
    if len(a) != 2:
        return _eliminate(a, np.eye(len(a)))[0]
    return as_traced([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]]) * (1 / _det(a))


def _cholesky(a: Value) -> Value:
    factor = as_traced(np.zeros(a.shape))
    for j in range(len(a)):
        column = a[j:, j] - sum(factor[j:, k] * factor[j, k] for k in range(j))
        factor[j:, j] = column * (1 / np.sqrt(column[0]))
    return factor


def _square(a: Value) -> Value:
    if np.ndim(a) != 2 or len(a) != np.shape(a)[1]:
        raise refusal("np.linalg is compiled for one square matrix at a time")
    return as_kind(a, FLOAT)


def _of_square(form: Callable[[Value], Value]) -> Callable[[Value], Value]:
    return lambda a: form(_square(a))


@implements(np.linalg.solve)
def _solve(a: Value, b: Value) -> Value:
    if np.ndim(b) not in (1, 2) or len(b) != len(a):
        raise refusal("np.linalg.solve is compiled for one vector or matrix, as long as the system")
    return _eliminate(_square(a), as_kind(b, FLOAT))[0]


@implements(np.linalg.norm)
def _norm(x: Value, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Value:
    x = as_kind(x, FLOAT)
    of_vectors = isinstance(axis, int) or np.ndim(x) == 1
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if of_vectors and ord in (1, np.inf):
        return (np.sum if ord == 1 else np.max)(abs(x), axis=axis, keepdims=keepdims)
    raise refusal("np.linalg.norm is compiled in its default order, and for vectors in the orders 1 and inf")


@implements(np.linalg.matrix_power)
def _matrix_power(a: Value, n: int) -> Value:
    factor = _inv(_square(a)) if n < 0 else a
    return functools.reduce(np.matmul, [factor] * abs(n)) if n else np.eye(len(a), dtype=kind_in(a))


FUNCTIONS.update(
    {
        np.linalg.multi_dot: lambda arrays: functools.reduce(np.dot, arrays),
        np.linalg.inv: _of_square(_inv),
        np.linalg.det: _of_square(_det),
        np.linalg.cholesky: _of_square(_cholesky),
    }
)
