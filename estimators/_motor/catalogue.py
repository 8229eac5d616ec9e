"""The estimators by the names that the command line uses."""

from typing import Any

from ...blocks._base import ParameterError, suggest
from ...blocks._drive import Motor
from .._filters.sampled import Estimator
from .adaptive import MRAS, AdaptiveObserver
from .banks import IMMEKF, MCMMEKF, MMEKF
from .flux_observers import CurrentModel, FullOrderObserver, RotorObserver, StatorObserver, VoltageModel
from .kalman import EKF5, EKF6, UKF
from .reduced_order import ReducedOrderObserver
from .resistance import DelayedStateEKF, ResistanceEKF
from .robust import RobustEKF

_CLASSES: dict[str, Any] = {
    "robust-ekf": RobustEKF,
    "ekf6": EKF6,
    "ekf5": EKF5,
    "mm-ekf": MMEKF,
    "imm-ekf": IMMEKF,
    "mc-mm-ekf": MCMMEKF,
    "ukf": UKF,
    "mras": MRAS,
    "adaptive-observer": AdaptiveObserver,
    "reduced-order-observer": ReducedOrderObserver,
    "current-model": CurrentModel,
    "rotor-observer": RotorObserver,
    "voltage-model": VoltageModel,
    "stator-observer": StatorObserver,
    "full-order-observer": FullOrderObserver,
    "resistance-ekf": ResistanceEKF,
    "delayed-state-ekf": DelayedStateEKF,
}
_PUBLISHED = ":published"


def names() -> list[str]:
    """The estimators that `create` knows."""
    return list(_CLASSES)


def class_of(name: str) -> Any:
    plain = str(name).lower().removesuffix(_PUBLISHED)
    if plain not in _CLASSES:
        raise ParameterError(f"There is no estimator {name!r}. {suggest(plain, _CLASSES)}")
    return _CLASSES[plain]


def create(name: str, motor: Motor, **parameters: Any) -> Estimator:
    """An estimator by name, with its default tuning.

    Args:
        name: one of `names()`. With ":published" after it, as in "ekf5:published", it has its paper's form and tuning.
        motor: the motor as the estimator believes it to be.
        **parameters: any of that estimator's own parameters.

    Example:
        >>> motor = db.Motor.load("motulator-2200w")
        >>> estimators.create("mras", motor, bandwidth=20).bandwidth
        20.0
    """
    build = class_of(name)
    if name.lower().endswith(_PUBLISHED):
        if not hasattr(build, "published"):
            raise ParameterError(f"{name!r}: this estimator is from none of the papers. Leave out {_PUBLISHED!r}.")
        build = build.published
    estimator: Estimator = build(motor, **parameters)
    return estimator


def summaries() -> dict[str, str]:
    """A line on each estimator."""
    return {name: cls.__doc__.partition("\n")[0] for name, cls in _CLASSES.items()}
