"""Imperfect drives, and the tests in which they lose a weak estimator.

One diagram serves all the tests and errors of a motor: a case only changes its run-time numbers.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import blocks
from ...blocks import Motor
from ...blocks._base import Array, ParameterError, Value
from ...blocks._core import Parameters, parameter
from ...blocks._drive import circuit_of, inertia_of
from ...diagrams import Diagram
from .drive import drive_with
from .field_orientation import FieldOrientation, run_up_time

TESTS = ("reversal", "zero-speed", "zero-frequency", "generating", "weakening", "flying")
READY = 1.5  # s; the end of magnetising
_POINTS = 7  # of every profile, so that all share their machine code
_NEXT_TO_NOTHING = 1e-9  # stands for no saturation and no core loss, which as None would shape other code
_ADC_RANGE = 3.0  # times rated current
_ADC_BITS = 12
_OWN_OPTIONS = ("reference", "load", "plant", "resistances", "dead_time", "device_drop", "compensate_dead_time")


class ErrorSizes(Parameters):
    """How large a real drive's errors are. Shares of a current are of its rated peak."""

    dead_time: float = parameter(default=2e-6, unit="s", at_least=0, doc="Of the inverter.")
    device_drop: float = parameter(default=0.0, unit="V", at_least=0, doc="Of each conducting device.")
    compensated: float = parameter(default=0.7, at_least=0, at_most=2, doc="The share of those two that is made up.")
    offset: float = parameter(default=0.01, at_least=0, at_most=1, doc="The most that a current sensor is off.")
    gain: float = parameter(default=0.01, at_least=0, at_most=0.9, doc="The most that a sensor's gain is off.")
    noise: float = parameter(default=0.003, at_least=0, at_most=1, doc="Each sensor's rms noise.")
    saturation: float = parameter(
        default=0.2, at_least=0, at_most=2, doc="The extra magnetising current at rated flux, give or take half."
    )
    core_loss: float = parameter(default=0.02, at_least=0, at_most=1, doc="Over rated power, give or take half.")
    Rs: float = parameter(default=0.2, at_least=0, at_most=0.9, doc="The most that it is off, as a share.")
    Rr: float = parameter(default=0.0, at_least=0, at_most=0.9, doc="Likewise.")
    Lm: float = parameter(default=0.1, at_least=0, at_most=0.9, doc="Likewise.")
    leakage: float = parameter(default=0.2, at_least=0, at_most=0.9, doc="Likewise.")
    least_inertia: float = parameter(default=0.3, above=0, at_most=1, doc="Over the believed one.")
    most_inertia: float = parameter(default=5.0, at_least=1, at_most=100, doc="Over the believed one.")


class Flaws(NamedTuple):
    """One drive's errors. The motor's parameters are the plant's over the believed ones. The defaults are no error."""

    inverter: float = 0.0
    """1 with the dead time and the device drop, and 0 without."""
    offset: Value = (0.0, 0.0, 0.0)
    gain: Value = (0.0, 0.0, 0.0)
    saturation: float = 0.0
    core_loss: float = 0.0
    Rs: float = 1.0
    Rr: float = 1.0
    Lm: float = 1.0
    leakage: float = 1.0
    inertia: float = 1.0

    def only(self, source: str) -> "Flaws":
        return Flaws(**{source: getattr(self, source)})

    def sources(self) -> list[str]:
        """Those errors that it has."""
        return [name for name, own, none in zip(self._fields, self, Flaws(), strict=True) if np.any(own != none)]


class Point(NamedTuple):
    """A test, and two numbers from 0 to 1 that pick its operating point."""

    test: str
    a: float = 1.0
    b: float = 1.0
    hold: float = 8.0
    """The time at zero frequency, or idle, in s."""


class Course(NamedTuple):
    """Points (time, share of rated) of the speed reference and of the load, and the times that are scored."""

    speed: list[tuple[float, float]]
    load: list[tuple[float, float]]
    window: tuple[float, float]
    initial_speed: float = 0.0


