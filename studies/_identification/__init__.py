"""A motor's parameters from recordings."""

from .identify import identify
from .report import Identification

__all__ = ["Identification", "identify"]
