"""Estimators of an induction motor."""

from .catalogue import class_of, summaries

__all__ = ["class_of", "summaries"]
