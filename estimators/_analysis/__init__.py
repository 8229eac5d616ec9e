"""Observability, convergence and consistency. `estimators.analysis` shows the public part."""

from .intervals import margin_angle, unobservable_intervals
from .observability import field_oriented
from .runs import as_vectors, logged, motor_of
from .systems import System

__all__ = ["System", "as_vectors", "field_oriented", "logged", "margin_angle", "motor_of", "unobservable_intervals"]
