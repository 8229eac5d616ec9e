"""Fitting a diagram's parameters to recorded signals, and judging how well they are then known."""

from .fit import fit
from .report import Fit

__all__ = ["Fit", "fit"]
