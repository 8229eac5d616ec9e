"""The flux simulators and observers of Verghese and Sanders. A gain k1 I + k2 J is the complex k1 + j k2."""

import math
from typing import Any, Literal, Self

import numpy as np

from ...blocks._base import OptionalNumber, OptionalValue, Value
from ...blocks._core import parameter
from ...blocks._drive import Motor, circuit_of
from ...blocks._symbols import conjugate, cross, norm, rotate, turn, unit_vector
from .._filters.sampled import between
from .models import electrical_slopes
from .observer import Inputs, Observer

_ONE = np.array([1.0, 0.0])
_ZERO = np.zeros(2)
_LEAST_FLUX = 0.1  # of rated; below it, the voltage model does not divide by the flux to find the speed


def _inverse(z: Value) -> Value:
    return conjugate(z) * (1 / (z @ z))


def _exp(z: Value) -> Value:
    return np.exp(z[0]) * unit_vector(z[1])


def _mean_exp(z: Value) -> Value:
    """(exp(z) - 1) / z: the mean of exp(z t) from t = 0 to 1."""
    series = _ONE + rotate(z, _ONE / 2 + rotate(z, _ONE / 6 + rotate(z, _ONE / 24 + z / 120)))
    small = z @ z < 1e-4
    return np.where(small, series, rotate(_exp(z) - _ONE, _inverse(np.where(small, _ONE, z))))


def _root(z: Value) -> Value:
    """The complex square root whose real part is not negative."""
    larger = np.sqrt(0.5 * (norm(z) + abs(z[0])))
    smaller = 0.5 * z[1] / np.where(larger > 0, larger, 1.0)
    return np.where(z[0] >= 0, np.stack([larger, smaller]), np.stack([abs(smaller), np.copysign(larger, z[1])]))


class FluxObserver(Observer):
    """Linear at a given speed, so it can be sampled exactly, as in (51) and (52) of Verghese and Sanders."""

    method: Literal["exact", "exact-held", "euler"] = parameter(
        default="exact",
        kw_only=True,
        doc='How it is sampled. "exact" takes each input at its mean over the period. "exact-held" is the paper\'s '
        'form, which holds the inputs from the period\'s start and so lags by half a sample. "euler" diverges at '
        "speed.",
    )
    initial_flux: Value = parameter(
        default=(0.0, 0.0),
        unit="Wb",
        kw_only=True,
        doc="The estimate of the rotor flux at the start, as (alpha, beta).",
    )
    initial_current: Value = parameter(
        default=(0.0, 0.0),
        unit="A",
        kw_only=True,
        doc="The stator current that it assumes at the start, as (alpha, beta).",
    )

    def prepare(self) -> None:
        if np.shape(self.initial_flux) != (2,) or np.shape(self.initial_current) != (2,):
            raise self.refuse("initial_flux and initial_current must be space vectors: two components each.")
        super().prepare()

    @classmethod
    def published(cls, motor: Motor, **changes: Any) -> Self:
        """The paper's gains and its sampled form.

        Args:
            motor: the motor as the observer believes it to be.
            **changes: parameters to set otherwise than the paper does.
        """
        return cls(motor, method="exact-held").replace(**changes)

    def _free_slope(self, z: Value, speed: Value) -> Value:
        """The slope with no voltage and no current: that of the estimate's error."""
        return self._slope(z, {"voltage": _ZERO, "current": _ZERO, "speed": speed})

    def _advance(self, z: Value, start: Inputs, end: Inputs) -> Value:
        inputs = between(start, end, 0.5 if self.method == "exact" else 0.0)
        slope = self._slope(z, inputs)
        return z + self.period * (slope if self.method == "euler" else self._mean_slope(slope, inputs["speed"]))

    def _mean_slope(self, slope: Value, speed: Value) -> Value:
        """(exp(s T) - 1) / (s T) times the slope, for the one complex pole s."""
        return rotate(slope, _mean_exp(self.period * self._free_slope(_ONE, speed)))


class _Reduced(FluxObserver):
    """The derivative-free form: the state z mixes flux and current so that no signal is differentiated."""

    def _mix(self) -> tuple[Value, Value]:
        """The complex a and b of z = a flux + b current."""
        raise NotImplementedError

    def _initial(self) -> Value:
        a, b = self._mix()
        if a @ a < 1e-12:
            raise self.refuse("this gain makes the observer infinitely fast. Change k1.")
        return rotate(self.initial_flux, a) + rotate(self.initial_current, b)

    def _flux(self, z: Value, current: Value) -> Value:
        a, b = self._mix()
        return rotate(z - rotate(current, b), _inverse(a))

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        return {"flux": self._flux(z, inputs["current"]), "speed": inputs["speed"]}

    def _both_models(self, z: Value, inputs: Inputs) -> tuple[Value, Value]:
        """The flux's slope by the rotor's equation, and the stator flux's by the stator's."""
        c = circuit_of(self.motor)
        current = inputs["current"]
        rotor = c.flux_slope(current, self._flux(z, current), c.pole_pairs * inputs["speed"])
        return rotor, inputs["voltage"] - c.Rs * current


