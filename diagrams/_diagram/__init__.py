"""`Diagram`, the thin face that users call."""

from .diagram import Diagram, Node, Port
from .exchange import add_to_bdsim, from_bdsim, load_c

__all__ = ["Diagram", "Node", "Port", "add_to_bdsim", "from_bdsim", "load_c"]
