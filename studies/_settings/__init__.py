"""The names by which a study changes a diagram's parameters, and the file that keeps such changes."""

from .knobs import set_all, whole_values
from .tuning import Tuning

__all__ = ["Tuning", "set_all", "whole_values"]
