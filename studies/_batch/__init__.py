"""Studies of many runs: compare, sweep and tune."""

from .comparison import Comparison, compare
from .distributions import LogUniform, Normal, Uniform
from .optimiser import SearchInterrupted, tune
from .subjects import Setting, distinct, subjects_of
from .sweeps import Sweep, sweep

__all__ = [
    "Comparison",
    "LogUniform",
    "Normal",
    "SearchInterrupted",
    "Setting",
    "Sweep",
    "Uniform",
    "compare",
    "distinct",
    "subjects_of",
    "sweep",
    "tune",
]
