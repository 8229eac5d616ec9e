"""The speed-sensorless reduced-order observer.

It is that of Harnefors and Hinkkanen, with the adaptation of Rs by Hinkkanen, Harnefors and Luomi (IEEE Trans. Power
Electron., 2010). docs/reduced-order-observer.md has the equations.
"""

import math

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Declaration, Output, parameter
from ...blocks._drive import Base, Circuit, circuit_of, inertia_of
from ...blocks._symbols import cross, rotate
from .._filters.sampled import between
from .models import acceleration
from .observer import Inputs, Observer

_LEAST_FLUX = 0.01  # of rated; keeps the errors' ratios to the flux defined at the start
_RS_FREQUENCY = 0.25  # of rated. Above this stator frequency, Rs drops too little of the voltage to adapt.
_RS_CURRENT = 0.2  # of rated. With less torque current, a wrong Rs looks like a wrong speed.
_RS_MARGIN = 0.2  # the share that the adaptation's gain may take of that at which it turns unstable
_RS_RANGE = (-0.6, 1.5)  # of the error, as shares of the motor's Rs


class ReducedOrderObserver(Observer):
    """The reduced-order observer of Harnefors and Hinkkanen, the field's usual baseline; by default motulator's gain.

    The flux follows the stator's equation. What the rotor's equation misses along the flux corrects it, so that its
    error decays at 1 / (2 Tr) + `damping` |electrical speed| whatever the speed's error. The miss across the flux
    adapts the speed. It differentiates the current, so it runs only sampled.
    """

    bandwidth: float = parameter(
        default=60.0,
        unit="Hz",
        above=0,
        doc="The pole with which the estimate follows the speed. More is quicker and noisier.",
    )
    damping: float = parameter(default=0.2, at_least=0, doc="How much faster the flux's error decays with speed.")
    use_inertia: bool = parameter(
        default=False,
        kw_only=True,
        doc="Follow the torque and estimate `load_torque`, with a double pole at half the bandwidth.",
    )
    adapt_Rs: bool = parameter(default=False, kw_only=True, doc="Adapt `Rs` at low speed under load.")
    Rs_rate: float = parameter(
        default=4.0,
        unit="1/s",
        at_least=0,
        kw_only=True,
        doc="The gain with which `adapt_Rs` adapts, at rated current and low speed.",
    )

    _encoder = False
    output = None  # type: ignore[assignment]
    derivative = None  # type: ignore[assignment]

    def prepare(self) -> None:
        if self.use_inertia:
            inertia_of(self.motor, "use_inertia")
        self._base = np.array(self.motor.base)
        super().prepare()

    def declare(self) -> list[Declaration]:
        load = Output("torque", name="load_torque", when="use_inertia")
        return [*super().declare(), load, Output("resistance", name="Rs", when="adapt_Rs")]

    def _initial(self) -> Value:
        return np.zeros(5)  # rotor flux, electrical speed, load torque, and the error of the motor's Rs

    def _advance(self, z: Value, start: Inputs, end: Inputs) -> Value:
        flux = z[:2]
        speed = z[2]
        load = z[3]
        Rs_error = z[4]
        period = self.period
        base = Base(*self._base)
        mean = between(start, end)
        c = circuit_of(self.motor)._replace(Rs=self.motor.Rs + Rs_error)
        current = mean["current"]
        current_slope = (end["current"] - start["current"]) * (1 / period)
        by_stator = (mean["voltage"] - c.Rs * current - c.leakage * current_slope) * (1 / c.coupling)
        # The flux moves on an arc, whose mean lies outside the middle of its chord.
        middle = (flux + 0.5 * period * by_stator) * (1 + (speed * period) ** 2 * (1 / 12))
        miss = c.flux_slope(current, middle, speed) - by_stator
        per_square = 1 / np.maximum(middle @ middle, (_LEAST_FLUX * base.flux) ** 2)
        along = (middle @ miss) * per_square
        speed_error = cross(miss, middle) * per_square

        decay = c.rotor_rate + 2 * self.damping * abs(speed)
        gain = np.stack([c.rotor_rate, speed]) * (decay / (c.rotor_rate**2 + speed**2))
        flux = flux + period * (by_stator + along * rotate(middle, gain))

        pole = 2 * math.pi * self.bandwidth
        if self.use_inertia:
            pole = _sampled_pole(0.5 * pole, period)
            rising = acceleration(self.motor, c.torque(current, middle) - load, speed) + 2 * pole * speed_error
            load = load - period * pole**2 * speed_error / acceleration(self.motor, 1.0, 0.0)
        else:
            rising = _sampled_pole(pole, period) * speed_error

        if self.adapt_Rs:
            torque_current = cross(middle, current) * np.sqrt(per_square)
            slip = c.slip(torque_current, 1 / np.sqrt(per_square))
            rate = self._Rs_gain(c, base, speed, slip, torque_current, decay)
            Rs_error = Rs_error + period * rate * c.coupling * c.Lm * along
            Rs_error = np.clip(Rs_error, _RS_RANGE[0] * self.motor.Rs, _RS_RANGE[1] * self.motor.Rs)
        return np.concatenate([flux, np.stack([speed + period * rising, load, Rs_error])])

    def _Rs_gain(self, c: Circuit, base: Base, speed: Value, slip: Value, torque_current: Value, decay: Value) -> Value:
        """K in the errors' polynomial s^3 + (decay - K) s^2 + (ws^2 - K A) s - 2 K ws slip, which it keeps stable."""
        frequency = speed + slip
        slowness = np.maximum(1 - abs(frequency) / (_RS_FREQUENCY * base.electrical_speed), 0.0)
        loading = abs(torque_current) / base.current
        wanted = np.where(loading > _RS_CURRENT, self.Rs_rate * slowness * loading, 0.0)
        sign = -np.sign(frequency * slip)
        # By Routh and Hurwitz, it is stable while A |K|^2 + B |K| + C > 0.
        A = c.rotor_rate + speed * slip / c.rotor_rate
        B = sign * (2 * frequency * slip - frequency**2 - decay * A)
        C = decay * frequency**2
        discriminant = B**2 - 4 * A * C
        divisor = np.sqrt(np.maximum(discriminant, 0.0)) - B
        first_root = 2 * C / np.maximum(divisor, 1e-12)
        limited = (discriminant > 0) & (divisor > 0)
        return sign * np.where(limited, np.minimum(wanted, _RS_MARGIN * first_root), wanted)

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        speed = z[2] * (1 / self.motor.pole_pairs)
        return {"flux": z[:2], "speed": speed, "load_torque": z[3], "Rs": self.motor.Rs + z[4]}


def _sampled_pole(pole: Value, period: Value) -> Value:
    """The gain of a forward step that decays as this pole does: (1 - exp(-pole period)) / period, by Pade."""
    return pole / (1 + 0.5 * pole * period)
