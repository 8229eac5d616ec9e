"""From a wired diagram to a checked order of evaluation, the same for both engines."""

from .cache import Cache
from .flatten import Flat, flatten
from .plan import plan_for
from .schedule import Schedule
from .selection import all_signals, select

__all__ = ["Cache", "Flat", "Schedule", "all_signals", "flatten", "plan_for", "select"]
