"""`Diagram`, the thin face that users call."""

from .diagram import Diagram
from .exchange import add_to_bdsim, from_bdsim, load_c
from .nodes import Node, Port

__all__ = ["Diagram", "Node", "Port", "add_to_bdsim", "from_bdsim", "load_c"]
