"""What a filter knows of the system that it watches."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Input, Output, Parameters

Method: TypeAlias = Literal["euler", "midpoint", "rk4"]


def integrate(slope: Callable[[Value, float], Value], x: Value, period: Value, method: Method) -> Value:
    """One step of x' = slope(x, share of the period gone)."""
    k1 = slope(x, 0.0)
    if method == "euler":
        return x + period * k1
    k2 = slope(x + period / 2 * k1, 0.5)
    if method == "midpoint":
        return x + period * k2
    k3 = slope(x + period / 2 * k2, 0.5)
    k4 = slope(x + period * k3, 1.0)
    return x + period / 6 * (k1 + 2 * (k2 + k3)) + period / 6 * k4


class Model(Parameters):
    """A differential equation and a measurement, written with NumPy. Jacobians are derived from them.

    Its filter has the inputs `u` and `measurement`. A model in discrete time gives `transition` instead of
    `derivative`.

    Example:
        >>> class Pendulum(estimators.Model):
        ...     length: float
        ...
        ...     def derivative(self, x, u):
        ...         return np.stack([x[1], u - 9.81 / self.length * np.sin(x[0])])
        ...
        ...     def measure(self, x):
        ...         return x[0]
        >>> ekf = estimators.EKF(Pendulum(0.5), x0=[0, 0], Q=1e-4, R=0.01, period=0.01)
    """

    has_input: ClassVar[bool] = True
    """Off for a model that nothing drives; its filter then has no input `u`."""

    def derivative(self, x: Value, u: Value) -> Value:
        """The state's slope.

        Args:
            x: the state, as a vector.
            u: the input, or 0 for a model that has none.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method derivative(self, x, u)")

    def measure(self, x: Value) -> Value:
        """What the sensors would read in this state.

        Args:
            x: the state, as a vector.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method measure(self, x)")

    def transition(self, x: Value, u: Value, period: Value) -> Value:
        """The state one period on. Override it for a model in discrete time.

        Args:
            x: the state now.
            u: the input's mean over the period.
            period: in s.
        """
        return integrate(lambda x, _: self.derivative(x, u), x, period, "rk4")

    def constrain(self, x: Value) -> Value:
        """The nearest state that makes sense; applied after each correction.

        Args:
            x: the corrected state.
        """
        return x

    # The rest shapes a filter's ports. The motor's models override it.

    _measured: ClassVar[str] = "measurement"

    def _ports(self, states: int, measurements: int) -> list[Input | Output]:
        return [
            *([Input("any", name="u", gaps=True)] if self.has_input else []),
            Input("any", name="measurement", gaps=True),
            Output("any", shape=states, name="state"),
            Output("any", shape=states, name="std"),
            Output("any", shape=measurements, name="innovation"),
        ]

    def _input(self, mean: Mapping[str, Value]) -> Value:
        return mean.get("u", 0.0)

    def _report(self, x: Value, covariance: Value) -> dict[str, Any]:
        return {"state": x, "std": np.sqrt(np.maximum(np.diagonal(covariance), 0.0))}
