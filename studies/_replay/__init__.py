"""An estimator on a recording."""

from .replay import replay
from .report import Replay

__all__ = ["Replay", "replay"]
