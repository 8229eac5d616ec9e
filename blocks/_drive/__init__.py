"""Machines, converters, sensors and their control."""

from .circuit import Circuit
from .modulation import Method, voltage_reach
from .motor import Motor, circuit_of, inertia_of, nameplate, saturation
from .protection import FAULTS
from .ratings import Base
from .supply import polarity
from .transforms import clarke, inverse_clarke

__all__ = [
    "FAULTS",
    "Base",
    "Circuit",
    "Method",
    "Motor",
    "circuit_of",
    "clarke",
    "inertia_of",
    "inverse_clarke",
    "nameplate",
    "polarity",
    "saturation",
    "voltage_reach",
]
