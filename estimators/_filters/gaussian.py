"""The linear algebra of a Kalman filter."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Parameters

_ROUNDING = 1e-12  # of the largest eigenvalue; a zero one may come out this far below zero


class Correction(NamedTuple):
    x: Value
    P: Value
    innovation: Value
    S: Value
    """The innovation's covariance."""
    predicted: Value
    prior: Value
    """The mean and covariance before the correction, for a smoother."""


@functools.cache
def _places(size: int) -> Value:
    rows, columns = np.indices((size, size))
    lower = np.maximum(rows, columns)
    upper = np.minimum(rows, columns)
    return lower * (lower + 1) // 2 + upper


_lower = functools.cache(np.tril_indices)


def pack_lower(matrix: Value) -> Value:
    """A covariance is kept as its lower triangle, so it cannot lose its symmetry."""
    return matrix[_lower(len(matrix))]


def unpack_lower(packed: Value) -> Value:
    return packed[_places(math.isqrt(2 * len(packed)))]


def symmetric(matrix: Value) -> Value:
    """The matrix with its lower triangle mirrored, so that a trace computes only that half."""
    return unpack_lower(pack_lower(matrix))


def is_present(y: Value) -> Value:
    """Whether no element of a measurement is missing."""
    return np.isfinite(np.sum(y))


def as_factor(condition: Value) -> Value:
    """1 where the condition holds, and else 0.

    It is a difference, since CasADi would turn a plain choice into one further choice for each product that uses it.
    """
    return 1 - np.where(condition, 0.0, 1.0)


def correct(x: Value, P: Value, innovation: Value, cross: Value, S: Value, use: Value = True) -> Correction:
    """Condition on a measurement whose covariance with the state is `cross`, unless it is missing or not to be used."""
    present = is_present(innovation)
    S = symmetric(S)
    innovation = np.where(present, innovation, 0.0)
    gain = cross @ (np.linalg.inv(S) * as_factor(present & use))
    corrected = x + gain @ innovation
    covariance = symmetric(P - gain @ cross.T)
    return Correction(corrected, covariance, innovation, S, predicted=x, prior=P)


def squared_distance(innovation: Value, S: Value) -> Value:
    """The innovation's normalised square."""
    return innovation @ np.linalg.inv(S) @ innovation


def log_likelihood(innovation: Value, S: Value) -> Value:
    """Up to a constant that all members of a bank share."""
    return -0.5 * (squared_distance(innovation, S) + np.log(np.linalg.det(S)))


def as_covariance(owner: Parameters, name: str, value: Any, size: int, definite: bool = False) -> Value:
    """A number or a diagonal as `size` variances, or else a full matrix, checked."""
    if np.shape(value) not in ((), (size,), (size, size)):
        raise owner.refuse(
            f"{name} has shape {np.shape(value)}, but must be a number, {size} variances, or a {size} by {size} matrix."
        )
    if np.ndim(value) < 2:
        value = value + np.zeros(size)
    elif not np.allclose(value, value.T, rtol=1e-9, atol=0):
        raise owner.refuse(f"{name} must be symmetric.")
    eigenvalues = value if value.ndim == 1 else np.linalg.eigvalsh(value)
    least = eigenvalues.min()
    is_negative = least < -_ROUNDING * abs(eigenvalues).max()
    if is_negative or (definite and least <= 0):
        raise owner.refuse(f"{name} must be positive {'' if definite else 'semi-'}definite.")
    return value


def as_matrix(covariance: Value) -> Value:
    return covariance if np.ndim(covariance) == 2 else np.diag(covariance)
