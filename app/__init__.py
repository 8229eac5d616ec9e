"""Block-diagram simulation of sensorless induction-motor drives.

Names are imported on first use, so that the command line starts without NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import blocks, diagrams, estimators, studies
    from .blocks import Block, Crossing, Input, Motor, Noise, Output, Quantity, State, Value, block, parameter
    from .blocks._base import DiagramError, DriveblocksError, FileError, ParameterError, SlowBlockWarning
    from .diagrams import Diagram, Interrupted, Result, Signal, SimulationError

__all__ = [
    "Block",
    "Crossing",
    "Diagram",
    "DiagramError",
    "DriveblocksError",
    "FileError",
    "Input",
    "Interrupted",
    "Motor",
    "Noise",
    "Output",
    "ParameterError",
    "Quantity",
    "Result",
    "Signal",
    "SimulationError",
    "SlowBlockWarning",
    "State",
    "Value",
    "block",
    "blocks",
    "diagrams",
    "estimators",
    "parameter",
    "studies",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name in ("blocks", "diagrams", "estimators", "studies"):
            return importlib.import_module(f".{name}", __name__)
        for home in (".blocks._base", ".blocks", ".diagrams") if name in __all__ else ():
            if hasattr(module := importlib.import_module(home, __name__), name):
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
