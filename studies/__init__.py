"""Ready-made drives and scenarios, and studies on them."""

from typing import TYPE_CHECKING

from ..blocks._base import on_first_use
from ._drives.controller import controller
from ._drives.dc_link import DCLink
from ._drives.direct_torque import DirectTorque
from ._drives.drive import sensorless_drive, watch
from ._drives.field_orientation import FieldOrientation
from ._drives.motor_plot import plot_motor
from ._drives.protection import Protection
from ._drives.scenarios import Scenario, scenario, scenarios
from ._settings import Tuning

if TYPE_CHECKING:
    from ._batch import Comparison, LogUniform, Normal, Scorecard, Sweep, Uniform, compare, scorecard, sweep, tune
    from ._fitting import Fit, fit
    from ._identification import Identification
    from ._identification.identify import identify
    from ._papers import Claim, Reproduction, plot_observability, reproduce
    from ._recordings import Recording, RecordingWarning
    from ._replay import Replay, replay
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "._batch": "Comparison LogUniform Normal Scorecard Sweep Uniform compare scorecard sweep tune",
            "._fitting": "Fit fit",
            "._identification": "Identification identify",
            "._papers": "Claim Reproduction plot_observability reproduce",
            "._recordings": "Recording RecordingWarning",
            "._replay": "Replay replay",
        },
    )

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


def __dir__() -> list[str]:
    return list(__all__)
