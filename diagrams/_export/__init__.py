"""Sampled blocks and subsystems as C99, and such code back as a subsystem."""

from .export import check_destination, export_c
from .loading import load_c

__all__ = ["check_destination", "export_c", "load_c"]
