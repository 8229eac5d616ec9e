"""Linear algebra and derivatives that work on floats and on symbols alike."""

import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .._base.values import Value
from .symbols import CASADI_LOCK, FUNCTIONS, TraceError, as_traced, from_casadi, is_traced, to_casadi


def turn(vector: Value) -> Value:
    """A space vector turned forward by 90 degrees: j times the vector."""
    return np.stack([-vector[1], vector[0]])


def rotate(vector: Value, by: Value) -> Value:
    """The complex product of two space vectors."""
    return by[0] * vector + by[1] * turn(vector)


def conjugate(vector: Value) -> Value:
    return np.stack([vector[0], -vector[1]])


def cross(a: Value, b: Value) -> Value:
    """Im(conj(a) b) of two space vectors."""
    return a[0] * b[1] - a[1] * b[0]


def as_complex(vectors: Value) -> Value:
    """Rows of space vectors, on floats, as complex numbers."""
    return vectors[..., 0] + 1j * vectors[..., 1]


def unit_vector(angle: Value) -> Value:
    return np.stack([np.cos(angle), np.sin(angle)])


def wrap(angle: Value) -> Value:
    """The same direction, between -pi and pi."""
    return angle - 2 * np.pi * np.floor(angle * (0.5 / np.pi) + 0.5)


def norm(x: Value) -> Value:
    return np.sqrt(np.sum(x * x))


def jacobian(method: Callable[..., Value], x: Value, *args: Value) -> Value:
    """The matrix d method(x, *args) / dx, derived from the code of a bound method.

    On floats the derivative is traced once per owner of the method, and is taken by central differences if
    the method cannot be traced.
    """
    if is_traced(x, *args):
        return _traced_jacobian(method, x, args)
    derived = _derived(method, x, args)
    if derived is None:
        steps = 1e-6 * np.maximum(np.abs(x), 1.0)
        slopes = [np.subtract(method(x + step, *args), method(x - step, *args)) for step in np.diag(steps)]
        return np.array(slopes).reshape(len(x), -1).T / (2 * steps)
    return np.array(derived(np.concatenate([np.ravel(v) for v in (x, *args)])).nonzeros()).reshape(-1, len(x))


def _traced_jacobian(method: Callable[..., Value], x: Value, args: tuple[Value, ...]) -> Value:
    free = ca.SX.sym("x", len(x))
    slopes = ca.jacobian(to_casadi(method(from_casadi(free, (len(x),)), *args)), free)
    return from_casadi(ca.substitute(ca.densify(ca.vec(slopes.T)), free, to_casadi(x)), slopes.shape)


_DERIVED: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()


def _derived(method: Any, x: Value, args: tuple[Value, ...]) -> ca.Function | None:
    shapes = tuple(np.shape(value) for value in (x, *args))
    with CASADI_LOCK:
        known = _DERIVED.setdefault(method.__self__, {})
        key = (method.__func__, shapes)
        if key not in known:
            columns = [ca.SX.sym("v", int(np.prod(shape))) for shape in shapes]
            values = [from_casadi(column, shape) for column, shape in zip(columns, shapes, strict=True)]
            try:
                slopes = to_casadi(_traced_jacobian(method, values[0], tuple(values[1:])))
                known[key] = ca.Function("jacobian", [ca.vcat(columns)], [slopes])
            except (TypeError, ValueError, AttributeError):
                known[key] = None
        return known[key]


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
        determinant = determinant * pivot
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


def _norm(x: Value, ord: None = None, axis: int | None = None) -> Value:
    if ord is not None:
        raise TraceError("np.linalg.norm is traced only with its default order")
    return np.sqrt(np.sum(x * x, axis=axis))


def _interp(x: Value, xp: Value, fp: Value) -> Value:
    y = np.where(x <= xp[0], fp[0], x)  # a NaN stays one
    for x0, x1, y0, y1 in zip(xp[:-1], xp[1:], fp[:-1], fp[1:], strict=True):
        y = np.where(x >= x0, y0 + (x - x0) * ((y1 - y0) / (x1 - x0)), y)
    return np.where(x >= xp[-1], fp[-1], y)


def _round(x: Value, decimals: int = 0) -> Value:
    return np.rint(x * 10.0**decimals) / 10.0**decimals


FUNCTIONS.update(
    {
        np.linalg.inv: _inv,
        np.linalg.det: _det,
        np.linalg.solve: lambda a, b: _eliminate(a, b)[0],
        np.linalg.cholesky: _cholesky,
        np.linalg.norm: _norm,
        np.interp: _interp,
        np.round: _round,
        np.around: _round,
    }
)
