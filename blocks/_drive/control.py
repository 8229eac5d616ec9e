"""The parts of field-oriented control that are not generic arithmetic."""

import math

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .._symbols.algebra import cross, norm, rotate, turn, unit_vector, wrap
from .motor import Motor, circuit_of


def _advanced(vector: Value, angle: Value) -> Value:
    """A rotation of exactly unit gain without a sine, by the (5, 5) Pade form (a + j b) / (a - j b) of exp(j angle).

    It is within 1e-10 rad of an angle below 1 rad, and within 3e-5 rad of any.
    """
    angle = wrap(angle)
    square = angle * angle
    a = 1 + square * (square * (1 / 1008) - 1 / 9)
    b = angle * (0.5 + square * (square * (1 / 30240) - 1 / 72))
    return rotate(vector, np.stack([(a - b) * (a + b), 2 * a * b]) * (1 / (a * a + b * b)))


class _Orientation(Block):
    motor: Motor = parameter(doc="The motor as the controller believes it to be.")
    least_flux: float = parameter(
        unit="Wb",
        above=0,
        doc="The flux that counts as too small to show a direction. The slip is worked out with at least twice this.",
    )

    speed = Input("speed")
    axis = Output("any", "alpha-beta")
    magnitude = Output("flux")
    electrical_speed = Output("electrical speed")

    def _frame_speed(self, speed: Value, torque_current: Value, flux: Value) -> Value:
        c = circuit_of(self.motor)
        return c.pole_pairs * speed + c.slip(torque_current, np.maximum(flux, 2 * self.least_flux))


class DirectOrientation(_Orientation):
    """The d axis as a unit vector along the rotor flux, that flux's magnitude, and the frame's speed.

    While the flux is below `least_flux` the axis turns with the rotor, starting from alpha, so that a motor which
    is coasting can be magnetised.
    """

    flux = Input("flux", "alpha-beta")
    current = Input("current", "alpha-beta")
    ahead = State((1.0, 0.0))

    def step(self, flux: Value, current: Value, speed: Value, ahead: Value) -> Value:
        size = norm(flux)
        axis = np.where(size > self.least_flux, flux / size, ahead)
        return {
            "axis": axis,
            "magnitude": size,
            "electrical_speed": self._frame_speed(speed, cross(axis, current), size),
            "ahead": _advanced(axis, self.motor.pole_pairs * self.period * speed),
        }


class IndirectOrientation(_Orientation):
    """As `DirectOrientation`, from the speed and the slip that the current reference calls for."""

    current_reference = Input("current", "dq")
    angle = State()
    psi = State()

    def step(self, speed: Value, current_reference: Value, angle: Value, psi: Value) -> Value:
        c = circuit_of(self.motor)
        turning = self._frame_speed(speed, current_reference[1], psi)
        angle_next = angle + self.period * turning
        return {
            "axis": unit_vector(angle),
            "magnitude": psi,
            "electrical_speed": turning,
            "angle": wrap(angle_next),
            "psi": psi - np.expm1(-self.period * c.rotor_rate) * (c.Lm * current_reference[0] - psi),
        }


class Decoupling(Block):
    """The dq voltage that the back-EMF and the cross-coupling take, to feed forward to the current loops."""

    motor: Motor = parameter(doc="The motor as the controller believes it to be.")
    current = Input("current", "dq")
    flux = Input("flux")
    speed = Input("speed")
    electrical_speed = Input("electrical speed")
    d = Output("voltage")
    q = Output("voltage")

    def output(self, current: Value, flux: Value, speed: Value, electrical_speed: Value) -> Value:
        c = circuit_of(self.motor)
        emf = c.coupling * c.flux_slope(np.zeros(2), np.stack([flux, 0.0]), c.pole_pairs * speed)
        return tuple(emf + electrical_speed * c.leakage * turn(current))


class DelayCompensation(Block):
    """Turns a vector ahead by the angle that its frame covers during a delay."""

    ticks: float = parameter(
        default=0.5,
        at_least=0,
        doc="The delay in sample periods: 0.5 for the hold, and 1 more for each tick of computation.",
    )
    time: float = parameter(default=0.0, unit="s", at_least=0, doc="A further delay, such as a filter's.")

    sampled = True
    u = Input("same", "alpha-beta")
    electrical_speed = Input("electrical speed")
    y = Output("same", "alpha-beta")

    def output(self, u: Value, electrical_speed: Value) -> Value:
        return _advanced(u, electrical_speed * (self.ticks * self.period + self.time))


def _remaining(limit: Value, used: Value) -> Value:
    used = abs(used)
    return np.sqrt(np.maximum(limit - used, 0.0) * abs(limit + used))  # exactly zero at the limit, even if fused


class Headroom(Block):
    """What is left for the q axis of a vector of length `limit`, once the d axis has taken `u`."""

    u = Input("same", shape=())
    limit = Input("same", shape=())
    y = Output("same", shape=())

    def output(self, u: Value, limit: Value) -> Value:
        return _remaining(limit, u)

    def caption(self) -> str:
        return "√(limit² - u²)"


class TorqueCurrentLimit(Block):
    """The q current allowed beside the d current `u`: within the current limit, and short of pull-out."""

    motor: Motor = parameter(doc="The motor as the controller believes it to be.")
    limit: float = parameter(unit="A", above=0, doc="The largest peak current.")
    u = Input("current")
    flux = Input("flux")
    y = Output("current")

    def output(self, u: Value, flux: Value) -> Value:
        c = circuit_of(self.motor)
        return np.minimum(_remaining(self.limit, u), np.maximum(flux, 0.0) * (c.coupling / c.leakage + 1 / c.Lm))


class FieldWeakening(Block):
    """Lowers the flux reference `u` at speed, to keep the voltage short of its limit.

    The flux falls as one over the speed, by a factor that is trimmed on the voltage used.
    """

    motor: Motor = parameter(doc="The motor as the controller believes it to be.")
    margin: float = parameter(
        default=0.93,
        above=0,
        at_most=1,
        doc="The share of the voltage limit to use; the rest is left for the current loops.",
    )
    bandwidth: float = parameter(
        default=15.0,
        unit="Hz",
        above=0,
        doc="How fast the factor is trimmed. The trim sees at most 1 - margin of excess, so a low bandwidth costs "
        "torque as an acceleration passes base speed.",
    )

    u = Input("flux")
    speed = Input("speed")
    voltage = Input("voltage", "dq")
    limit = Input("voltage")
    y = Output("flux")
    factor = State("margin")

    def step(self, u: Value, speed: Value, voltage: Value, limit: Value, factor: Value) -> Value:
        motor = self.motor
        limit = np.maximum(limit, 1e-9)
        most = factor * limit * (motor.Lm / motor.Ls) / np.maximum(abs(motor.pole_pairs * speed), 1e-3)
        share = np.minimum(2 * math.pi * self.bandwidth * self.period, 1.0)  # any more would overshoot
        trim = share * (self.margin - norm(voltage) / limit)
        return {"y": np.minimum(u, most), "factor": np.clip(factor + trim, 0.5 * self.margin, 1.0)}
