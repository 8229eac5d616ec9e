"""Ready-made drives and scenarios, and studies on them."""

from ._batch import *  # noqa: F403
from ._drives.controller import controller
from ._drives.drive import sensorless_drive, watch
from ._drives.field_orientation import FieldOrientation
from ._drives.scenarios import Scenario, scenario, scenarios
from ._papers import *  # noqa: F403
from ._recordings import *  # noqa: F403
from ._replay import *  # noqa: F403

__all__ = ["FieldOrientation", "Scenario", "controller", "scenario", "scenarios", "sensorless_drive", "watch"]
