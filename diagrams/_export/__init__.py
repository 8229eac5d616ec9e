"""Sampled blocks and subsystems as C99, and such code back as a subsystem."""

from .export import export_c
from .loading import load_c

__all__ = ["export_c", "load_c"]
