"""The two engines: machine code, and Python with scipy."""

from .simulate import Options, simulate

__all__ = ["Options", "simulate"]
