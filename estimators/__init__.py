"""Models, filters and observers.

The motor's estimators all take `voltage` and `current` in the stator frame, and `speed` if they need an encoder.
They all give `speed` and `flux`, so one replaces another without rewiring.
"""

from ._filters.bank import Bank
from ._filters.kalman import EKF
from ._filters.model import Model
from ._filters.sampled import Estimator
from ._motor.adaptive import MRAS, AdaptiveObserver
from ._motor.banks import IMMEKF, MCMMEKF, MMEKF
from ._motor.catalogue import create, names
from ._motor.flux_observers import CurrentModel, FullOrderObserver, RotorObserver, StatorObserver, VoltageModel
from ._motor.kalman import EKF5, EKF6, UKF
from ._motor.models import EightStateModel, FiveStateModel, SixStateModel
from ._motor.reduced_order import ReducedOrderObserver
from ._motor.resistance import DelayedStateEKF, ResistanceEKF
from ._motor.robust import RobustEKF

__all__ = [
    "EKF",
    "EKF5",
    "EKF6",
    "IMMEKF",
    "MCMMEKF",
    "MMEKF",
    "MRAS",
    "UKF",
    "AdaptiveObserver",
    "Bank",
    "CurrentModel",
    "DelayedStateEKF",
    "EightStateModel",
    "Estimator",
    "FiveStateModel",
    "FullOrderObserver",
    "Model",
    "ReducedOrderObserver",
    "ResistanceEKF",
    "RobustEKF",
    "RotorObserver",
    "SixStateModel",
    "StatorObserver",
    "VoltageModel",
    "create",
    "names",
]
