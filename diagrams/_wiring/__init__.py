"""Blocks and their wires as plain data, with the types and clocks of signals."""

from .clocks import Clock, exact, positive_time
from .signal_types import SignalType
from .ties import Tie
from .wiring import End, ports_of, wiring_of

__all__ = ["Clock", "End", "SignalType", "Tie", "exact", "ports_of", "positive_time", "wiring_of"]
