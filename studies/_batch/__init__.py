"""Studies of many runs: compare, sweep and tune."""

from .tuning import Tuning

__all__ = ["Tuning"]