def draw(sizes: ErrorSizes, test: str, random: "np.random.Generator") -> tuple[Flaws, Point]:
    """Every error at once, each uniform over its range, and an operating point."""

    def factor(size: float) -> float:
        return random.uniform(1 - size, 1 + size)

    flaws = Flaws(
        inverter=float(sizes.dead_time > 0 or sizes.device_drop > 0),
        Rs=factor(sizes.Rs),
        Lm=factor(sizes.Lm),
        leakage=factor(sizes.leakage),
        inertia=math.exp(random.uniform(math.log(sizes.least_inertia), math.log(sizes.most_inertia))),
        saturation=sizes.saturation * factor(0.5),
        core_loss=sizes.core_loss * factor(0.5),
        offset=random.uniform(-sizes.offset, sizes.offset, 3),
        gain=random.uniform(-sizes.gain, sizes.gain, 3),
    )
    point = Point(test, random.uniform(), random.uniform())
    return flaws._replace(Rr=factor(sizes.Rr)), point


def corners(sizes: ErrorSizes) -> list[tuple[Flaws, Point]]:
    """Four drives with their errors at the ends of the ranges, each at ten hard operating points."""
    shared = Flaws(
        inverter=float(sizes.dead_time > 0 or sizes.device_drop > 0),
        offset=sizes.offset * np.array([1.0, 0.0, -1.0]),
        gain=sizes.gain * np.array([1.0, 0.0, 0.0]),
        saturation=sizes.saturation,
        core_loss=sizes.core_loss,
    )
    light = sizes.least_inertia
    heavy = sizes.most_inertia
    drives = [
        shared._replace(
            Rs=1 + hot * sizes.Rs,
            Rr=1 + hot * sizes.Rr,
            Lm=1 + high * sizes.Lm,
            leakage=1 - high * sizes.leakage,
            inertia=inertia,
        )
        for hot, high, inertia in ((1, -1, light), (1, 1, heavy), (-1, -1, heavy), (-1, 1, light))
    ]
    points = [Point(test, hold=30.0) for test in TESTS if test != "generating"]
    points += [Point("flying", a=1 / 9)]  # at 20% of rated speed
    points += [Point("generating", a=(percent - 2) / 13) for percent in (2, 5, 10)]
    points += [Point("generating", a=3 / 13, b=1 / 3)]  # at 5% of rated speed with half load
    return [(flaws, point) for flaws in drives for point in points]


def course(motor: Motor, flaws: Flaws, point: Point) -> Course:
    """What the drive is asked to do."""
    test, a, b, hold = point
    base = motor.base
    t = READY
    if test == "reversal":  # +10% to -10% in 10 s against rated load
        return Course([(t, 0), (t + 0.5, 0.1), (3, 0.1), (13, -0.1)], [(2, 0), (2.5, 1)], (3, 13.5))
    if test == "zero-speed":  # rated load on, off, and reversed
        return Course([(0, 0)], [(t, 0), (t, 1), (3, 1), (3, 0), (4, 0), (4, -1), (5.5, -1)], (t, 5.5))
    if test == "zero-frequency":  # generating at the speed of the slip, with 50 to 100% of rated load
        load = 0.5 + 0.5 * a
        c = circuit_of(motor)
        slip = c.slip(load * base.torque / (c.torque_constant * base.flux), base.flux) / (c.pole_pairs * base.speed)
        return Course([(t, 0), (2, 0.1), (2.5, 0.1), (3.5, -slip)], [(2, 0), (2.5, load)], (3.5, 3.5 + hold))
    if test == "generating":  # 2 to 15% of rated speed, 25 to 100% of rated load
        return Course([(t, 0), (2, 0.02 + 0.13 * a)], [(2.2, 0), (2.7, -0.25 - 0.75 * b)], (2.7, 6))
    if test == "weakening":  # to 2 or 3 times rated speed, about as fast as the power allows, then a load step
        top = 2 + a
        end = t + max(1.0, 0.8 * run_up_time(motor) * flaws.inertia * top**2)
        speeds = [(t + (end - t) * gone, top * gone**0.6) for gone in (0, 0.1, 0.3, 0.6, 1)]
        return Course(speeds, [(end + 0.5, 0), (end + 0.5, 0.6 / top**2)], (t, end + 1.5))
    if test == "flying":  # no flux, coasting at 10 to 100% either way
        speed = math.copysign(0.1 + 0.9 * a, b - 0.5)
        return Course([(0, speed)], [(2.5, 0), (3, math.copysign(0.5, speed))], (2, 3.5), speed)
    assert test == "idle"  # no load for `hold` seconds at the speed a, then rated load
    return Course([(t, 0), (t + 2, a)], [(hold, 0), (hold, 1)], (hold, hold + 3))


