"""Studies of many runs: compare, sweep and tune."""

from .comparison import Comparison, compare
from .distributions import LogUniform, Normal, Uniform
from .sweeps import Sweep, sweep
from .tuner import tune
from .tuning import Tuning

__all__ = ["Comparison", "LogUniform", "Normal", "Sweep", "Tuning", "Uniform", "compare", "sweep", "tune"]
