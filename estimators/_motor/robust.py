"""The default estimator: an eight-state filter that copes with wrong parameters, faults and a flying start."""

from typing import Any

from ...blocks._core.parameters import parameter
from ...blocks._drive.motor import Motor
from .._filters.kalman import Extended
from .._filters.model import Method, Model
from .kalman import default_tuning
from .models import FiveStateModel, SixStateModel


class RobustEKF(Extended):
    """Draft."""

    motor: Motor
    linearise: Method | None = parameter(default="midpoint", kw_only=True)

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        model = SixStateModel(self.motor) if self.motor.inertia else FiveStateModel(self.motor)
        return model, default_tuning(model)