class _RotorForm(_Reduced):
    def _gain(self) -> Value:
        return _ZERO

    def _mix(self) -> tuple[Value, Value]:
        c = circuit_of(self.motor)
        return _ONE - c.coupling * self._gain(), -c.leakage * self._gain()

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        rotor, stator = self._both_models(z, inputs)
        return rotor - rotate(stator, self._gain())


class CurrentModel(_RotorForm):
    """The rotor's equation, simulated from current and encoder. Its error decays with the rotor time constant.

    It is (9) of Verghese and Sanders, and its error obeys their (11).
    """

    def _unless_gated(self, values: Inputs, found: dict[str, Value]) -> dict[str, Value]:
        return found  # it reads no voltage, so it follows a coasting motor


class RotorObserver(_RotorForm):
    """The current model, corrected by the error in the voltage that it predicts.

    It is (15) of Verghese and Sanders with the gain (25), in the form (22) to (24) that needs no derivatives. By their
    (17), the error's pole is the current model's over 1 - (k1 + j k2) Lm / Lr.
    """

    k1: OptionalNumber = parameter(
        default=None, doc="The gain's real part; by default Lr / (2 Lm), which doubles the pole."
    )
    k2: float = parameter(default=0.0, doc="The gain's imaginary part, which turns the correction.")

    def prepare(self) -> None:
        self.k1 = self.motor.Lr / (2 * self.motor.Lm) if self.k1 is None else self.k1
        super().prepare()

    def _gain(self) -> Value:
        return np.stack([self.k1, self.k2])


class StatorObserver(_Reduced):
    """The voltage model, corrected by the error in the current that it predicts.

    It is (32) and (33) of Verghese and Sanders. With h = (k1 + j k2) Tr / Lm, their (35) makes the error's pole the
    current model's times h / (h - 1). A real h between 0 and 1 is unstable.
    """

    k1: OptionalNumber = parameter(
        default=None, unit="ohm", doc="The gain's real part; by default that of h = 2, which doubles the pole."
    )
    k2: float = parameter(default=0.0, unit="ohm", doc="The gain's imaginary part, which turns the correction.")

    def prepare(self) -> None:
        self.k1 = 2 * self.motor.Lm * self.motor.Rr / self.motor.Lr if self.k1 is None else self.k1
        super().prepare()

    def _h(self) -> Value:
        return np.stack([self.k1, self.k2]) * (1 / (self.motor.Lm * circuit_of(self.motor).rotor_rate))

    def _mix(self) -> tuple[Value, Value]:
        c = circuit_of(self.motor)
        return _ONE - self._h(), c.leakage / c.coupling * _ONE

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        rotor, stator = self._both_models(z, inputs)
        return stator * (self.motor.Lr / self.motor.Lm) - rotate(rotor, self._h())


class VoltageModel(FluxObserver):
    """The stator's equation, integrated. It needs no encoder, but an error or an offset never decays.

    The flux is (31) of Verghese and Sanders. The speed is our addition: the one that makes the rotor's equation hold.
    """

    bandwidth: float = parameter(
        default=40.0, unit="Hz", above=0, doc="The double pole of the filter through which the speed is found."
    )
    _encoder = False

    def _initial(self) -> Value:
        c = circuit_of(self.motor)
        self._least = _LEAST_FLUX * self.motor.base.flux
        stator_flux = c.coupling * self.initial_flux + c.leakage * self.initial_current
        return [*stator_flux, *self.initial_flux, 0.0]

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        c = circuit_of(self.motor)
        return {"flux": (z[:2] - c.leakage * inputs["current"]) * (1 / c.coupling), "speed": z[4] * (1 / c.pole_pairs)}

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        """z is the stator flux, a rotor flux that follows it by the rotor's equation, and that equation's speed."""
        c = circuit_of(self.motor)
        current = inputs["current"]
        rate = 2 * math.pi * self.bandwidth
        flux = self._estimate(z, inputs)["flux"]
        follower = z[2:4]
        electrical_speed = z[4]
        following = c.flux_slope(current, flux, electrical_speed) + 2 * rate * (flux - follower)
        lead = cross(follower, flux) / np.maximum(flux @ flux, self._least**2)
        return np.concatenate([inputs["voltage"] - c.Rs * current, following, np.stack([rate**2 * lead])])

    def _advance(self, z: Value, start: Inputs, end: Inputs) -> Value:
        if self.method == "euler":
            return super()._advance(z, start, end)
        return Observer._advance(self, z, start, end if self.method == "exact" else start)


