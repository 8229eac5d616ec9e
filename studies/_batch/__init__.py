"""Studies of many runs: compare, sweep, tune and the scorecard."""

from .comparison import Comparison, compare
from .distributions import LogUniform, Normal, Uniform
from .optimiser import SearchInterrupted, tune
from .scorecards import Scorecard, scorecard
from .subjects import Setting, distinct, subjects_of
from .sweeps import Sweep, sweep

__all__ = [
    "Comparison",
    "LogUniform",
    "Normal",
    "Scorecard",
    "SearchInterrupted",
    "Setting",
    "Sweep",
    "Uniform",
    "compare",
    "distinct",
    "scorecard",
    "subjects_of",
    "sweep",
    "tune",
]
