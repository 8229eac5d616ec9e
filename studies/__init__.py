"""Ready-made drives and scenarios, and studies on them."""

from ._batch import Comparison, LogUniform, Normal, Scorecard, Sweep, Uniform, compare, scorecard, sweep, tune
from ._drives.controller import controller
from ._drives.drive import sensorless_drive, watch
from ._drives.field_orientation import FieldOrientation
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
    "FieldOrientation",
    "Fit",
    "Identification",
    "LogUniform",
    "Normal",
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