def plant(motor: Motor, flaws: Flaws) -> Motor:
    """The motor as it really is. Its Lm is off by `flaws.Lm` at rated flux. Dry friction is left to the load."""
    circuit = motor.to_inverse_gamma()
    base = motor.base
    flux = base.flux * motor.Lm / motor.Lr
    saturation = max(flaws.saturation, _NEXT_TO_NOTHING)
    core_loss = max(flaws.core_loss, _NEXT_TO_NOTHING) * base.torque * base.speed
    return Motor.from_inverse_gamma(
        motor.pole_pairs,
        motor.Rs * flaws.Rs,
        circuit["RR"] * flaws.Rr,
        circuit["leakage"] * flaws.leakage,
        circuit["LM"] * flaws.Lm * (1 + saturation),
        inertia=inertia_of(motor, "The scorecard") * flaws.inertia,
        rated=motor.rated,
        viscous_friction=motor.viscous_friction,
        saturation_flux=flux / saturation ** (1 / motor.saturation_exponent),
        saturation_exponent=motor.saturation_exponent,
        Rc=1.5 * (flux * base.electrical_speed) ** 2 / core_loss,
    )


def rough_drive(motor: Motor, sizes: ErrorSizes, /, **options: Any) -> Diagram:
    """The drive that `changes` turns into any case. Options go to `sensorless_drive`."""
    for name in options:
        if name.partition(".")[0] in (*_OWN_OPTIONS, "current_sensor"):
            raise ParameterError(f"The scorecard sets {name} itself. Choose the sizes of its errors instead.")
    current = motor.base.current
    still = blocks.Profile(np.zeros(_POINTS), np.zeros(_POINTS))
    sensor = blocks.Sensor(sizes.noise * current, np.zeros(3), np.zeros(3), _ADC_RANGE * current, _ADC_BITS)
    own = {
        "reference": still,
        "load": still,
        "plant": plant(motor, Flaws()),
        "control": FieldOrientation(field_weakening=True),
        "delay": 1,
        "dead_time": sizes.dead_time,
        "device_drop": sizes.device_drop or None,
        "compensate_dead_time": True,
        "current_sensor": sensor,
    }
    drive = drive_with(motor, own, options)
    lost_duty = "controller.dead_time_compensation.lost_duty"
    drive.set(lost_duty, sizes.compensated * drive.get(lost_duty))
    return drive


def changes(drive: Diagram, motor: Motor, flaws: Flaws, asked: Course) -> Mapping[str, Any]:
    """The parameters, by path, that give a `rough_drive` these errors and this course."""
    base = motor.base
    found = {
        "motor.motor": plant(motor, flaws),
        "motor.initial_speed": float(asked.initial_speed * base.speed),
        "sensor.offset": np.multiply(flaws.offset, base.current),
        "sensor.gain_error": np.array(flaws.gain),
    }
    for name, points, rated in (("reference", asked.speed, base.speed), ("load", asked.load, base.torque)):
        padded: Array = np.array(points + points[-1:] * (_POINTS - len(points)), dtype=float)
        found[f"{name}.times"] = padded[:, 0]
        found[f"{name}.values"] = padded[:, 1] * rated
    for path in ("inverter.dead_time", "inverter.device_drop", "controller.dead_time_compensation.lost_duty"):
        if (size := drive.get(path)) is not None:
            found[path] = size * flaws.inverter
    return found