class FullOrderObserver(FluxObserver):
    """Estimates current and flux, corrected by the current's error through the gains k1 + j w k2 and k3 + j w k4.

    It is (45) of Verghese and Sanders. The gains follow from `poles` by their (47), (49) and (50).
    """

    poles: Value = parameter(
        default=(2.0, 4.0),
        above=0,
        doc="(p1, p2): the gains are set so that the error's poles are p1 and p2 times the current model's.",
    )
    gains: OptionalValue = parameter(
        default=None,
        doc="(k1, k2, k3, k4) directly, in place of `poles`. All zero is the uncorrected fourth-order model.",
    )
    _filters_current = True

    def prepare(self) -> None:
        if np.shape(self.poles) != (2,) or (self.gains is not None and np.shape(self.gains) != (4,)):
            raise self.refuse("poles must be (p1, p2), and gains (k1, k2, k3, k4).")
        if self.gains is None:
            c = circuit_of(self.motor)
            p1, p2 = self.poles
            k2 = p1 + p2 - 1
            k4 = (p1 * p2 - k2) * c.leakage / c.coupling
            k1 = c.resistance / c.leakage - k2 * c.rotor_rate  # (47a)
            k3 = -(c.Lm + k4) * c.rotor_rate  # (47b)
            self.gains = np.array([k1, k2, k3, k4])
        super().prepare()

    @classmethod
    def published(cls, motor: Motor, **changes: Any) -> Self:
        return super().published(motor, **{"poles": (2.0, 10.0)} | changes)

    @classmethod
    def uncorrected(cls, motor: Motor, **changes: Any) -> Self:
        """The fourth-order model, the paper's (42), simulated from voltage and encoder.

        Args:
            motor: the motor as the model believes it to be.
            **changes: any other parameters.
        """
        return cls(motor, gains=np.zeros(4), **changes)

    def _initial(self) -> Value:
        return np.concatenate([self.initial_current, self.initial_flux])

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        return {"filtered_current": z[:2], "flux": z[2:], "speed": inputs["speed"]}

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        speed = self.motor.pole_pairs * inputs["speed"]
        error = z[:2] - inputs["current"]
        k1, k2, k3, k4 = np.ravel(self.gains)
        on_current = k1 * error + k2 * speed * turn(error)
        on_flux = k3 * error + k4 * speed * turn(error)
        correction = np.concatenate([on_current, on_flux])
        return electrical_slopes(circuit_of(self.motor), z, inputs["voltage"], speed) + correction

    def _mean_slope(self, slope: Value, speed: Value) -> Value:
        """The same function f of the complex 2 by 2 matrix A T, by Newton's form on its two eigenvalues.

        f(A T) = f(p) + f[p, q] (A T - p), where f[p, q] = (exp[p, q] - f(p)) / q and q is the larger. It holds for
        poles of any size, and for equal ones.
        """
        # A T is [[a, b], [c, d]]: its columns are the slopes of a unit current and of a unit flux.
        unit_current, unit_flux = np.eye(4)[::2]
        a, c = self.period * self._free_slope(unit_current, speed).reshape(2, 2)
        b, d = self.period * self._free_slope(unit_flux, speed).reshape(2, 2)

        middle = 0.5 * (a + d)
        half_gap = 0.5 * (a - d)
        root = _root(rotate(half_gap, half_gap) + rotate(b, c))
        outward = np.where(middle @ root >= 0, root, -root)
        p = middle - outward
        q = middle + outward

        between_exps = rotate(_exp(middle + root), _mean_exp(-2 * root))  # exp[p, q], in the order that cannot overflow
        at_p = _mean_exp(p)
        tiny = q @ q < 1e-12  # f[p, q] tends to one half
        divided = np.where(tiny, _ONE / 2, rotate(between_exps - at_p, _inverse(np.where(tiny, _ONE, q))))
        moved = self.period * self._free_slope(slope, speed)
        rows = zip(slope.reshape(2, 2), moved.reshape(2, 2), strict=True)
        return np.concatenate([rotate(own, at_p) + rotate(turned - rotate(own, p), divided) for own, turned in rows])
