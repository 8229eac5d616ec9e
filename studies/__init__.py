"""Ready-made drives and scenarios, and studies on them."""

import importlib
from typing import TYPE_CHECKING, Any

from ._batch import Comparison, LogUniform, Normal, Scorecard, Sweep, Uniform, compare, scorecard, sweep, tune
from ._drives.controller import controller
from ._drives.dc_link import DCLink
from ._drives.direct_torque import DirectTorque
from ._drives.drive import sensorless_drive, watch
from ._drives.field_orientation import FieldOrientation
from ._drives.motor_plot import plot_motor
from ._drives.protection import Protection
from ._drives.scenarios import Scenario, scenario, scenarios
from ._recordings import Recording, RecordingWarning
from ._replay import Replay, replay
from ._settings import Tuning

if TYPE_CHECKING:
    from ._fitting import Fit, fit
    from ._identification import Identification, identify
    from ._papers import Claim, Reproduction, plot_observability, reproduce

__all__ = [
    "Claim",
    "Comparison",
    "DCLink",
    "DirectTorque",
    "FieldOrientation",
    "Fit",
    "Identification",
    "LogUniform",
    "Normal",
    "Protection",
    "Recording",
    "RecordingWarning",
    "Replay",
    "Reproduction",
    "Scenario",
    "Scorecard",
    "Sweep",
    "Tuning",
    "Uniform",
    "compare",
    "controller",
    "fit",
    "identify",
    "plot_motor",
    "plot_observability",
    "replay",
    "reproduce",
    "scenario",
    "scenarios",
    "scorecard",
    "sensorless_drive",
    "sweep",
    "tune",
    "watch",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """These rooms load on first use, so that a plain run does not wait for them."""
        for room in ("._fitting", "._identification", "._papers") if name in __all__ else ():
            if name in (module := importlib.import_module(room, __name__)).__all__:
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
