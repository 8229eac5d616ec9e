"""Wiring blocks into diagrams, running them, and their results."""

from typing import TYPE_CHECKING

from ..blocks._base import on_first_use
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
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "._export": "export_c",
            "._fmi": "export_fmu load_fmu",
            "._linear": "FrequencyResponse frequency_response linearize",
        },
    )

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


def __dir__() -> list[str]:
    return list(__all__)
