"""The compiled engine, and the Python engine that it is checked against."""

from .options import Options
from .simulate import simulate

__all__ = ["Options", "simulate"]
