"""Blocks that know nothing of drives."""

from .arithmetic import Gain, Product, numbered_inputs
from .conditions import (
    HOLDS,
    Edge,
    Enabler,
    EventTrigger,
    Follower,
    Governor,
    InnerOutlet,
    Outlet,
    TickTrigger,
)
from .discrete import SUPERSCRIPTS
from .integrator import Integrator
from .loop import LoopSolver
from .routing import Mux
from .sources import Constant

__all__ = [
    "HOLDS",
    "SUPERSCRIPTS",
    "Constant",
    "Edge",
    "Enabler",
    "EventTrigger",
    "Follower",
    "Gain",
    "Governor",
    "InnerOutlet",
    "Integrator",
    "LoopSolver",
    "Mux",
    "Outlet",
    "Product",
    "TickTrigger",
    "numbered_inputs",
]
