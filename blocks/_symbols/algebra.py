"""Linear algebra and derivatives that work on floats and on symbols alike."""

import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .._base.values import Value
from .recording import CASADI_LOCK, NOTES, Notes, is_foreign, taking
from .symbols import from_casadi, is_traced, to_casadi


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
    with taking(Notes(literal=is_foreign())) as inner:
        slopes = ca.jacobian(to_casadi(method(from_casadi(free, (len(x),)), *args)), free)
    if inner.literal and inner.refusals:
        raise inner.refusals[0]
    if notes := NOTES.get():
        notes.alarms += [ca.substitute(alarm, free, to_casadi(x)) for alarm in inner.alarms]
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
                with taking(Notes()):
                    slopes = to_casadi(_traced_jacobian(method, values[0], tuple(values[1:])))
                known[key] = ca.Function("jacobian", [ca.vcat(columns)], [slopes])
            except (TypeError, ValueError, AttributeError, IndexError):
                known[key] = None
        return known[key]
