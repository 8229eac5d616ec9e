"""The extended and the unscented Kalman filter."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ...blocks._base import OptionalValue, Value
from ...blocks._core import Declaration, Events, State, given, parameter
from ...blocks._symbols import jacobian
from .gaussian import Correction, as_covariance, as_matrix, correct, pack_lower, symmetric, unpack_lower
from .model import Method, Model, integrate
from .sampled import Filter, between, measurement


class Tuned(Filter):
    """The tuning that a Kalman filter and a bank of the motor's filters share."""

    Q: OptionalValue = parameter(
        default=None,
        kw_only=True,
        doc="The covariance of the process noise, added at every tick: a number, a diagonal or a matrix, in the "
        "states' SI units squared. Raise an entry to let that state follow faster, with more noise. A motor's "
        "filter scales its default from the rated values.",
    )
    R: OptionalValue = parameter(
        default=None,
        kw_only=True,
        doc="The covariance of the measurement's noise: a number, a diagonal or a matrix; in A^2 for a motor. Raise "
        "it to trust the sensor less.",
    )
    x0: OptionalValue = parameter(
        default=None,
        kw_only=True,
        doc="The estimate one period before the first tick, in the order of the model's states.",
    )
    P0: OptionalValue = parameter(
        default=None, kw_only=True, doc="The covariance of the error in `x0`: a number, a diagonal or a matrix."
    )
    Q_period: float | None = parameter(
        default=None,
        unit="s",
        above=0,
        kw_only=True,
        doc="The period at which `Q` was tuned. At another period, `Q` is scaled in proportion. Without it, a given "
        "`Q` is added as it stands.",
    )
    method: Method = parameter(default="rk4", kw_only=True, doc="How the model is integrated over a period.")

    def replace(self, **changes: Any) -> Self:
        if "Q" in changes and given(self)["Q"] is None:  # a changed default stays in the default's units
            changes = {"Q_period": self.Q_period, **changes}
        return super().replace(**changes)


class KalmanFilter(Tuned):
    """One Gaussian estimate."""

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        """The model, and the values of those among Q, R, x0, P0 and Q_period that were not given."""
        raise NotImplementedError

    def prepare(self) -> None:
        self._model, defaults = self._setup()
        if self.Q is not None:
            defaults.pop("Q_period", None)
        size = np.size({"x0": self.x0, **defaults}["x0"])
        for name in ("x0", "Q", "R", "P0", "Q_period"):
            if getattr(self, name) is None:
                if name not in defaults and name != "Q_period":
                    raise self.refuse(f"{name} is not given. A filter needs x0, Q and R.")
                setattr(self, name, defaults.get(name))
        self.x0 = np.atleast_1d(np.array(self.x0, dtype=float))
        if self.x0.shape != (size,):
            raise self.refuse(f"x0 must be a list of {size} numbers, one for each state.")
        self.Q = as_covariance(self, "Q", self.Q, size)
        self.P0 = as_covariance(self, "P0", self.P0, size)
        self.R = as_covariance(self, "R", self.R, self._count_measurements(), definite=True)
        self._packed_start = pack_lower(as_matrix(self.P0))

    def _count_measurements(self) -> int:
        try:
            with np.errstate(all="ignore"):
                return np.size(self._model.measure(self.x0))
        except (NotImplementedError, IndexError, ValueError) as error:
            raise self.refuse(f"the model cannot measure x0 = {self.x0}: {error}.") from None

    def declare(self) -> list[Declaration]:
        outline = self._outline(self._model, np.size(self.x0), len(as_matrix(self.R)))
        return [*outline, State("x0", name="x"), State("_packed_start", name="P"), *super().declare()]

    def step(self, x: Value, P: Value, events: Events, **values: Value) -> Value:
        start, end, kept = self._recall(values)
        u = self._model._input(between(start, end))
        y = measurement(self._model, values, len(as_matrix(self.R)))
        x = x + self._disturbance(events)
        rise = self._rise(self._model, start, end)

        x, P = self._predict(x, unpack_lower(P), u, self.period, rise)
        found = self._correct(x, P + self._process_noise(self.period), y)
        return self._unless_gated(values, kept | self._publish(found) | {"linearisation": u})

    # A smoother needs these three, and from `step` the "predicted" mean, its "prior" and the "linearisation".

    @property
    def _tracked(self) -> Model:
        """The model of all that the filter estimates, which may be more than `x0` speaks of."""
        return self._model

    def _belief(self, states: Mapping[str, Value]) -> tuple[Value, Value]:
        """The mean and the packed covariance of all that, from the block's states."""
        return states["x"], states["P"]

    def _transition(self, x: Value, linearisation: Value, period: Value) -> Value:
        """The Jacobian of the step from `x`."""
        return jacobian(self._advance, x, linearisation, period)

    def _publish(self, found: Correction) -> dict[str, Value]:
        return self._model._report(found.x, found.P) | {
            "x": found.x,
            "P": pack_lower(found.P),
            "covariance": found.P,
            "innovation": found.innovation,
            "innovation_covariance": found.S,
            "predicted": found.predicted,
            "prior": found.prior,
        }

    def _process_noise(self, period: Value) -> Value:
        return as_matrix(self.Q) * (1.0 if self.Q_period is None else period / self.Q_period)

    def _advance(self, x: Value, u: Value, period: Value, method: Method | None = None, rise: Value = 0.0) -> Value:
        """The state one period on, under an input of mean `u` that changes by `rise` along the way."""
        model = self._model
        if type(model).transition is not Model.transition:
            return np.ravel(model.transition(x, u, period))
        method = method or self.method
        rise = 0.0 if method == "euler" else rise

        def slope(x: Value, share_gone: float) -> Value:
            return np.ravel(model.derivative(x, u + (share_gone - 0.5) * rise))

        return integrate(slope, x, period, method)

    def _measure(self, x: Value) -> Value:
        return np.ravel(self._model.measure(x))

    def _predict(self, x: Value, P: Value, u: Value, period: Value, rise: Value = 0.0) -> tuple[Value, Value]:
        """The mean and covariance one period on, before the process noise."""
        raise NotImplementedError

    def _expect(self, x: Value, P: Value) -> tuple[Value, Value, Value]:
        """The measurement's mean, its covariance with the state, and its own before the sensor's noise."""
        raise NotImplementedError

    def _correct(self, x: Value, P: Value, y: Value) -> Correction:
        expected, cross, spread = self._expect(x, P)
        found = correct(x, P, y - expected, cross, spread + as_matrix(self.R))
        return found._replace(x=self._model.constrain(found.x))


