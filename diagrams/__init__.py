"""Wiring blocks into diagrams, running them, and their results."""

import importlib
from typing import TYPE_CHECKING, Any

from ._diagram import Diagram, Node, Port, add_to_bdsim, from_bdsim, load_c
from ._engine.stepping import Run
from ._measures import MeasurementWarning, Spectrum, StepFigures, mean, rms, spectrum, step_figures, thd
from ._results.errors import Interrupted, SimulationError
from ._results.result import Result
from ._results.signal import Signal

if TYPE_CHECKING:
    from ._export import export_c
    from ._fmi import export_fmu, load_fmu
    from ._linear import FrequencyResponse, frequency_response, linearize

__all__ = [
    "Diagram",
    "FrequencyResponse",
    "Interrupted",
    "MeasurementWarning",
    "Node",
    "Port",
    "Result",
    "Run",
    "Signal",
    "SimulationError",
    "Spectrum",
    "StepFigures",
    "add_to_bdsim",
    "export_c",
    "export_fmu",
    "frequency_response",
    "from_bdsim",
    "linearize",
    "load_c",
    "load_fmu",
    "mean",
    "rms",
    "spectrum",
    "step_figures",
    "thd",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """These rooms load on first use, so that a plain run does not wait for them."""
        for room in ("._linear", "._export", "._fmi") if name in __all__ else ():
            if name in (module := importlib.import_module(room, __name__)).__all__:
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
