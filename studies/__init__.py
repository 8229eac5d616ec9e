"""Ready-made drives and scenarios, and studies on them."""

from ._batch import Comparison, LogUniform, Normal, Scorecard, Sweep, Uniform, compare, scorecard, sweep, tune
from ._drives.controller import controller
from ._drives.dc_link import DCLink
from ._drives.direct_torque import DirectTorque
from ._drives.drive import sensorless_drive, watch
from ._drives.field_orientation import FieldOrientation
from ._drives.motor_plot import plot_motor
from ._drives.protection import Protection
from ._drives.scenarios import Scenario, scenario, scenarios
from ._fitting import Fit, fit
from ._identification import Identification, identify
from ._papers import Claim, Reproduction, plot_observability, reproduce
from ._recordings import Recording, RecordingWarning
from ._replay import Replay, replay
from ._settings import Tuning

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