class Extended(KalmanFilter):
    """A filter that carries the covariance through the model's Jacobians."""

    linearise: Method | None = parameter(
        default=None,
        kw_only=True,
        doc="The method whose step is differentiated; None for `method` itself. A cheaper one often serves.",
    )

    def caption(self) -> str:
        return "EKF"

    def _linearised_step(self, x: Value, u: Value, period: Value) -> Value:
        return self._advance(x, u, period, self.linearise)

    def _transition(self, x: Value, linearisation: Value, period: Value) -> Value:
        return jacobian(self._linearised_step, x, linearisation, period)

    def _predict(self, x: Value, P: Value, u: Value, period: Value, rise: Value = 0.0) -> tuple[Value, Value]:
        G = jacobian(self._linearised_step, x, u, period)
        return self._advance(x, u, period, rise=rise), symmetric(G @ P @ G.T)

    def _expect(self, x: Value, P: Value) -> tuple[Value, Value, Value]:
        H = jacobian(self._measure, x)
        cross = P @ H.T
        return self._measure(x), cross, H @ cross


class Unscented(KalmanFilter):
    """A filter on van der Merwe's scaled sigma points, which are drawn anew for the correction."""

    alpha: float = parameter(
        default=1.0,
        above=0,
        kw_only=True,
        doc="How far the sigma points spread: they lie alpha sqrt(states + kappa) standard deviations from the mean.",
    )
    beta: float = parameter(
        default=2.0, kw_only=True, doc="The centre point's extra weight in the covariance; 2 is best for a Gaussian."
    )
    kappa: float = parameter(
        default=0.0, kw_only=True, doc="Added to the number of states in the sigma points' spread."
    )

    def prepare(self) -> None:
        super().prepare()
        as_covariance(self, "P0", self.P0, np.size(self.x0), definite=True)
        if np.size(self.x0) + self.kappa <= 0:
            raise self.refuse(f"kappa must be above minus the number of states, -{np.size(self.x0)}.")

    def caption(self) -> str:
        return "UKF"

    def _transform(self, function: Any, x: Value, P: Value) -> tuple[Value, Value, Value]:
        """The unscented transform: the mean of function(x), its covariance with x, and its own covariance."""
        spread = self.alpha**2 * (len(x) + self.kappa)  # van der Merwe's n + lambda
        weight = 0.5 / spread  # of each sigma point but the centre
        root = np.linalg.cholesky(spread * P).T
        steps = np.concatenate([root, -root])  # from the centre to the other sigma points

        centre = function(x)
        away = np.stack([function(x + step) - centre for step in steps])
        shift = np.sum(away, axis=0) * weight
        # The weighted covariance about the mean, rewritten about the centre point so that nothing large cancels.
        covariance = away.T @ away * weight + (self.beta - self.alpha**2) * np.outer(shift, shift)
        cross = steps.T @ away * weight
        return centre + shift, cross, symmetric(covariance)

    def _predict(self, x: Value, P: Value, u: Value, period: Value, rise: Value = 0.0) -> tuple[Value, Value]:
        mean, _, covariance = self._transform(lambda x: self._advance(x, u, period, rise=rise), x, P)
        return mean, covariance

    def _expect(self, x: Value, P: Value) -> tuple[Value, Value, Value]:
        return self._transform(self._measure, x, P)


class EKF(Extended):
    """An extended Kalman filter of any `Model`. It needs `x0`, `Q` and `R`.

    Example:
        >>> class Level(estimators.Model):
        ...     has_input = False
        ...     def derivative(self, x, u):
        ...         return 0 * x
        ...     def measure(self, x):
        ...         return x
        >>> d = db.Diagram(period=0.01)
        >>> ekf = d.add("ekf", estimators.EKF(Level(), x0=[0.0], Q=1e-6, R=0.01))
        >>> d.connect(d.add("gauge", blocks.Constant(3.0)).y, ekf.measurement)
        >>> print(d.run(1.0)["ekf.state"].values[-1].round(2))
        [3.]
    """

    model: Model = parameter(doc="The system's equations and its measurement. The Jacobians are derived from them.")

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        return self.model, {"P0": 1.0}
