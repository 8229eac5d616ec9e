"""Blocks that know nothing of drives."""

from .arithmetic import Gain, Product, numbered_inputs
from .discrete import SUPERSCRIPTS
from .linear import Integrator
from .routing import Mux
from .sources import Constant

__all__ = ["SUPERSCRIPTS", "Constant", "Gain", "Integrator", "Mux", "Product", "numbered_inputs"]
