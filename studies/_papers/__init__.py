"""The four papers' experiments, with a verdict on each of their claims."""

from .claims import Claim, Reproduction
from .reproduce import plot_observability, reproduce

__all__ = ["Claim", "Reproduction", "plot_observability", "reproduce"]
