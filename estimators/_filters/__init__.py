"""Kalman filters and banks of them, for any model."""

from .gaussian import correct, pack_lower, symmetric, unpack_lower
from .kalman import KalmanFilter, Tuned
from .model import integrate
from .sampled import between

__all__ = ["KalmanFilter", "Tuned", "between", "correct", "integrate", "pack_lower", "symmetric", "unpack_lower"]
