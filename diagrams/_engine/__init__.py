"""The compiled engine, and the Python engine that it is checked against."""

from .lanes import Order, lanes_for, schedule_of, simulate_together, vectors_of
from .options import Options
from .program import one_run
from .simulate import simulate
from .starts import Starts
from .variants import Pattern, Variants

__all__ = [
    "Options",
    "Order",
    "Pattern",
    "Starts",
    "Variants",
    "lanes_for",
    "one_run",
    "schedule_of",
    "simulate",
    "simulate_together",
    "vectors_of",
]
