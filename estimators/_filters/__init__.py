"""Kalman filters and banks of them, for any model."""

from .gaussian import pack_lower, unpack_lower
from .kalman import KalmanFilter, Tuned
from .sampled import between

__all__ = ["KalmanFilter", "Tuned", "between", "pack_lower", "unpack_lower"]
