"""Studies of many runs: compare, sweep, tune and the scorecard."""

from typing import TYPE_CHECKING

from ...blocks._base import on_first_use
from .subjects import Setting, distinct, subjects_of

if TYPE_CHECKING:
    from .comparison import Comparison, compare
    from .distributions import LogUniform, Normal, Uniform
    from .optimiser import SearchInterrupted, tune
    from .scorecards import Scorecard, scorecard
    from .sweeps import Sweep, sweep
else:
    __getattr__ = on_first_use(
        __name__,
        {
            ".comparison": "Comparison compare",
            ".distributions": "LogUniform Normal Uniform",
            ".optimiser": "SearchInterrupted tune",
            ".scorecards": "Scorecard scorecard",
            ".sweeps": "Sweep sweep",
        },
    )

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
