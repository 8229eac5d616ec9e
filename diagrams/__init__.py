"""Wiring blocks into diagrams, running them, and their results."""

from ._bdsim import *  # noqa: F403
from ._diagram import Diagram, Node, Port
from ._export import *  # noqa: F403
from ._linear import *  # noqa: F403
from ._results.errors import Interrupted, SimulationError
from ._results.result import Result
from ._results.signal import Signal

__all__ = ["Diagram", "Interrupted", "Node", "Port", "Result", "Signal", "SimulationError"]
