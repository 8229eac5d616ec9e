"""The four papers' experiments, with a verdict on each of their claims."""

from .claims import Claim, Reproduction
from .report import count_verdicts
from .reproduce import plot_observability, reproduce

__all__ = ["Claim", "Reproduction", "count_verdicts", "plot_observability", "reproduce"]
